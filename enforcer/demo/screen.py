"""A live table on a terminal, and plain lines anywhere else."""

from collections import deque
from types import TracebackType

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from enforcer.catalog.units import size_text, speed_text
from enforcer.wire.views import Status

_EVENTS_SHOWN = 9


class Screen:
    def __init__(self) -> None:
        self.statuses: dict[str, Status] = {}
        self.speeds_bps: dict[str, int] = {}  # as heard from the broker
        self._events: deque[str] = deque(maxlen=_EVENTS_SHOWN)
        console = Console(markup=False, highlight=False)
        self._live = Live(console=console, auto_refresh=False) if console.is_terminal else None

    def __enter__(self) -> "Screen":
        if self._live:
            self._live.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._live:
            self._live.stop()

    def tell(self, event: str) -> None:
        self._events.append(event)
        if self._live:
            self.draw()
        else:
            print(event, flush=True)

    def draw(self) -> None:
        if self._live:
            self._live.update(Group(self._table(), *map(Text, self._events)), refresh=True)

    def _table(self) -> Table:
        headings = ("SIM", "Plan", "Radio", "Allowance", "Left", "Speed")
        table = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False)
        for number, status in self.statuses.items():
            size = sum(bucket.size for bucket in status.period.buckets)
            left = sum(max(0, bucket.size - bucket.used) for bucket in status.period.buckets)
            speed_bps = self.speeds_bps.get(number, 0)
            colour = "green" if not speed_bps else "yellow" if speed_bps > 100_000 else "red"
            table.add_row(
                number,
                status.plan,
                status.rat,
                ProgressBar(size, left, width=10, complete_style=colour, finished_style=colour),
                size_text(left).rjust(9),
                Text(speed_words(speed_bps).ljust(11), style=f"bold {colour}"),
            )
        return table


def speed_words(speed_bps: int) -> str:
    return speed_text(speed_bps) if speed_bps else "unthrottled"
