"""The run's clock, which leaps through the days, and each worker's copy of it.

Redis keeps the real time. So the workers' tolerance covers all leaps, and a wrong clock is further
out than that.
"""

import mmap
import time
from pathlib import Path

from enforcer.catalog.days import Calendar

TOLERANCE_SECONDS = 1000 * 86_400

# Minutes of the day. The run stays clear of the offers' edges, and of the nine minutes after one in
# which Diameter usage belongs before it. No pass of two hours ends between two leaps.
_STOPS = (10, 4 * 60 + 10, 12 * 60 + 10, 21 * 60 + 10)


class WorkerClock:
    """The offset that `launcher.py` adds to a worker's time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.write_bytes(bytes(8))
        with path.open("r+b") as file:
            self._offset = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def move(self, seconds: int) -> None:
        self._offset[0] += seconds


class RunClock:
    """It begins in the evening, so that the first leap passes a midnight."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self._offset = 0
        self._workers: list[WorkerClock] = []
        self._move_to(calendar.wall_clock_ms(self.today() + 1, _STOPS[-1]) // 1000)

    def __call__(self) -> int:
        return int(self.exactly())

    def exactly(self) -> float:
        return time.time() + self._offset

    def today(self) -> int:
        return self.calendar.day_of(1000 * self())

    def for_worker(self, path: Path) -> WorkerClock:
        self._workers.append(WorkerClock(path))
        self._workers[-1].move(self._offset)
        return self._workers[-1]

    def next_stop(self) -> int:
        now, today = self(), self.today()
        stops = (
            self.calendar.wall_clock_ms(day, at) for day in (today, today + 1) for at in _STOPS
        )
        return next(stop_ms // 1000 for stop_ms in stops if stop_ms // 1000 > now)

    def leap(self) -> None:
        self._move_to(self.next_stop())

    def _move_to(self, moment: int) -> None:
        seconds = moment - self()
        self._offset += seconds
        for worker in self._workers:
            worker.move(seconds)
