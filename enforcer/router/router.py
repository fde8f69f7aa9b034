"""What the table should hold, and keeping it so. It knows nothing of the broker."""

import asyncio
import logging
import math
import time

from enforcer.router import ruleset
from enforcer.router.decisions import Decisions
from enforcer.router.metrics import Metrics
from enforcer.router.sessions import Sessions
from enforcer.router.subscribers import Owners
from enforcer.router.table import Table, TableError

_SHARE_OF_TIME_FOR_READING = 0.1  # a firewall that keeps changing must not hold up decisions
_log = logging.getLogger(__name__)


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Router:
    """Its coroutines raise TableError."""

    def __init__(self, table: Table, metrics: Metrics) -> None:
        self.owners: Owners = {}
        self.sessions = Sessions()
        self.decisions = Decisions()
        self.changed = True  # since the table was written
        self._table = table
        self._metrics = metrics
        self._needs_reading = False
        self._may_read_at = 0.0
        self._written_ms = 0
        self._next_until_ms = math.inf

    async def take_over(self) -> bool:
        """Learns what an earlier process left. Returns whether there was a table."""
        contents, intact = await asyncio.to_thread(self._table.read)
        self.assign(ruleset.owners_in(contents))
        self.decisions.latest = ruleset.decisions_in(contents)
        if intact:
            self.sessions = Sessions(ruleset.sessions_in(contents))
        elif contents.counters:
            _log.warning("the table's counters were reset or loaded from a file, and are dropped")
        self._needs_reading = not intact
        return intact or bool(contents.counters)

    def assign(self, owners: Owners) -> None:
        self.owners = owners
        self.decisions.listed = set(owners.values())
        self.changed = True

    async def update_table(self) -> bool:
        """One call at a time. Returns whether a session began or ended."""
        may_look = time.monotonic() >= self._may_read_at
        if self._needs_reading or (may_look and not self._table.is_as_we_left_it()):
            await self._read_table()
        # A clock that is set back may have ended limits too soon.
        if not self.changed and self._written_ms <= now_ms() < self._next_until_ms:
            return False
        self.changed, now = False, now_ms()
        sessions_changed = self.sessions.follow(self.decisions.listed, now)
        decisions = self.decisions.of_listed()
        contents = ruleset.contents_for(self.owners, self.sessions.by_id.values(), decisions, now)
        news = self.decisions.news
        try:
            await asyncio.to_thread(self._table.write, contents)
        except TableError:
            self._needs_reading = True
            raise
        ends_ms = [each.until_ms or math.inf for each in decisions.values() if each.limits_at(now)]
        self._written_ms, self._next_until_ms = now, min(ends_ms, default=math.inf)
        self.decisions.news -= news
        self._metrics.applied.inc(news)
        self._metrics.addresses.set(len(self.owners))
        self._metrics.sims.set(len(self.decisions.listed))
        self._metrics.limited_sims.set(len(ends_ms))
        self._metrics.ended_sessions.set(len(self.sessions.ended()))
        return sessions_changed

    async def read_counters(self) -> None:
        """It may run beside `update_table`, so that no decision waits for a round of reports."""
        if counters := await asyncio.to_thread(self._table.counters):
            self._take_counts(counters)
        else:
            self._needs_reading = True

    async def _read_table(self) -> None:
        began, self._needs_reading, self.changed = time.monotonic(), True, True
        contents, intact = await asyncio.to_thread(self._table.read)
        if intact:
            self._take_counts(contents.counters)
        else:
            # What we last read of them goes into the new table, until it is surely reported.
            if self.sessions.follow((), now_ms()):
                self._metrics.rebuilds.inc()
                _log.warning("the table was removed, replaced or reset; new sessions begin")
            await asyncio.to_thread(self._table.make_anew)
        self._needs_reading = False
        self._may_read_at = began + (time.monotonic() - began) / _SHARE_OF_TIME_FOR_READING

    def _take_counts(self, counters: dict[str, int]) -> None:
        up_bytes = down_bytes = 0
        for session in self.sessions.by_id.values():
            up, down = ruleset.counter_names(session)
            more_up = max(0, counters.get(up, 0) - session.up_bytes)
            more_down = max(0, counters.get(down, 0) - session.down_bytes)
            session.up_bytes += more_up
            session.down_bytes += more_down
            up_bytes += more_up
            down_bytes += more_down
        self._metrics.bytes.labels("up").inc(up_bytes)
        self._metrics.bytes.labels("down").inc(down_bytes)
