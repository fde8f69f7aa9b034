"""Session churn under a fast clock, so that streams expire and periods end many times over.

Open streams are kept for 40 days, so the first third of the run fills up. The last third must
then need no more memory than the second.
"""

import itertools
import random
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import redis

from enforcer import limits
from enforcer.catalog.loading import load_catalog
from loadtest.faults.altered import Clock, alter
from loadtest.faults.gateway import Gateway
from loadtest.faults.watching import Broken, command_all, memory_bytes, metric
from loadtest.population import Json, Member, Population, make_population
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess, wait_for

_DAYS = 120
_TICK_SECONDS = 0.2
_SAMPLES = 120
_MEASURED = ("worker", "redis_state", "redis_history")
_ALLOWED_GROWTH = 0.03


class _Churn:
    """Sessions of three reports. One in twenty is never closed."""

    def __init__(self, population: Population, reports: float, seed: int) -> None:
        self._rng = random.Random(seed)
        self._population = population
        self._sessions: dict[str, tuple[int, int]] = {}
        self._serial = itertools.count()
        self._reports_in_period = reports / len(population.members) / (_DAYS / 30)

    def reports(self, count: int, now: float) -> list[Json]:
        members = self._rng.choices(self._population.members, k=count)
        return [self._report(member, int(now)) for member in members]

    def _report(self, member: Member, now: int) -> Json:
        session, step = self._sessions.pop(member.number, (next(self._serial), 1))
        if step < 3:
            self._sessions[member.number] = session, step + 1
        down = int(step * 2 * member.allowance_bytes / self._reports_in_period)
        final = step == 3 and self._rng.random() > 0.05
        named = {"subscriber": member.number, "session": f"s{session:09}"}
        return {**named, "time": now, "up": step, "down": down, "final": final}

    def command(self, account: str | None = None) -> Json:
        account = account or self._rng.choice(self._population.openings)["account"]
        command_id = f"c{next(self._serial):09}"
        return {"type": "set_discount", "account": account, "discount": 0, "id": command_id}


def soak(
    folder: Path, minutes: float, sims: int, rate: int, seed: int, tell: Callable[[str], None]
) -> Json:
    catalog, seconds = load_catalog(None), minutes * 60
    today = catalog.calendar.day_of(int(time.time() * 1000))
    population = make_population(catalog, sims, 48_100_000_000, today, seed)
    churn = _Churn(population, rate * seconds, seed)
    with RedisServer(folder / "redis") as store, Mosquitto(folder / "mosquitto") as broker:
        worker = WorkerProcess(folder / "worker", ["--redis", store.url, "--mqtt", broker.url])
        with worker, Gateway(broker.port) as gateway, redis.Redis(port=store.port) as client:
            command_all(worker, population.openings)
            # Full histories, as old accounts have.
            accounts = [each["account"] for each in population.openings]
            commands = [churn.command(it) for it in accounts for _ in range(limits.HISTORY_ENTRIES)]
            command_all(worker, [{**command, "id": None} for command in commands])
            worker.stop()
            clock = Clock(time.time(), time.time(), _DAYS * 86_400 / seconds)
            alter(worker, clock).start()

            samples: list[tuple[int, int, int]] = []
            sent = 0
            while (elapsed := time.time() - clock.real_start) < seconds:
                reports = churn.reports(min(int(elapsed * rate) - sent, 5000), clock())
                gateway.send(reports)
                sent += len(reports)
                command_all(worker, [churn.command()])
                if elapsed / seconds * _SAMPLES >= len(samples):
                    samples.append((memory_bytes(worker.pid), *_stored_bytes(client)))
                    tell(f"day {elapsed / seconds * _DAYS:.0f}: {samples[-1]} bytes")
                time.sleep(_TICK_SECONDS)
            wait_for(lambda: metric(worker, "enforcer_reports_total") >= sent, "the last reports")
            longest = max(client.llen(it) for it in client.scan_iter("*:history:*"))
            if longest > limits.HISTORY_ENTRIES:
                raise Broken(f"a history has {longest} entries")
            decisions = int(metric(worker, "enforcer_decisions_total"))
    results = {"minutes": minutes, "days": _DAYS, "reports": sent, "decisions": decisions}
    for name, sizes in zip(_MEASURED, zip(*samples, strict=True), strict=True):
        results[f"{name}_mb_by_third"] = _level_thirds(name, sizes)  # type: ignore[assignment]
    return results


def _stored_bytes(client: redis.Redis) -> tuple[int, int]:
    """The accounts with all else, and the histories, which are bounded in entries and not bytes."""
    keys, sizes = list(client.scan_iter(count=1000)), [0, 0]
    with client.pipeline(transaction=False) as pipeline:
        for key in keys:
            pipeline.memory_usage(key, samples=0)
        for key, size in zip(keys, pipeline.execute(), strict=True):
            sizes[b":history:" in key] += size or 0
    return sizes[0], sizes[1]


def _level_thirds(name: str, sizes: tuple[int, ...]) -> list[float]:
    third = len(sizes) // 3
    means = [statistics.mean(sizes[at * third : (at + 1) * third]) / 2**20 for at in range(3)]
    if name != "redis_history" and means[2] > means[1] * (1 + _ALLOWED_GROWTH):
        raise Broken(f"the memory of {name} grew from {means[1]:.1f} to {means[2]:.1f} MB")
    return [round(mean, 3) for mean in means]
