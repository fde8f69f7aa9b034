"""Two workers with their servers, and the ways between them."""

import contextlib
import threading
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from enforcer.addresses import free_port
from loadtest.faults.clocks import TOLERANCE_SECONDS, RunClock
from loadtest.faults.diameter import diameter_settings
from loadtest.faults.gateway import SAVE_SECONDS
from loadtest.faults.offers import Offers
from loadtest.faults.proxy import Proxy
from loadtest.faults.radius import Nas
from loadtest.faults.sabotage import Sabotage
from loadtest.faults.stores import STORES, Layout
from loadtest.faults.watching import Broken, restart, wait_until
from loadtest.servers import (
    CHILD_ENVIRONMENT,
    PYTHON,
    Mosquitto,
    WorkerProcess,
)

_OUR_LAUNCHER = ["-m", "loadtest.faults.launcher"]
_OLD_LAUNCHER = [str(Path(__file__).with_name("launcher.py"))]
# As variables, which an earlier release passes over. A long fault outlasts the takeover's wait.
_SETTINGS = {
    "ENFORCER_CLOCK_TOLERANCE_SECONDS": str(TOLERANCE_SECONDS),
    "ENFORCER_TAKEOVER_SECONDS": "4",
}


class Site:
    def __init__(
        self,
        folder: Path,
        stack: contextlib.ExitStack,
        layout: Layout,
        tls: bool,
        old_build: Path | None,
        seed: int,
    ) -> None:
        self.folder = folder
        self.layout = layout
        self.is_upgrading = old_build is not None  # until the run has seen it through
        self.counts: Counter[str] = Counter()
        (folder / "replays").mkdir()
        self._journal = stack.enter_context((folder / "journal.log").open("w", buffering=1))
        self._writing = threading.Lock()
        self.offers = Offers(folder / "catalog", old_build)
        self.clock = RunClock(self.offers.catalog.calendar)
        self.nas = Nas(self.note, self.counts, seed)
        self.store = STORES[layout](folder / "redis", stack, tls)
        saving = f"autosave_interval {SAVE_SECONDS}"
        self.broker = stack.enter_context(Mosquitto(folder / "mosquitto", saving))
        self.workers: list[WorkerProcess] = []
        self.to_redis: list[Proxy] = []
        self.to_broker: list[Proxy] = []
        self.to_diameter: list[Proxy] = []
        self.worker_clocks = [self.clock.for_worker(folder / f"w{at}.clock") for at in (1, 2)]
        self._stack = stack
        for at in range(2):
            self._add_worker(at, old_build)

    def _add_worker(self, at: int, build: Path | None) -> None:
        enter, name, redis_url = self._stack.enter_context, f"w{at + 1}", self.store.url
        if self.layout == Layout.SINGLE:
            address, _, port = redis_url.rpartition(":")
            self.to_redis.append(enter(Proxy(int(port))))
            redis_url = f"{address}:{self.to_redis[-1].port}"
        self.to_broker.append(enter(Proxy(self.broker.port)))
        self.to_diameter.append(enter(Proxy(diameter_port := free_port())))
        (settings := self.folder / f"{name}.toml").write_text(
            self.store.settings + self.nas.settings(at) + diameter_settings(diameter_port)
        )
        flags = ["--redis", redis_url, "--mqtt", f"mqtt://127.0.0.1:{self.to_broker[-1].port}"]
        flags += ["--config", str(settings), "--catalog", str(self.offers.folder)]
        self.workers.append(WorkerProcess(self.folder / name, flags, _SETTINGS, build=build))

    def note(self, event: str) -> None:
        """By the clock of the workers' logs."""
        with self._writing:
            moment = datetime.fromtimestamp(self.clock.exactly(), UTC)
            print(f"{moment:%FT%T.%f}"[:-3], event, file=self._journal)

    def launch(self, sabotages: Sequence[Sabotage]) -> None:
        launcher = _OLD_LAUNCHER if self.is_upgrading else _OUR_LAUNCHER
        for worker in self.workers:
            self._launch_by(worker, launcher, sabotages)
            worker.start(wait=False)
            self._stack.push(worker)
        self._await_workers()

    def _launch_by(
        self, worker: WorkerProcess, launcher: list[str], sabotages: Sequence[Sabotage] = ()
    ) -> None:
        clock = self.worker_clocks[self.workers.index(worker)]
        serve = worker.command[worker.command.index("serve") :]
        worker.command = [*PYTHON, *launcher, str(clock.path), " ".join(sabotages), *serve]

    def start_workers(self) -> None:
        for worker in self.workers:
            restart(worker, wait=False)
        self._await_workers()

    def upgrade(self) -> None:
        """As docs/operations.md has it: the first new worker holds back until the old have gone."""
        for worker in self.workers:
            if worker.stop() != 0:
                raise Broken(f"an old worker did not stop cleanly: {worker.log[-3000:]}")
            worker.environment["PYTHONPATH"] = CHILD_ENVIRONMENT["PYTHONPATH"]
            self._launch_by(worker, _OUR_LAUNCHER)
            restart(worker, wait=False)
            if worker is self.workers[0]:
                wait_until(
                    lambda: self._says(self.workers[0], "waiting for the workers"), "its wait"
                )
        self._await_workers()

    def _await_workers(self) -> None:
        wait_until(lambda: all(self._says(it, "is running") for it in self.workers), "the workers")

    def _says(self, worker: WorkerProcess, text: str) -> bool:
        _require(worker)
        return text in worker.log

    def require_workers(self) -> None:
        for worker in self.workers:
            _require(worker)


def _require(worker: WorkerProcess) -> None:
    if not worker.running:
        raise Broken(f"a worker has stopped by itself: {worker.log[-3000:]}")
