"""`enforcer compare`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from enforcer.catalog.loading import load_catalog
from enforcer.cli.options import AsJson, CatalogFolder
from enforcer.errors import EnforcerError
from enforcer.files.text import open_binary, open_lines
from enforcer.rating.refusal import Refusal
from enforcer.wire.values import read_time_ms

if TYPE_CHECKING:
    from enforcer.tools.comparing import Comparison, Figures, SimOutcome


def compare(
    file: Annotated[
        Path, typer.Argument(help="A replay file or a recording; - is standard input.")
    ],
    new: Annotated[Path, typer.Option("--with", metavar="DIR", help="The catalogue to try.")],
    catalog: CatalogFolder = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Count hours past the file's last line, to this time."),
    ] = None,
    top: Annotated[
        int, typer.Option(min=0, metavar="N", help="How many SIMs the table lists.")
    ] = 20,
    as_json: AsJson = False,
) -> None:
    """Show what another catalogue would do to recorded traffic.

    Lists who would be throttled sooner, later or not at all, and each plan's change in hours
    throttled and in surcharge. `enforcer serve --record FILE` makes the file. Exits with 1 if
    either catalogue refused a line.
    """
    from enforcer.tools import comparing

    catalogs = load_catalog(catalog), load_catalog(new)
    try:
        until_ms = read_time_ms(until, "--until") if until else 0
    except Refusal as refusal:
        raise EnforcerError(refusal.message) from None
    with open_lines(sys.stdin.buffer if str(file) == "-" else open_binary(file)) as lines:
        result = comparing.compare(lines, *catalogs, until_ms)
    if not result.lines:
        raise EnforcerError(f"{file}: the file is empty")
    if as_json:
        print(msgspec.json.encode(result).decode())
    else:
        _print_tables(result, top)
    for side, refusals in result.refused.items():
        if refusals.count:
            heading = f"Lines refused under the {side} catalogue, and left out: {refusals.count}"
            causes = [f"  line {each.line}: {each.message}" for each in refusals.first]
            print(heading, *causes, sep="\n", file=sys.stderr)
    raise typer.Exit(1 if any(each.count for each in result.refused.values()) else 0)


def _print_tables(result: "Comparison", top: int) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # one row a line, for grep
    console.print(f"{result.lines} lines, counted until {result.until}.\n")
    plans = _table("By plan", "Plan", "SIMs throttled", "Hours throttled")
    plans.add_column(f"Surcharge, {result.currency}")
    for plan in result.plans:
        counts = [f"{count} {_words(change)}" for change, count in plan.sims.items() if count]
        hours, surcharge = _figures(plan.hours_throttled, 1), _figures(plan.surcharge, 100)
        plans.add_row(plan.plan, ", ".join(counts) or "as before", hours, surcharge)
    console.print(plans)

    if not result.subscribers:
        console.print("No SIM would be throttled differently.")
    elif top:
        sims = _table("By SIM", "SIM", "Plan", "Throttled", "Old", "New")
        for sim in result.subscribers[:top]:
            outcomes = _outcome(sim.old), _outcome(sim.new)
            sims.add_row(sim.subscriber, sim.plan, _words(sim.change), *outcomes)
        console.print(sims)
    if (more := len(result.subscribers) - top) > 0:
        console.print(f"{more} more SIMs change; --top or --json lists them.")


def _table(title: str, *headings: str) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for place, heading in enumerate(headings):
        table.add_column(heading, no_wrap=place == 0, overflow="fold")
    return table


def _words(change: str) -> str:
    return change.replace("_", " ")


def _figures(figures: "Figures", unit: int) -> str:
    old, new, change = figures.old / unit, figures.new / unit, figures.change / unit
    return f"{old:.2f} -> {new:.2f} ({change:+.2f})" if change else f"{old:.2f}"


def _outcome(outcome: "SimOutcome") -> str:
    if outcome.first_throttled is None:
        return "never"
    tiers = ", ".join(outcome.tiers)
    return f"{outcome.first_throttled} {outcome.hours_throttled:.2f} h at {tiers}"
