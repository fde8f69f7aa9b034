"""`python -m loadtest.diameter`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from enforcer.catalog.loading import load_catalog
from loadtest.builds import Against, build_of
from loadtest.diameter.runs import run_baseline, run_enforcer
from loadtest.diameter.traffic import make_traffic
from loadtest.server_reports import medians_of, show_rates, write_report
from loadtest.supervisor import run_supervised
from loadtest.turns import rate_ratio, ratio_text, servers_in_turns

_FIRST_NUMBER = 48_100_000_000
_HEADINGS = ["Requests/s", "Initial/s", "Update/s", "Termination/s", "CPU µs an update"]


def compare(
    sims: Annotated[int, typer.Option(min=10, help="Each has one Gx session.")] = 10_000,
    updates: Annotated[int, typer.Option(min=1, help="In each session.")] = 10,
    in_flight: Annotated[int, typer.Option(min=1, max=2000)] = 1000,
    runs: Annotated[int, typer.Option(min=1, help="Of each server; the median counts.")] = 3,
    against: Against = None,
    seed: int = 1,
    out: Annotated[Path, typer.Option(help="For diameter.json.")] = Path("loadtest-results"),
) -> None:
    """Send the same Gx sessions to the enforcer, and to a server that only decodes and answers."""
    build = build_of(against) if against else None
    out.mkdir(parents=True, exist_ok=True)
    plan = next(iter(load_catalog(build.catalog if build else None).plans.values()))
    traffic = make_traffic([str(_FIRST_NUMBER + at) for at in range(sims)], updates, seed)
    servers = {
        "enforcer": partial(run_enforcer, traffic, in_flight, plan),
        "baseline": partial(run_baseline, traffic, in_flight),
    }
    if build:
        servers["against"] = partial(run_enforcer, traffic, in_flight, plan, build)
    sides = servers_in_turns(runs, servers)
    medians = medians_of(sides)
    ratios = {name: rate_ratio(sides["enforcer"], sides[name]) for name in list(sides)[1:]}
    setup = {"sims": sims, "updates": updates, "in_flight": in_flight, "seed": seed}
    write_report(out / "diameter.json", setup, sides, ratios)
    show_rates(sides, _HEADINGS, "update", "cpu_us_per_request")
    for name, figures in ratios.items():
        print(f"Requests a second, against {medians[name]['server']}: {ratio_text(figures)}")
    kind = medians["enforcer"]["build"]
    print(f"The totals are right. The {kind} build. See {out / 'diameter.json'}.")


if __name__ == "__main__":
    run_supervised(compare)
