"""Starts the benches of a run, and brings them to the same state."""

import contextlib
import random
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from enforcer.catalog.model import Catalog
from loadtest.bench import Bench, Run
from loadtest.builds import Build
from loadtest.installation import Installation, own_installation
from loadtest.oracle_process import IN_ORDER, OracleProcess
from loadtest.population import Json, Population, make_population
from loadtest.supervisor import undone_by
from loadtest.traffic import Traffic
from loadtest.turns import Runs, take_turns

OURS = "this build"
_STAMPS_BEHIND_SECONDS = 900  # stamps in the past date the bytes alike in service and replay
# Each round of traffic takes a second of stamps, and few SIMs go through many rounds.
_FEW_SIMS, _STAMPS_OF_FEW_BEHIND_SECONDS = 10_000, 36_000
_STARTED = time.monotonic()


def tell(step: str) -> None:
    # In one write, since benches are set up in threads.
    sys.stderr.write(f"[{time.monotonic() - _STARTED:4.0f} s] {step}\n")


def together(benches: Sequence[Bench], step: Callable[[Bench], object]) -> None:
    """For what is not timed. It must start no process, which would end with its thread."""
    if len(benches) == 1:
        step(benches[0])
        return
    with ThreadPoolExecutor(len(benches)) as threads:
        list(threads.map(step, benches))


@dataclass
class Rig:
    catalog: Catalog
    catalog_folder: Path | None
    today: int
    sims: int
    rounds: int  # reports for each SIM in one flat-out run
    seconds: float  # of one fixed-rate run
    turns: int
    seed: int
    first_number: int
    days_lived: int = 31  # by the accounts, on our own servers
    against: Build | None = None
    installation: Installation | None = None  # an operator's, in the place of our own
    setup: Json = field(default_factory=dict)

    def start(
        self,
        stack: contextlib.ExitStack,
        name: str = OURS,
        build: Build | None = None,
        settings: str = "",
        oracle_kind: str = IN_ORDER,
    ) -> Bench:
        oracle = stack.enter_context(OracleProcess(self.catalog_folder, build, oracle_kind))
        offset = self.noon(self.today - self.days_lived) - time.time()
        site = self.installation or stack.enter_context(
            own_installation(self.catalog_folder, settings, offset, build)
        )
        if not build:
            self.setup["build"] = site.build_kind()
        bench = Bench(name, site, oracle)
        if not site.own:
            stack.enter_context(undone_by(bench.close_accounts))
        return bench

    def start_builds(self, stack: contextlib.ExitStack) -> list[Bench]:
        """Ours comes first."""
        others = [self.against] if self.against else []
        return [self.start(stack), *(self.start(stack, it.name, it) for it in others)]

    def noon(self, day: int) -> int:
        """Our own workers live at noon, so that no midnight comes unasked."""
        return self.catalog.calendar.midnight_ms(day) // 1000 + 43_200

    def go_to(self, bench: Bench, day: int, sims: int) -> int:
        """Returns the day's first stamp, which is the same for every bench."""
        bench.site.move_clock(self.noon(day) - time.time())
        behind = _STAMPS_OF_FEW_BEHIND_SECONDS if sims < _FEW_SIMS else _STAMPS_BEHIND_SECONDS
        return self.noon(day) - behind

    def population(self, sims: int) -> Population:
        return make_population(self.catalog, sims, self.first_number, self.today, self.seed)

    def populate(self, bench: Bench, population: Population, share: float | None = None) -> None:
        """On our own servers the accounts have lived through a period, as real ones have."""
        sims = len(population.members)
        tell(f"{bench.name}: opening accounts for {sims:,} SIMs")
        bench.open_accounts(population.openings)
        if bench.site.own:
            bench.traffic = Traffic(population.members, self.seed)
            stamp = self.go_to(bench, self.today - self.days_lived, sims)
            bench.send(bench.traffic.period_so_far(stamp, share=0.3))
            stamp = self.go_to(bench, self.today, sims)
        else:
            # An operator's installation remembers the sessions of earlier runs.
            bench.traffic = Traffic(population.members, self.seed, f"{random.getrandbits(32):08x}")
            stamp = int(time.time()) - _STAMPS_BEHIND_SECONDS
        bench.send(bench.traffic.period_so_far(stamp, share))

    def in_turns(
        self,
        title: str,
        benches: Sequence[Bench],
        prepare: Callable[[Bench], Run],
        baselines: dict[str, Run] | None = None,
    ) -> Runs:
        def prepare_turn(turn: int) -> dict[str, Run]:
            tell(f"{title}: turn {turn + 1} of {self.turns}")
            runs: dict[str, Run] = {}
            together(benches, lambda bench: runs.update({bench.name: prepare(bench)}))
            together(benches, Bench.settle)
            return {bench.name: runs[bench.name] for bench in benches} | (baselines or {})

        return take_turns(self.turns, prepare_turn)


def verify(benches: Sequence[Bench]) -> None:
    tell("checking every total and retained decision against the replay")
    together(benches, Bench.verify)
