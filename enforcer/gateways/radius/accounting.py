"""Commits accounting in batches, and answers each request after its commit.

A batch is whatever arrived during the one before it. While Redis is away the requests wait, up to
a bound, so that even one whose gateway has given up on it is counted in the end.
"""

import asyncio
from functools import partial

from enforcer.delivery.retrying import keep_trying
from enforcer.gateways.radius.batches import (
    Batch,
    batches_of,
    index_entries,
    irregular,
    is_unreadable,
    may_answer_early,
)
from enforcer.gateways.radius.health import count_irregular, count_requests
from enforcer.gateways.radius.listener import Listener
from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.placement import place_the_rest
from enforcer.gateways.radius.reboots import Reboots
from enforcer.gateways.radius.requests import OFF, ON, Request
from enforcer.gateways.radius.sessions import RadiusSession
from enforcer.gateways.radius.status_server import StatusServer
from enforcer.gateways.sessions.finder import Finder
from enforcer.pipeline.ledger import Ledger

_MOST_WAITING = 20_000
_MOST_IN_BATCH = 2000
_ANSWER_EARLY_AFTER_US = 1_000_000  # accel-ppp ends a session after three seconds
_STUCK_US = 5_000_000
_WATCH_SECONDS = 0.25


class _VoidStamps(Exception):
    """Some waiting requests were stamped by a clock that has turned out to be wrong."""

    def __init__(self, stamps_us: range) -> None:
        self.stamps_us = stamps_us


class Accounting:
    def __init__(
        self,
        ledger: Ledger,
        listener: Listener,
        finder: Finder[RadiusSession],
        metrics: RadiusMetrics,
    ) -> None:
        self._ledger = ledger
        self._listener = listener
        self._finder = finder
        self._metrics = metrics
        self._reboots = Reboots(ledger, finder)
        self._status_server = StatusServer(ledger, listener, partial(self._has_waited, _STUCK_US))
        self._waiting: list[Request] = []  # the batch in hand is at the front
        self._arrived = asyncio.Event()
        self._idle = asyncio.Event()
        self._idle.set()
        self.listening = False

    async def run(self) -> None:
        asyncio.get_running_loop().add_reader(self._listener.socket, self._take_in)
        self.listening = True
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._work())
                tasks.create_task(self._watch())
                tasks.create_task(self._status_server.run())
                tasks.create_task(keep_trying("closing RADIUS sessions", self._reboots.run))
        finally:
            self._stop_listening()

    async def finish(self) -> None:
        self._stop_listening()
        await self._idle.wait()

    def _stop_listening(self) -> None:
        if self.listening:
            self.listening = False
            asyncio.get_running_loop().remove_reader(self._listener.socket)

    def _take_in(self) -> None:
        requests, status_servers = self._listener.receive(self._ledger.catalog)
        if status_servers:
            self._status_server.take(status_servers)
        room = _MOST_WAITING - len(self._waiting)
        for request in requests[room:]:
            detail = "too many requests are waiting for Redis"
            self._metrics.drop(request.dialect.name, "overloaded", request.sender, detail)
            self._answer_early([request])
        if requests:
            self._waiting += requests[:room]
            self._idle.clear()
            self._arrived.set()

    def _answer(self, requests: list[Request]) -> None:
        self._listener.answer(requests)
        self._metrics.answer_seconds.observe(self._ledger.clock() - requests[0].arrived_us / 1e6)

    async def _work(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await self._arrived.wait()
            while requests := self._waiting[:_MOST_IN_BATCH]:
                try:
                    with self._ledger.stalls.batch_in_hand("radius"):
                        await self._commit(requests)
                except _VoidStamps as void:  # their gateways send them again, or later counters
                    self._waiting = [r for r in self._waiting if r.arrived_us not in void.stamps_us]
                    continue
                del self._waiting[: len(requests)]
                if self._waiting:
                    # Two turns of the loop let the next commit leave first, so that Redis works
                    # on it while we send these answers.
                    loop.call_soon(loop.call_soon, self._answer, requests)
                else:
                    self._answer(requests)
            self._arrived.clear()
            self._idle.set()

    async def _commit(self, requests: list[Request]) -> None:
        batches = batches_of(requests)
        for batch in batches:
            await keep_trying("committing RADIUS accounting", partial(self._store, batch))
        count_requests(self._metrics, requests, batches)
        for batch in batches:
            for request, job in irregular(batch):
                count_irregular(self._metrics, request, job)
                if is_unreadable(job) and not may_answer_early(request):
                    request.answered = True  # it gets no answer, so its gateway sends it again
        if reboots := [request for request in requests if request.status in (ON, OFF)]:
            self._listener.answer([each for each in requests if each.status not in (ON, OFF)])
            await keep_trying("noting a gateway's restart", partial(self._reboots.note, reboots))

    async def _store(self, batch: Batch) -> None:
        void = self._ledger.clock_guard.void_stamps_us()
        if void and any(each.arrived_us in void for each in self._waiting):
            raise _VoidStamps(void)
        await self._ledger.run(batch.jobs)
        await self._finder.index.write(index_entries(batch.jobs))
        await place_the_rest(self._ledger, self._finder, batch)

    def _has_waited(self, length_us: int) -> bool:
        due_us = self._ledger.clock() * 1e6 - length_us
        return bool(self._waiting) and self._waiting[0].arrived_us <= due_us

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if self._has_waited(_ANSWER_EARLY_AFTER_US):
                self._answer_early(self._waiting)

    def _answer_early(self, requests: list[Request]) -> None:
        early = [each for each in requests if not each.answered and may_answer_early(each)]
        for request in early:
            self._metrics.count_early_answer(request.dialect.name)
        self._listener.answer(early)
