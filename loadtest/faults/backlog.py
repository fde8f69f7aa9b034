"""A worker starts on a backlog of one report from each SIM, and then on one ten times the size."""

import time
from collections.abc import Callable
from pathlib import Path

from enforcer.catalog.days import to_date
from enforcer.catalog.loading import load_catalog
from loadtest.faults.altered import Clock, alter
from loadtest.faults.gateway import Gateway
from loadtest.faults.watching import Broken, command_all, metric
from loadtest.population import Json, Member, make_population
from loadtest.processes import cpu_seconds, peak_memory_bytes
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess, wait_for

_ARRAY = 100
_TIMERS = 50
_ALLOWED_GROWTH_MB = 64


def backlog(folder: Path, sims: int, seed: int, tell: Callable[[str], None]) -> Json:
    catalog = load_catalog(None)
    today = catalog.calendar.day_of(int(time.time() * 1000))
    midnight = catalog.calendar.midnight_ms(today + 1) / 1000  # at which all periods end
    population = make_population(catalog, sims, 48_100_000_000, today, seed, to_date(today + 1).day)
    members = population.members
    results: Json = {}
    with RedisServer(folder / "redis") as store, Mosquitto(folder / "mosquitto") as broker:
        worker = WorkerProcess(folder / "worker", ["--redis", store.url, "--mqtt", broker.url])
        alter(worker, Clock(time.time(), midnight - 7200))
        with worker, Gateway(broker.port) as gateway:
            command_all(worker, population.openings)
            # These are slowed now, so they have timers for midnight.
            slowed = [_report(each, "big", midnight - 7200, 2**45) for each in members[:_TIMERS]]
            _queue(gateway, slowed + [_report(it, "s", midnight - 7200, 1) for it in members])
            wait_for(lambda: _rated(worker) == _TIMERS + len(members), "the first reports", 600)
            for name, rounds in (("usual", range(1, 2)), ("tenfold", range(2, 12))):
                worker.stop()
                tell(f"queueing {len(rounds) * len(members):,} reports")
                for turn in rounds:
                    stamp = midnight - 7200 + turn
                    _queue(gateway, [_report(it, "s", stamp, turn * 10**6) for it in members])
                # Midnight falls within the second drain, at twice the first one's length.
                ahead = 3600 if not results else _seconds_to_midnight(results["usual"])
                alter(worker, Clock(time.time(), midnight - ahead))
                results[name] = _drain(worker, len(rounds) * len(members))
    if (growth := results["tenfold"]["peak_mb"] - results["usual"]["peak_mb"]) > _ALLOWED_GROWTH_MB:
        raise Broken(f"the larger backlog took {growth} MB more")
    return results


def _seconds_to_midnight(usual: Json) -> float:
    return float(usual["start_seconds"] + 2 * usual["seconds"])


def _report(member: Member, session: str, stamp: float, down: int) -> Json:
    return {"subscriber": member.number, "session": session, "time": stamp, "up": 0, "down": down}


def _queue(gateway: Gateway, reports: list[Json]) -> None:
    for start in range(0, len(reports), _ARRAY):
        gateway.send(reports[start : start + _ARRAY])
    wait_for(gateway.settled, "the broker to take the reports")


def _rated(worker: WorkerProcess) -> float:
    return metric(worker, "enforcer_reports_total")


def _drain(worker: WorkerProcess, count: int) -> Json:
    launched = time.monotonic()
    worker.start()
    started, cpu_before, before = time.monotonic(), cpu_seconds(worker.pid), _rated(worker)
    slowest = 0.0
    while _rated(worker) < count:
        asked = time.monotonic()
        worker.http.get("/v1/subscribers/48100000000").raise_for_status()
        slowest = max(slowest, time.monotonic() - asked)
        if asked > started + 600:
            raise Broken("the backlog has not drained in ten minutes")
        time.sleep(0.05)
    seconds, measured = time.monotonic() - started, max(1, count - before)
    timers = metric(worker, "enforcer_timer_lateness_seconds_count")
    lateness = metric(worker, "enforcer_timer_lateness_seconds_sum") / timers if timers else None
    return {
        "reports": count,
        "start_seconds": round(started - launched, 1),
        "seconds": round(seconds, 1),
        "reports_a_second": round(measured / seconds),
        "cpu_us_a_report": round((cpu_seconds(worker.pid) - cpu_before) / measured * 1e6, 1),
        "peak_mb": peak_memory_bytes(worker.pid) // 2**20,
        "slowest_status_ms": round(slowest * 1000),
        "timers_fired": int(timers),
        "mean_timer_lateness_seconds": lateness and round(lateness, 2),
    }
