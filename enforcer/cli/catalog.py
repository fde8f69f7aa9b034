"""`enforcer check` and `enforcer plans`."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from enforcer.catalog.loading import load_catalog
from enforcer.catalog.units import size_text, speed_text
from enforcer.cli.options import AsJson, CatalogFolder
from enforcer.wire.views import BucketOffered, PlanView, plan_view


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


def plans(catalog: CatalogFolder = None, as_json: AsJson = False) -> None:
    """List the offers and their plans."""
    loaded = load_catalog(catalog)
    views = [plan_view(plan) for plan in loaded.plans.values()]
    if as_json:
        print(msgspec.json.encode(views).decode())
        return
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # one plan a line, for grep
    for offer in loaded.offers:
        title = offer.title + (", illustrative" if offer.illustrative else "")
        table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
        table.add_column("Plan", no_wrap=True)
        for heading in ("SIMs", "Allowances", "Then", "Options"):
            table.add_column(heading)
        for view in views:
            if view.offer == offer.name:
                table.add_row(*_row(view, loaded.operator.kilobyte))
        console.print(table)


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
