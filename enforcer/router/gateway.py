"""The gateway's loops: keep the table, watch the file, stay subscribed, and report.

None waits for the broker on another's behalf, so limits end on time and counting goes on while it
is away.
"""

import asyncio
import logging
import secrets
import time

import msgspec

from enforcer.bus.broker import Broker, BrokerUnavailable, Outgoing
from enforcer.bus.client import Client
from enforcer.bus.topics import Topics
from enforcer.errors import EnforcerError
from enforcer.router.feed import Feed
from enforcer.router.metrics import Metrics
from enforcer.router.router import Router, now_ms
from enforcer.router.subscribers import SubscribersFile
from enforcer.router.table import TableError
from enforcer.waiting import wait_at_most

_REPORTS_IN_ARRAY = 500  # under 100 KB, which every broker takes
_TICK_SECONDS = 0.25
_LAST_REPORT_SECONDS = 5
_RECONNECT_SECONDS = 1
_log = logging.getLogger(__name__)


class Gateway:
    def __init__(
        self, router: Router, broker: Broker, topics: Topics, name: str, metrics: Metrics
    ) -> None:
        self._router = router
        # We keep no session on the broker, and two routers of one name must not end each other's.
        self._client = Client(broker, f"router-{secrets.token_hex(6)}", persistent=False)
        self._topics = topics
        self._name = name
        self._metrics = metrics
        self._table_lock = asyncio.Lock()  # held while the table is updated
        self._table_due = asyncio.Event()
        self._report_due = asyncio.Event()

    async def run(
        self, file: SubscribersFile, interval_seconds: float, stop: asyncio.Event
    ) -> None:
        had_table = await self._router.take_over()
        await self._read(file, must=not had_table)
        await self._router.update_table()
        self._metrics.table_ok.set(1)
        _log.info("gateway %s is running", self._name)
        async with asyncio.TaskGroup() as group:
            loops = [
                group.create_task(self._keep_table()),
                group.create_task(self._watch(file)),
                group.create_task(self._stay_subscribed()),
                group.create_task(self._keep_reporting(interval_seconds)),
            ]
            await stop.wait()
            async with self._table_lock:
                for loop in loops:
                    loop.cancel()
        if cause := await self._report_last():
            _log.warning("the table keeps the latest bytes for the next start: %s", cause)

    async def end_sessions(self) -> None:
        """Before the table is removed. Raises EnforcerError if that would lose bytes."""
        if await self._router.take_over():
            self._router.assign({})
            await self._router.update_table()
            if self._router.sessions.by_id and (cause := await self._report_last()):
                raise EnforcerError(
                    f"the limits are lifted, but the table stays with unreported bytes: {cause}; "
                    "try again, or leave out --name to give them up"
                )

    async def _keep_table(self) -> None:
        while True:
            await wait_at_most(self._table_due, _TICK_SECONDS)
            self._table_due.clear()
            try:
                async with self._table_lock:
                    if await self._router.update_table():
                        self._report_due.set()
                self._metrics.table_ok.set(1)
            except TableError as error:
                self._metrics.table_ok.set(0)
                _log.error("%s", error)

    def _note_change(self) -> None:
        self._router.changed = True
        self._table_due.set()

    async def _watch(self, file: SubscribersFile) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            if file.has_changed() and await self._read(file):
                self._note_change()

    async def _read(self, file: SubscribersFile, must: bool = False) -> bool:
        try:
            owners = await asyncio.to_thread(file.read)
        except EnforcerError as error:
            if must:
                raise
            self._metrics.file_ok.set(0)
            _log.error("the addresses stay as they were: %s", error)
            return False
        async with self._table_lock:
            self._router.assign(owners)
        self._metrics.file_ok.set(1)
        _log.info("read %d addresses from %s", len(owners), file.path)
        return True

    async def _stay_subscribed(self) -> None:
        while True:
            try:
                connection = await self._client.connection()
                self._router.sessions.doubt_broker()
                self._report_due.set()
                decisions = self._router.decisions
                feed = Feed(connection, self._topics, decisions, self._metrics, self._note_change)
                async with asyncio.TaskGroup() as group:
                    group.create_task(feed.receive())
                    group.create_task(feed.subscribe())
            except* BrokerUnavailable as errors:
                _log.warning("limits stay and counting goes on: %s", errors.exceptions[0])
            self._metrics.connected.set(0)
            await self._client.close()
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _keep_reporting(self, interval_seconds: float) -> None:
        began = time.monotonic()
        while True:
            await wait_at_most(self._report_due, began + interval_seconds - time.monotonic())
            self._report_due.clear()
            began = time.monotonic()
            try:
                await self._report()
            except (BrokerUnavailable, TableError) as error:
                self._metrics.rounds.labels("failed").inc()
                if self._client.connected:
                    _log.error("the reports are kept for the next round: %s", error)

    async def _report(self) -> bool:
        """Every session, busy or not, so that no round depends on an earlier one's arrival."""
        sessions = self._router.sessions
        await self._router.read_counters()
        now, ended = now_ms(), sessions.ended()
        reports = [session.report(now) for session in sessions.by_id.values()]
        topic = self._topics.usage(self._name)
        arrays = [
            Outgoing(topic, msgspec.json.encode(reports[at : at + _REPORTS_IN_ARRAY]))
            for at in range(0, len(reports), _REPORTS_IN_ARRAY)
        ]
        connection = self._client.present_connection()
        unheard = connection.unheard
        await connection.publish(arrays)
        if connection.unheard > unheard:
            self._metrics.rounds.labels("unheard").inc()
            _log.warning("no worker is subscribed to %s; the next round makes up for it", topic)
            return False
        self._metrics.rounds.labels("sent").inc()
        if sessions.note_taken(ended, time.monotonic()):
            self._note_change()
        return True

    async def _report_last(self) -> str | None:
        """Returns the cause if it fails."""
        try:
            async with asyncio.timeout(_LAST_REPORT_SECONDS):
                await self._client.connection()
                return None if await self._report() else "no worker is subscribed"
        except (BrokerUnavailable, TableError, TimeoutError) as error:
            return str(error) or "the broker does not answer"
        finally:
            await self._client.close()
