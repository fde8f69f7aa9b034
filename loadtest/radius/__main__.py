"""`python -m loadtest.radius`."""

import time
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from enforcer.catalog.loading import load_catalog
from loadtest.builds import Against, build_of
from loadtest.population import make_population
from loadtest.radius.runs import run_enforcer, run_freeradius
from loadtest.radius.traffic import IDENTIFIERS, make_traffic
from loadtest.server_reports import medians_of, show_rates, write_report
from loadtest.supervisor import run_supervised
from loadtest.turns import rate_ratio, ratio_text, servers_in_turns

_FIRST_NUMBER = 48_100_000_000
_HEADINGS = ["Packets/s", "Starts/s", "Interims/s", "Stops/s", "CPU µs an Interim"]
_THREADS = [1, 4, 32]


def compare(
    sims: Annotated[int, typer.Option(min=10, help="Each has one session.")] = 20_000,
    interims: Annotated[int, typer.Option(min=1, help="In each session.")] = 10,
    in_flight: Annotated[int, typer.Option(min=1, max=IDENTIFIERS)] = 64,
    threads: Annotated[
        list[int], typer.Option(min=1, help="FreeRADIUS runs with each; its best counts.")
    ] = _THREADS,
    runs: Annotated[int, typer.Option(min=1, help="Of each server; the median counts.")] = 3,
    against: Against = None,
    seed: int = 1,
    out: Annotated[Path, typer.Option(help="For radius.json.")] = Path("loadtest-results"),
) -> None:
    """Send the same accounting to the enforcer, and to FreeRADIUS keeping a counter in Redis."""
    build = build_of(against) if against else None
    out.mkdir(parents=True, exist_ok=True)
    catalog = load_catalog(build.catalog if build else None)
    today = catalog.calendar.day_of(int(time.time() * 1000))
    population = make_population(catalog, sims, _FIRST_NUMBER, today, seed)
    traffic = make_traffic(population, interims, seed)
    servers = {"enforcer": partial(run_enforcer, traffic, in_flight, population)}
    if build:
        servers[build.name] = partial(run_enforcer, traffic, in_flight, population, build)
    peers = {f"threads {it}": partial(run_freeradius, traffic, in_flight, it) for it in threads}
    sides = servers_in_turns(runs, {**servers, **peers})
    medians = medians_of(sides)
    best = max(peers, key=lambda name: medians[name]["per_second"])
    others = {"freeradius": best} | ({"against": build.name} if build else {})
    ratios = {key: rate_ratio(sides["enforcer"], sides[name]) for key, name in others.items()}
    setup = {"sims": sims, "interims": interims, "in_flight": in_flight, "seed": seed}
    write_report(out / "radius.json", setup, sides, ratios)
    show_rates(sides, _HEADINGS, "interim", "cpu_us_per_packet")
    for key, name in others.items():
        print(f"Packets a second, against {medians[name]['server']}: {ratio_text(ratios[key])}")
    print(f"The totals are right. See {out / 'radius.json'}.")


if __name__ == "__main__":
    run_supervised(compare)
