"""The file and the table of a run in which servers took turns at the same requests."""

import json
import os
import sys
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from loadtest.population import Json
from loadtest.turns import Runs, median_run


def medians_of(sides: Runs) -> dict[str, Json]:
    return {name: median_run(each, "per_second") for name, each in sides.items()}


def write_report(file: Path, setup: Json, sides: Runs, ratios: dict[str, Json]) -> None:
    """The first ratio is the headline."""
    report = {
        "setup": {**setup, "cores": os.cpu_count()},
        "ratio": next(iter(ratios.values()))["median"],
        "ratios": ratios,
        "medians": list(medians_of(sides).values()),
        "runs": [run for turn in zip(*sides.values(), strict=True) for run in turn],
    }
    file.write_text(json.dumps(report, indent=2) + "\n")


def show_rates(sides: Runs, headings: list[str], usual_phase: str, cpu_key: str) -> None:
    """`headings` are for all requests, for each phase, and for the CPU of the usual phase."""
    table = Table("Server", *headings, box=box.SIMPLE_HEAD)
    for result in medians_of(sides).values():
        phases = result["phases"]
        rates = [f"{each['per_second']:,.0f}" for each in (result, *phases.values())]
        cpu = ", ".join(f"{who} {used:.1f}" for who, used in phases[usual_phase][cpu_key].items())
        table.add_row(result["server"], *rates, cpu)
    Console(width=None if sys.stdout.isatty() else 130).print(table)
