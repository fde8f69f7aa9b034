"""`enforcer import`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from enforcer.catalog.explanation.phrases import counted
from enforcer.cli.options import DEFAULT_URL, ServiceUrl

if TYPE_CHECKING:
    from enforcer.tools.importing import Checked
    from enforcer.tools.sheets import Sheet

_MARKS: dict[str, Literal[",", "."]] = {"comma": ",", "point": "."}


def import_(
    file: Annotated[Path, typer.Argument(help="CSV or xlsx; - is standard input.")],
    url: ServiceUrl = DEFAULT_URL,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file, and change nothing.")
    ] = False,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        typer.Option(help="How to read a date such as 01/02/2025."),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For a CSV file not in UTF-8, UTF-16 or Windows-1250."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a workbook with several tables.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEADING=FIELD", help="Read a column as this field, or `ignore` it. Repeatable."
        ),
    ] = None,
    decimal_mark: Annotated[
        Literal["comma", "point"] | None, typer.Option(help="How to read a size such as 1,500 GB.")
    ] = None,
    hidden: Annotated[
        Literal["read", "skip"] | None,
        typer.Option(help="What to do with a workbook's hidden rows and columns (read)."),
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Change open accounts to match the file.")
    ] = False,
    opening_usage: Annotated[
        bool,
        typer.Option(
            "--opening-usage",
            help="The file's usage includes nothing rated here, so a higher figure is added.",
        ),
    ] = False,
    usage_per_sim: Annotated[
        bool, typer.Option("--usage-per-sim", help="Add up the usage in an account's rows.")
    ] = False,
) -> None:
    """Open accounts from a billing system's CSV or xlsx file, or correct them.

    The file has a row for each SIM, with the columns account, plan and subscriber. An account's
    first row is its main SIM. Optional columns: activated, cycle_day, contract_months, discount,
    option.NAME, used.BUCKET, used.roaming, pack.NAME, lots.BUCKET, ends.BUCKET, imsi, user_name
    and suspended. Their common Polish and English names are known too.

    If any row is wrong, nothing is changed. Running it again finishes an import that was
    interrupted, and shows how open accounts differ from the file.
    """
    from enforcer.cli.client import ServiceClient
    from enforcer.tools.columns import read_choices
    from enforcer.tools.fields import Notation
    from enforcer.tools.headings import account_headings
    from enforcer.tools.importing import apply_checked, check_sheet, raise_any
    from enforcer.tools.reading import Choices
    from enforcer.tools.sheets import open_sheet

    mark = _MARKS[decimal_mark] if decimal_mark else None
    notation = Notation(date_order, mark, usage_per_sim=usage_per_sim)
    choices = Choices(notation, read_choices(column or []), hidden)
    name, request = str(file), ServiceClient(url).request
    with _progress_bars() as progress:
        with open_sheet(file, encoding, sheet, account_headings(choices.columns)) as table:
            checked = check_sheet(name, table, choices, request, progress, update, opening_usage)
        _tell_reading(name, table, checked)
        if not dry_run:
            apply_checked(name, checked, request, progress)
    sims = sum(len(opening.subscribers) for opening in checked.new)
    done = f"{counted(len(checked.new), 'account')} with {counted(sims, 'SIM')}"
    for each in checked.updates:
        print(f"{name}: row {each.row}: account {each.account!r}: {each.changes}")
    print(f"{'Would open' if dry_run else 'Opened'} {done}; {checked.present} already open.")
    if update:
        updated = counted(len(checked.updates), "account")
        print(f"{'Would update' if dry_run else 'Updated'} {updated}.", flush=True)
    raise_any(name, checked.unapplied, "The file and the accounts still differ.", "difference")


def _tell_reading(name: str, table: "Sheet", checked: "Checked") -> None:
    from enforcer.tools.importing import lines_of

    layout, warnings = checked.layout, checked.warnings
    lines = [f"Read as {table.kind}."]
    if table.skipped_sheets:
        lines.append(f"Skipped sheets: {str(table.skipped_sheets)[1:-1]}")
    lines.append("Columns: " + ", ".join(column.told() for column in layout.columns))
    if layout.ignored:
        lines.append(f"Ignored columns: {str(layout.ignored)[1:-1]}")
    lines += layout.notes + lines_of(name, warnings)
    if untold := warnings.count - len(warnings.first):
        lines.append(f"{counted(untold, 'more warning')}.")
    print(*lines, sep="\n", file=sys.stderr)


@contextmanager
def _progress_bars() -> Iterator[Callable[[str, float], None]]:
    """A bar for each step, on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress, TaskID

    console = Console(stderr=True)
    steps: dict[str, TaskID] = {}
    with Progress(console=console, disable=not console.is_terminal, refresh_per_second=4) as bars:

        def show(step: str, share: float) -> None:
            if step not in steps:
                steps[step] = bars.add_task(step, total=1)
            bars.update(steps[step], completed=share)

        yield show
