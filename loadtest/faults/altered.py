"""`enforcer` with a clock of its own, which may run fast. The arguments are a Clock's fields."""

import sys
import time
from dataclasses import astuple, dataclass
from functools import partial

from loadtest.servers import PYTHON, WorkerProcess


@dataclass
class Clock:
    real_start: float
    start: float
    speed: float = 1

    def __call__(self) -> float:
        return self.start + (time.time() - self.real_start) * self.speed


def alter(worker: WorkerProcess, clock: Clock) -> WorkerProcess:
    """Holds from the worker's next start."""
    serve = worker.command[worker.command.index("serve") :]
    worker.command = [*PYTHON, "-m", "loadtest.faults.altered", *map(str, astuple(clock)), *serve]
    return worker


def _main() -> None:
    from enforcer.cli.main import main
    from enforcer.web import serving

    clock = Clock(*map(float, sys.argv[1:4]))
    del sys.argv[1:4]
    serving.serve = partial(serving.serve, clock=clock)
    main()


if __name__ == "__main__":
    _main()
