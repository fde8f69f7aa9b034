"""`enforcer import`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from enforcer.cli.options import DEFAULT_URL, ServiceUrl


def import_(
    file: Annotated[Path, typer.Argument(help="CSV or xlsx; - is standard input.")],
    url: ServiceUrl = DEFAULT_URL,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file, and change nothing.")
    ] = False,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How to read a date such as 01/02/2025.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For a CSV file not in UTF-8, UTF-16 or Windows-1250."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a workbook with several tables.")
    ] = None,
) -> None:
    """Open accounts from a billing system's CSV or xlsx file.

    The file has a row for each SIM, with the columns account, plan and subscriber. An account's
    first row is its main SIM. Optional columns: activated, cycle_day, contract_months, discount,
    option.NAME, used.BUCKET, lots.BUCKET and ends.BUCKET.

    If any row is wrong, nothing is changed. Running it again changes nothing, and finishes an
    import that was interrupted.
    """
    from enforcer.cli.client import ServiceClient
    from enforcer.tools.importing import check_sheet, open_accounts
    from enforcer.tools.sheets import open_sheet

    request = ServiceClient(url).request
    with _progress_bars() as progress:
        with open_sheet(file, encoding, sheet) as table:
            checked = check_sheet(str(file), table, date_order, request, progress)
        print(f"Read as {table.kind}.", file=sys.stderr)
        if checked.ignored_columns:
            print(f"Ignored columns: {str(checked.ignored_columns)[1:-1]}", file=sys.stderr)
        if not dry_run:
            open_accounts(str(file), checked.new, request, progress)
    sims = sum(len(opening.subscribers) for opening in checked.new)
    done = f"{_counted(len(checked.new), 'account')} with {_counted(sims, 'SIM')}"
    print(f"{'Would open' if dry_run else 'Opened'} {done}; {checked.present} already open.")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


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
