"""`python -m loadtest`."""

import gc
import os
import platform
import re
import time
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from enforcer import limits
from enforcer.bus.broker import Broker
from enforcer.bus.topics import Topics
from enforcer.catalog.loading import load_catalog
from enforcer.cli.options import CatalogFolder
from enforcer.errors import EnforcerError
from loadtest import measures, reporting, restoring, scaling
from loadtest.bench import ARRAY
from loadtest.builds import Against, build_of
from loadtest.installation import Installation
from loadtest.population import Json
from loadtest.results import Results
from loadtest.rig import Rig
from loadtest.supervisor import run_supervised

_LATENCY_REPORTS_A_SECOND = 40_000
_MOST_WORKERS = 32
_STREAMS_LEFT_FOR_TRAFFIC = 24


class Part(StrEnum):
    RATES = "rates"  # the next five, the Lua baseline, and latency at shares of the top rate
    MEMORY = "memory"
    STEADY = "steady"
    MIXED = "mixed"
    SINGLES = "singles"
    LATENCY = "latency"
    POPULATIONS = "populations"
    NEW_PERIOD = "new-period"
    NIGHTFALL = "nightfall"
    WORKERS = "workers"
    POOL = "pool"
    OFFER = "offer"
    CLOSED_STREAMS = "closed-streams"
    COMMAND_IDS = "command-ids"


_ON_ANY_SERVERS = {Part.RATES, Part.STEADY, Part.MIXED, Part.SINGLES, Part.LATENCY}
_ON_ONE_POPULATION = {*_ON_ANY_SERVERS, Part.MEMORY}


def load_test(
    sims: Annotated[int, typer.Option(min=10, help="The other sizes follow from it.")] = 200_000,
    only: Annotated[list[Part] | None, typer.Option(help="Run only these parts.")] = None,
    against: Against = None,
    turns: Annotated[int, typer.Option(min=1, help="Of each side; the median counts.")] = 3,
    rounds: Annotated[int, typer.Option(min=1, help="Reports a SIM in a flat-out run.")] = 2,
    workers: Annotated[str, typer.Option(help="Numbers of workers, against one.")] = "2,4",
    pool: Annotated[str, typer.Option(help="Sizes of pools, against lone SIMs.")] = "100,500",
    closed_streams: Annotated[str, typer.Option(help="For each SIM, against none.")] = "30",
    command_ids: Annotated[str, typer.Option(help="On each account, against none.")] = "9999",
    rate: Annotated[
        float | None, typer.Option(min=1, help="Run at this many reports a second, and no more.")
    ] = None,
    per_message: Annotated[int, typer.Option(min=1, max=10_000, help="With --rate.")] = ARRAY,
    seconds: Annotated[float, typer.Option(min=0.1, help="Of each fixed-rate run.")] = 8,
    seed: int = 1,
    url: Annotated[
        list[str] | None, typer.Option(help="Each worker of your own test installation.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(help="Its broker.")] = None,
    topic_prefix: Annotated[str, typer.Option(help="Its topics' prefix.")] = "quota",
    catalog: CatalogFolder = None,
    first_number: Annotated[int, typer.Option(min=10**10, help="Of the SIMs.")] = 48_100_000_000,
    out: Annotated[Path, typer.Option(help="For the report.")] = Path("loadtest-results"),
) -> None:
    """Measure the enforcer on servers that this command starts, or on a test installation."""
    if bool(url) != bool(mqtt):
        raise EnforcerError("give --url and --mqtt together")
    if url and (against or set(only or ()) - _ON_ANY_SERVERS):
        raise EnforcerError("only the rates can be measured on an installation of your own")
    most_streams = limits.STREAMS_IN_SIM - _STREAMS_LEFT_FOR_TRAFFIC
    counts = _numbers("--workers", workers, 1, _MOST_WORKERS)
    pools = _numbers("--pool", pool, 1, limits.SIMS_IN_ACCOUNT)
    streams = _numbers("--closed-streams", closed_streams, 0, most_streams)
    ids = _numbers("--command-ids", command_ids, 0, limits.COMMAND_IDS_IN_PERIOD)
    parts = set(only or _usual_parts(bool(url or rate), bool(against)))
    if against and not parts & {*_ON_ONE_POPULATION, Part.NEW_PERIOD}:
        raise EnforcerError("--against: these parts compare this build only with itself")

    other = build_of(against) if against else None
    loaded = load_catalog(catalog or (other.catalog if other else None))
    today = loaded.calendar.day_of(int(time.time() * 1000))
    rig = Rig(loaded, catalog, today, sims, rounds, seconds, turns, seed, first_number)
    rig.setup |= {"sims": sims, "seed": seed, "turns": turns, **_machine()}
    if other:
        rig.against, rig.setup["against"] = other, other.name
    if url and mqtt:
        rig.installation = Installation(url, Broker.from_url(mqtt), Topics(topic_prefix))
    out.mkdir(parents=True, exist_ok=True)
    results = Results(rig.setup)
    steps: list[tuple[set[Part], Callable[[], None]]] = [
        (_ON_ONE_POPULATION, lambda: _rates(rig, results, parts, rate, per_message)),
        ({Part.POPULATIONS}, lambda: _populations(rig, results)),
        ({Part.NEW_PERIOD}, lambda: restoring.at_new_period(rig, results, rate or sims / 10)),
        ({Part.NIGHTFALL}, lambda: restoring.at_nightfall(rig, results, rate or sims / 10)),
        ({Part.WORKERS}, lambda: scaling.over_workers(rig, results, counts)),
        ({Part.POOL}, lambda: scaling.over_pools(rig, results, pools)),
        ({Part.OFFER}, lambda: scaling.over_offers(rig, results)),
        ({Part.CLOSED_STREAMS}, lambda: scaling.over_closed_streams(rig, results, streams)),
        ({Part.COMMAND_IDS}, lambda: scaling.over_command_ids(rig, results, ids)),
    ]
    for covered, step in steps:
        if parts & covered:
            step()
            reporting.write_report(results.json, out)  # now, in case a later part fails
            gc.collect()
    reporting.show(results.json)
    print(f"See {out / 'report.html'} and results.json.")


def _usual_parts(only_rates: bool, has_other_build: bool) -> list[Part]:
    if only_rates:
        return [Part.RATES]
    return [Part.MIXED, Part.LATENCY, Part.NEW_PERIOD] if has_other_build else list(Part)


def _numbers(flag: str, text: str, least: int, most: int) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(re.fullmatch(r"[0-9]{1,9}", it) and least <= int(it) <= most for it in words):
        raise EnforcerError(
            f"{flag}: expected numbers from {least} to {most} with commas between, got {text!r}"
        )
    return [int(word) for word in words]


def _rates(
    rig: Rig, results: Results, parts: set[Part], rate: float | None, per_message: int
) -> None:
    everything = Part.RATES in parts and not rate
    with measures.measuring(rig, results) as measure:
        if not rig.installation:
            measure.memory()
        if everything or Part.STEADY in parts:
            measure.steady()
        if everything or Part.MIXED in parts:
            measure.mixed(with_lua=everything)
        if everything or Part.SINGLES in parts:
            measure.singles()
        if everything or Part.LATENCY in parts or (Part.RATES in parts and rig.against):
            measure.latency(rate or min(_LATENCY_REPORTS_A_SECOND, rig.sims / 5), per_message)
        elif rate and Part.RATES in parts:
            measure.fixed_rate(rate, per_message)
        if everything:
            measure.latency_by_load()


def _populations(rig: Rig, results: Results) -> None:
    sizes = rig.sims // 2, 5 * rig.sims
    results.json["populations"] = [measures.population_cost(rig, sims) for sims in sizes]


def _machine() -> Json:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = models[0] if models else platform.machine()
    return {"processor": processor, "cores": os.cpu_count(), "python": platform.python_version()}


if __name__ == "__main__":
    gc.disable()  # a collection among millions of reports would delay the schedule
    run_supervised(load_test)
