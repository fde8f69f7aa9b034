"""One seeded fault run: an upgrade, the drills, and then faults under load while days pass."""

import contextlib
import itertools
import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from enforcer.errors import EnforcerError
from loadtest.faults.drills import DRILLS
from loadtest.faults.injection import RELOAD, Fault, faults_of, reloaded
from loadtest.faults.load import SLOW_ROUND_SECONDS, Load
from loadtest.faults.network import Network
from loadtest.faults.sabotage import Sabotage
from loadtest.faults.site import Site
from loadtest.faults.stores import Layout
from loadtest.faults.watching import POLL_SECONDS, is_ready, metric
from loadtest.population import Json

_PAST_TIMEOUTS_SECONDS = 6
_MOST_FAULTS_BETWEEN_LEAPS = 25


@dataclass
class Plan:
    faults: int = 100
    layout: Layout = Layout.SINGLE
    tls: bool = False
    only: Sequence[str] = ()
    accounts: int = 60
    rate: float = 6  # rounds a second
    seed: int = 1
    sabotages: Sequence[Sabotage] = ()
    old_build: Path | None = None
    drills: Sequence[str] = tuple(DRILLS)
    long_share: float = 0.1  # of faults, which outlast the service's timeouts
    patience_seconds: float = 90  # for the service to agree; a push's pause grows to a minute


def fault_run(folder: Path, plan: Plan, tell: Callable[[str], None]) -> Json:
    """Raises Broken at the first difference. The folder then has the evidence."""
    if plan.old_build and plan.sabotages:
        raise EnforcerError("a run that begins on an old build takes no sabotage")
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        site = Site(folder, stack, plan.layout, plan.tls, plan.old_build, plan.seed)
        site.launch(plan.sabotages)
        load = stack.enter_context(
            Load(Network(site, stack), plan.rate, plan.patience_seconds, plan.seed, tell)
        )
        run = _Run(load, plan, tell)
        run.play()
    return {
        "faults": sum(map(len, run.recoveries.values())),
        "minutes": round((time.monotonic() - began) / 60, 1),
        **dict(sorted(site.counts.items())),
        "longest_recovery_seconds": {
            name: round(max(seconds), 1) for name, seconds in sorted(run.recoveries.items())
        },
    }


class _Run:
    def __init__(self, load: Load, plan: Plan, tell: Callable[[str], None]) -> None:
        self.recoveries: dict[str, list[float]] = defaultdict(list)
        self._load = load
        self._site = load.network.site
        self._plan = plan
        self._tell = tell
        self._rng = random.Random(plan.seed)
        self._faults = faults_of(load, self._rng)
        if unknown := set(plan.only) - set(self._faults):
            raise EnforcerError(f"no fault is named {min(unknown)!r}; there are {[*self._faults]}")

    def play(self) -> None:
        load, plan = self._load, self._plan
        old_accounts = (plan.accounts + 1) // 2 if plan.old_build else 0
        if old_accounts:
            self._upgrade(old_accounts)
        for name in plan.drills:
            self._say(f"drill: {name}")
            DRILLS[name](load)
        self._open(plan.accounts - old_accounts)
        self._warm_up()
        between_leaps = max(2, min(plan.faults // 5, _MOST_FAULTS_BETWEEN_LEAPS))
        done, next_leap = 0, 0
        for names in self._schedule():
            if done >= next_leap:
                self._compare_all()
                load.leap()
                self._site.counts["leaps"] += 1
                next_leap = done + between_leaps
            seconds = self._inflict(names)
            done += len(names)
            self._say(f"{done}/{plan.faults} {' and '.join(names)}; working after {seconds:.1f} s")
            for name in names:
                self.recoveries[name].append(seconds)
            # So that the repair after a later fault cannot hide a loss.
            load.wait_for(lambda: load.longest_round_seconds() < SLOW_ROUND_SECONDS, "a round")
        self._compare_all()

    def _say(self, step: str) -> None:
        self._site.note(step)
        self._tell(step)

    def _compare_all(self) -> None:
        self._load.rest()
        self._say(f"all agrees with the replay after {self._site.counts['rounds']:,} rounds")

    def _open(self, count: int) -> None:
        """On each offer in turn, the examples first."""
        offers = sorted(self._site.offers.catalog.offers, key=lambda it: not it.illustrative)
        chosen = itertools.islice(itertools.cycle(offers), count)
        self._load.call(self._load.open_all([self._rng.choice([*it.plans]) for it in chosen]))

    def _warm_up(self) -> None:
        counts = self._site.counts
        enough = counts["rounds"] + self._plan.accounts

        def has_played() -> bool:
            self._load.surge()
            return counts["rounds"] >= enough

        self._load.resume()
        self._load.wait_for(has_played, "the first rounds", POLL_SECONDS)

    def _upgrade(self, accounts: int) -> None:
        load, site = self._load, self._site
        self._open(accounts)
        self._warm_up()
        self._say("upgrading")
        with load.under_fault():
            load.surge()
            site.upgrade()
        with load.under_fault(), reloaded(load, site.offers.write_ours):
            load.surge()
        self._compare_all()
        load.call(load.end_upgrade())

    def _schedule(self) -> Iterator[list[str]]:
        """Every kind in turn, shuffled. Two victims sometimes suffer at once."""
        rng, kinds, names = self._rng, list(self._plan.only or self._faults), list[str]()
        while len(names) < self._plan.faults:
            names += rng.sample(kinds, len(kinds))
        del names[self._plan.faults :]
        while names:
            pair = names[:2]
            victims = {name.partition(":")[0] for name in pair}
            together = len(victims) == 2 and RELOAD not in pair and rng.random() < 0.4
            yield sorted(pair, key=_place_in_pair) if together else pair[:1]
            del names[: 2 if together else 1]

    def _inflict(self, names: list[str]) -> float:
        """Returns the seconds from the fault's end until both workers are ready and rating."""
        load, rng, workers = self._load, self._rng, self._site.workers
        faults: list[Fault] = [self._faults[name]() for name in names]
        is_long = rng.random() < self._plan.long_share
        with load.under_fault(), contextlib.ExitStack() as stack:
            load.surge()
            time.sleep(rng.uniform(0, 0.05))
            self._site.note(f"fault: {names}")
            for fault in faults:
                stack.enter_context(fault)
            time.sleep(_PAST_TIMEOUTS_SECONDS if is_long else rng.uniform(0.1, 0.8))
        ended = time.monotonic()
        self._site.require_workers()
        before = {worker: metric(worker, "enforcer_reports_total") for worker in workers}

        def are_working() -> bool:
            for worker in list(before):
                if is_ready(worker) and metric(worker, "enforcer_reports_total") > before[worker]:
                    del before[worker]
            return not before

        load.surge()
        load.wait_for(are_working, f"both workers to work after {names}", POLL_SECONDS)
        return time.monotonic() - ended


def _place_in_pair(name: str) -> int:
    """The first begins first and ends last. A worker cannot start without its servers."""
    return {"worker": 0, "redis": 1}.get(name.partition(":")[0], 2)
