"""`enforcer compare`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich.table import Table

from enforcer.catalog.loading import load_catalog
from enforcer.cli.options import AsJson, CatalogFolder
from enforcer.cli.tables import plain_console, titled_table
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
    throttled or blocked, in automatic packs and in surcharge. `enforcer serve --record FILE` makes
    the file. Exits with 1 if either catalogue refused a line.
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
    console = plain_console()
    console.print(f"{result.lines} lines, counted until {result.until}.\n")
    plans = _table("By plan", "Plan", "SIMs throttled", "Hours throttled")
    plans.add_column(f"Surcharge, {result.currency}")
    has_blocks = any(it.hours_blocked.old or it.hours_blocked.new for it in result.plans)
    has_packs = any(it.packs_bought.old or it.packs_bought.new for it in result.plans)
    for heading in ["Hours blocked"] * has_blocks + ["Automatic packs"] * has_packs:
        plans.add_column(heading, overflow="fold")
    for plan in result.plans:
        counts = [f"{count} {_words(change)}" for change, count in plan.sims.items() if count]
        hours, surcharge = _figures(plan.hours_throttled, 1), _figures(plan.surcharge, 100)
        more_figures = [_figures(plan.hours_blocked, 1)] * has_blocks
        more_figures += [_figures(plan.packs_bought, 1, decimals=0)] * has_packs
        plans.add_row(plan.plan, ", ".join(counts) or "as before", hours, surcharge, *more_figures)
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
    table = titled_table(title)
    for place, heading in enumerate(headings):
        table.add_column(heading, no_wrap=place == 0, overflow="fold")
    return table


def _words(change: str) -> str:
    return change.replace("_", " ")


def _figures(figures: "Figures", unit: int, decimals: int = 2) -> str:
    old, new, change = figures.old / unit, figures.new / unit, figures.change / unit
    form = f".{decimals}f"
    return f"{old:{form}} -> {new:{form}} ({change:+{form}})" if change else f"{old:{form}}"


def _outcome(outcome: "SimOutcome") -> str:
    parts = ["never"]
    if outcome.first_throttled is not None:
        tiers = ", ".join(outcome.tiers)
        parts = [f"{outcome.first_throttled} {outcome.hours_throttled:.2f} h at {tiers}"]
    if 0 < outcome.hours_blocked < outcome.hours_throttled:
        parts.append(f"{outcome.hours_blocked:.2f} h blocked")
    if outcome.packs_bought:
        parts.append(f"packs: {outcome.packs_bought}")
    return "; ".join(parts)
