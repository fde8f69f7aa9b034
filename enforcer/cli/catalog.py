"""`enforcer check`, `plans` and `schema`."""

import difflib
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from enforcer.catalog.explanation.phrases import listed
from enforcer.catalog.explanation.sections import Explanation, explain
from enforcer.catalog.json_schema import offer_schema_text
from enforcer.catalog.loading import load_catalog
from enforcer.catalog.model import Catalog
from enforcer.catalog.terms import Plan
from enforcer.catalog.units import size_text, speed_text
from enforcer.cli.options import AsJson, CatalogFolder
from enforcer.cli.tables import plain_console, titled_table
from enforcer.errors import EnforcerError
from enforcer.text import printable
from enforcer.wire.plan_views import BucketOffered, PlanView, plan_view


def check(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="DIR", envvar="ENFORCER_CATALOG", help="Default: the bundled one."),
    ] = None,
) -> None:
    """Check a catalogue, and name the file, key and cause of each mistake and trap."""
    catalog = load_catalog(folder)
    for warning in catalog.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(
        f"ok: {len(catalog.offers)} offers, {len(catalog.plans)} plans, version {catalog.version}"
    )


def schema() -> None:
    """Print the JSON Schema of an offer file, for editors."""
    print(offer_schema_text(), end="")


def plans(
    catalog: CatalogFolder = None,
    as_json: AsJson = False,
    plan: Annotated[
        str | None,
        typer.Option("--explain", metavar="PLAN", help="Say this plan's rules in sentences."),
    ] = None,
) -> None:
    """List the offers and their plans, or explain one plan."""
    loaded = load_catalog(catalog)
    if plan is not None:
        explanation = explain(_plan_named(plan, loaded), loaded)
        print(msgspec.json.encode(explanation).decode() if as_json else _page(explanation))
        return
    views = [plan_view(each) for each in loaded.plans.values()]
    if as_json:
        print(msgspec.json.encode(views).decode())
        return
    console = plain_console()
    for offer in loaded.offers:
        title = offer.title + (", illustrative" if offer.illustrative else "")
        table = titled_table(title)
        table.add_column("Plan", no_wrap=True)
        for heading in ("SIMs", "Allowances", "Then", "Options"):
            table.add_column(heading)
        for view in views:
            if view.offer == offer.name:
                table.add_row(*_row(view, loaded.operator.kilobyte))
        console.print(table)


def _plan_named(name: str, catalog: Catalog) -> Plan:
    if name in catalog.plans:
        return catalog.plans[name]
    typed, names = name.strip().lower(), {each.lower(): each for each in catalog.plans}
    of_offer = [each for each, plan in catalog.plans.items() if plan.offer.name.lower() == typed]
    near = of_offer or [names[each] for each in difflib.get_close_matches(typed, names)]
    hint = f" (did you mean {listed(map(repr, near), 'or')}?)" if near else ""
    raise EnforcerError(f"no plan is called {name!r}{hint}; `enforcer plans` lists them all")


def _page(explanation: Explanation) -> str:
    width = min(100, max(40, shutil.get_terminal_size((100, 0)).columns))
    lines = [printable(explanation.title)]
    for section in explanation.sections:
        lines += ["", section.heading]
        for number, rule in enumerate(section.rules, 1):
            bullet = f"{number:2}. " if section.is_ordered else "  - "
            lines += textwrap.wrap(
                printable(rule),
                width,
                initial_indent=bullet,
                subsequent_indent=" " * len(bullet),
                break_on_hyphens=False,
            )
    return "\n".join(lines)


def _row(plan: PlanView, kilobyte: int) -> list[str]:
    allowances = [_allowance(bucket, kilobyte) for bucket in plan.buckets if not bucket.pack]
    speeds = {
        rat: "blocked" if rat in plan.floor_blocks else speed_text(bps or 0)
        for rat, bps in plan.floors.items()
    }
    usual = speeds["other"]
    floors = [f"{speed} on {rat}" for rat, speed in speeds.items() if speed != usual]
    options = [name + (" (on)" if default else "") for name, default in plan.options.items()]
    return [
        plan.name,
        str(1 + plan.additional_sims),
        ", ".join(allowances),
        ", ".join([*floors, usual]),
        ", ".join(options),
    ]


def _allowance(bucket: BucketOffered, kilobyte: int) -> str:
    speed = f" at {speed_text(bucket.bps)}" if bucket.bps else ""
    if bucket.rollover_of:
        return f"{bucket.name} (left of {', '.join(bucket.rollover_of)}){speed}"
    window = f" for {bucket.lasts}" if bucket.lasts else ""
    return f"{bucket.name} {size_text(bucket.size, kilobyte)}{window}{speed}"
