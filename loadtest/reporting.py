"""The results as tables, for the terminal and for a page with plots."""

import json
import statistics
import sys
from html import escape
from pathlib import Path
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from loadtest.plots import plots_of
from loadtest.population import Json
from loadtest.turns import ratio_text

_RATES = {
    "steady": "in arrays of 100, steady sessions",
    "arrays": "in arrays of 100, mixed traffic",
    "singles": "one a message",
}
_PROCESSES = {
    "worker": "Workers",
    "redis": "Redis",
    "mosquitto": "Broker",
    "generator": "Generator",
}

Row = tuple[str, ...]


class Table(NamedTuple):
    headings: Row
    rows: list[Row]


def tables(results: Json) -> list[Table]:
    each = (
        Table(("Measure", "Result"), _figures(results)),
        Table(("Comparison", "Ratio: median (spread)", "The two sides"), _ratios(results)),
        Table(("CPU µs for a report", *_PROCESSES.values(), "Reports a second"), _costs(results)),
    )
    return [table for table in each if table.rows]


def _figures(results: Json) -> list[Row]:
    rows: list[Row] = [
        (f"Reports a second, {how}", f"{results[key]['reports_a_second']:,.0f}")
        for key, how in _RATES.items()
        if key in results
    ]
    for run in results.get("latency", []):
        measure = f"Report to decision at {run['reports_a_second']:,.0f} reports a second"
        rows.append((measure, _latency(run)))
    if idle := results.get("idle"):
        rows.append(("Report to decision when idle", _latency(idle)))
    if size := results.get("redis_bytes_a_sim"):
        rows.append(("Redis memory for a SIM with one session", f"{size:.0f} B"))
    for run in results.get("populations", []):
        result = f"{run['reports_a_second']:,.0f}; {run['worker_bytes'] / 1e6:.0f} MB"
        rows.append((f"Reports a second with {run['sims']:,} SIMs; worker's peak memory", result))
    for part in filter(None, map(results["turns"].get, ("new_period", "nightfall"))):
        rows += [(f"{part['title']}: {it}", _restoring(runs)) for it, runs in part["sides"].items()]
    return rows


def _latency(run: Json) -> str:
    if run["p50_ms"] is None:
        return "too few decisions to tell"
    return f"p50 {run['p50_ms']:.1f} ms, p99 {run['p99_ms']:.1f} ms ({run['decisions']} decisions)"


def _restoring(runs: list[Json]) -> str:
    seconds, rated, offered = (
        statistics.median(run[key] for run in runs)
        for key in ("seconds", "reports_a_second", "offered_a_second")
    )
    text = f"{seconds:.1f} s, rating {rated:,.0f} of {offered:,.0f} reports a second"
    ran_out = any(run["outlasted_traffic"] for run in runs)
    return f"{text}; the traffic ran out first, so raise --seconds" if ran_out else text


def _ratios(results: Json) -> list[Row]:
    rows: list[Row] = []
    for each in results["ratios"].values():
        sides = " and ".join(f"{it:,.0f}" if it >= 100 else f"{it:.1f}" for it in each["of"])
        rows.append((each["measure"], ratio_text(each), f"{sides} {each['unit']}"))
    return rows


def _costs(results: Json) -> list[Row]:
    cases = {
        f"{part['title']}: {side}": runs
        for part in results["turns"].values()
        for side, runs in part["sides"].items()
    }
    cases |= {f"{run['sims']:,} SIMs": [run] for run in results.get("populations", [])}
    if "latency" not in results["turns"]:
        fixed = results.get("latency", [])
        cases |= {f"At {run['reports_a_second']:,.0f} reports a second": [run] for run in fixed}
    rows: list[Row] = []
    for name, runs in cases.items():
        if costs := [run["cpu_us_a_report"] for run in runs if "cpu_us_a_report" in run]:
            cells = (
                f"{statistics.median(cost[key] for cost in costs):.1f}" if key in costs[0] else ""
                for key in _PROCESSES
            )
            rate = statistics.median(run["reports_a_second"] for run in runs)
            rows.append((name, *cells, f"{rate:,.0f}"))
    return rows


def _notes(results: Json) -> list[str]:
    setup = results["setup"]
    notes = [f"The {setup['build']} build. Totals and retained decisions equal the replay's."]
    if other := setup.get("against"):
        notes.append(f"{other} is compiled, and was checked against a replay by its own engine.")
    if "workers" in results["turns"]:
        notes.append(
            "Several workers reorder reports. There, an account that changed radio is checked by"
            " its sum of bytes, and one that roamed by that sum to within its rounding."
        )
    return notes


def show(results: Json) -> None:
    console = Console(width=None if sys.stdout.isatty() else 170, markup=False)
    for headings, rows in tables(results):
        table = RichTable(*headings, box=box.SIMPLE_HEAD)
        for row in rows:
            table.add_row(*row)
        console.print(table)
    print(*_notes(results), sep="\n")


def write_report(results: Json, folder: Path) -> None:
    (folder / "results.json").write_text(json.dumps(results, indent=2) + "\n")
    setup = ", ".join(f"{name} {value}" for name, value in results["setup"].items())
    parts = [f"<p>{escape(text)}" for text in (f"{setup}.", *_notes(results))]
    for headings, rows in tables(results):
        parts += ["<table>", _html("th", headings), *(_html("td", row) for row in rows), "</table>"]
    (folder / "report.html").write_text(
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Load test</title><style>'
        "body{font:16px/1.5 system-ui;max-width:60em;margin:2em auto}table{margin:2em 0}"
        "td,th{padding:.2em 1em .2em 0;text-align:left}svg{max-width:100%;height:auto}</style>"
        f"<h1>Load test</h1>{''.join(parts + plots_of(results))}",
        encoding="utf-8",
    )


def _html(tag: str, row: Row) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}" for cell in row)
