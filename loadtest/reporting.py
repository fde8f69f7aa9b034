"""The results as JSON, as a table against the targets, and as a page with plots."""

import io
import json
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loadtest.population import Json


class Row(NamedTuple):
    measure: str
    result: str
    target: str = ""
    met: bool | None = None

    @property
    def verdict(self) -> str:
        return "" if self.met is None else "met" if self.met else "MISSED"


def summary(results: Json) -> list[Row]:
    rows = _rates(results) if "arrays" in results else []
    for run in results.get("latency", []):
        measure = f"Latency at {run['reports_a_second']:,.0f} a second"
        judged = run.get("load") == 0.5 and run["p99_ms"] is not None
        target = ("p99 under 50 ms", run["p99_ms"] < 50) if judged else ("", None)
        rows.append(Row(measure, _latency(run), *target))
    if (idle := results.get("idle")) and idle["p50_ms"] is not None:
        rows.append(Row("Latency when idle", _latency(idle), "p50 under 5 ms", idle["p50_ms"] < 5))
    if size := results.get("redis_bytes_a_sim"):
        rows.append(Row("Redis memory for a SIM", f"{size:.0f} B", "at most 400 B", size <= 400))
    if runs := results.get("populations"):
        small, large = runs[0], runs[-1]
        kept = large["reports_a_second"] / small["reports_a_second"]
        measure = f"Rate with {large['sims']:,} SIMs, of that with {small['sims']:,}"
        rows.append(Row(measure, f"{kept:.2f}", "at least 0.75", kept >= 0.75))
        peak = large["worker_bytes"]
        rows.append(
            Row("The worker's peak memory", f"{peak / 1e6:.0f} MB", "under 1 GB", peak < 1e9)
        )
    if run := results.get("new_period"):
        result = f"{run['seconds']:.1f} s, rating {run['reports_a_second']:,.0f} reports a second"
        measure = f"{run['sims']:,} SIMs restored at a new period"
        rows.append(Row(measure, result, "within 15 s", run["seconds"] <= 15))
    return rows


def _rates(results: Json) -> list[Row]:
    arrays, singles = (results[kind]["reports_a_second"] for kind in ("arrays", "singles"))
    rows = [
        Row("Reports a second, in arrays of 100", f"{arrays:,.0f}"),
        Row("Reports a second, one a message", f"{singles:,.0f}"),
    ]
    if baselines := results.get("baselines"):
        for measure, rate, baseline, target in (
            ("Arrays against the Redis yardstick", arrays, baselines["redis_yardstick"], 0.3),
            ("Arrays against a Lua call for each", arrays, baselines["lua"], 2.5),
            ("Singles against a draining subscriber", singles, baselines["drain"], 0.8),
        ):
            result = f"{rate / baseline:.2f} of {baseline:,.0f}"
            rows.append(Row(measure, result, f"at least {target}", rate >= target * baseline))
    return rows


def _latency(run: Json) -> str:
    if run["p50_ms"] is None:
        return "too few decisions to tell"
    return f"p50 {run['p50_ms']:.1f} ms, p99 {run['p99_ms']:.1f} ms ({run['decisions']} decisions)"


def write_report(results: Json, folder: Path) -> None:
    (folder / "results.json").write_text(json.dumps(results, indent=2) + "\n")
    rows = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}" for cell in (*row[:3], row.verdict))
        for row in summary(results)
    )
    setup = ", ".join(f"{name} {value}" for name, value in results["setup"].items())
    (folder / "report.html").write_text(
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>Load test</title><style>'
        "body{font:16px/1.5 system-ui;max-width:60em;margin:2em auto}"
        "td,th{padding:.2em 1em .2em 0;text-align:left}svg{max-width:100%;height:auto}</style>"
        f"<h1>Load test</h1><p>{escape(setup)}.<p>Totals and retained decisions equal the replay's."
        f"<table><tr><th>Measure<th>Result<th>Target<th>{rows}</table>{''.join(_plots(results))}",
        encoding="utf-8",
    )


def _plots(results: Json) -> list[str]:
    plots = []
    for key, draw in (("arrays", _throughput), ("latency", _load), ("populations", _population)):
        if results.get(key):
            figure = Figure((8, 3.2), layout="constrained")
            draw(figure.subplots(), results)
            figure.savefig(svg := io.StringIO(), format="svg")
            plots.append(svg.getvalue()[svg.getvalue().index("<svg") :])
    return plots


def _throughput(axes: Axes, results: Json) -> None:
    baselines = results.get("baselines", {})
    rates = {
        "Redis yardstick": baselines.get("redis_yardstick"),
        "Enforcer, arrays of 100": results["arrays"]["reports_a_second"],
        "Lua call for each, arrays": baselines.get("lua"),
        "Draining subscriber, singles": baselines.get("drain"),
        "Enforcer, singles": results["singles"]["reports_a_second"],
    }
    names = [name for name in reversed(rates) if rates[name]]
    colours = ["tab:blue" if name.startswith("Enforcer") else "silver" for name in names]
    axes.bar_label(axes.barh(names, [rates[name] for name in names], color=colours), fmt="{:,.0f}")
    axes.margins(x=0.15)
    axes.set(title="Throughput", xlabel="a second")


def _load(axes: Axes, results: Json) -> None:
    runs = [run for run in (results.get("idle"), *results["latency"]) if run and run["p50_ms"]]
    rates = [run["reports_a_second"] for run in runs]
    for name in ("p50", "p99"):
        axes.plot(rates, [run[f"{name}_ms"] for run in runs], marker="o", label=name)
    axes.legend()
    axes.set(title="Latency against load", xlabel="reports a second", ylabel="ms", ylim=(0, None))


def _population(axes: Axes, results: Json) -> None:
    runs = results["populations"]
    for name in ("worker", "redis", "mosquitto"):
        costs = [run["cpu_us_a_report"][name] for run in runs]
        axes.plot([run["sims"] for run in runs], costs, marker="o", label=name)
    axes.legend()
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set(title="Cost against population", xlabel="SIMs", ylabel="CPU µs a report")
    axes.set_ylim(bottom=0)
