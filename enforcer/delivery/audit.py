"""Compares the decisions that a broker retains with Redis, after either may have lost something.

- A broker that has crashed retains old decisions or none. The current ones are sent again.
- A Redis that has crashed, failed over or been restored may lack a decision that was sent. A
  gateway applies the highest version, so the current speed is issued anew under a higher one.
- If the broker does not let us read, every SIM's decision is taken to be lost.

Stored SIMs are looked up by number, a page at a time, so no queue or memory needs to hold them all.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncGenerator, Awaitable, Callable, Collection, Mapping
from typing import Protocol

from enforcer.delivery.backlog import OutboxBacklog
from enforcer.delivery.losses import Loss, Losses
from enforcer.delivery.reissuing import compare_with_redis, stored_sims, supersede
from enforcer.delivery.retrying import keep_trying
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import Decision
from enforcer.store.records import FORMAT_BYTE

_POLL_SECONDS = 1.0
_LEASE_MS = 5000  # only saves work: two audits at once do no harm
_OLDEST_SAVE_MS = 7 * 86_400_000
_SIMS_IN_PAGE = 1000
_REST_SECONDS_A_SIM = 20e-6  # leaves most of the time to reports
_log = logging.getLogger(__name__)

Decisions = Mapping[str, Decision | None]  # by number


class Retained(Protocol):
    def listing(self) -> AsyncGenerator[list[Decision], None]:
        """It may be far from complete."""

    async def look_up(self, numbers: Collection[str]) -> dict[str, Decision] | None:
        """None if it is refused. A refusal may also look as if nothing were retained."""


class Retaining(Protocol):
    """An output that keeps each number's last decision for gateways to read."""

    name: str
    retained: Retained

    def connections(self) -> int:
        """How many it has made."""

    def last_retained(self) -> str | None:
        """A number whose decision the broker has taken on the present connection."""


class Audit:
    def __init__(
        self, ledger: Ledger, output: Retaining, send: Callable[[Decisions], Awaitable[None]]
    ) -> None:
        """`send` takes None for a number's current decision."""
        self.losses = Losses(ledger, output.name, output.connections)
        self._ledger = ledger
        self._output = output
        self._send = send
        self._lease_key = ledger.keys[0].audit(output.name) + ":lease"
        self._repairs = ledger.metrics.counter(
            "decision_repairs", "Retained decisions put right, by who had lost one", "lost_by"
        )

    async def run(self) -> None:
        self.losses.note_break()
        while True:
            loss = await self.losses.unaudited()
            await self.losses.count_sendings()
            if loss and await self._lease("NX"):
                renewing = asyncio.create_task(keep_trying("holding the audit", self._keep_lease))
                try:
                    await self._audit(loss)
                finally:
                    renewing.cancel()
                await self.losses.note_audited(loss)
                await self._ledger.link.run([(0, ("DEL", self._lease_key))])
            await asyncio.sleep(_POLL_SECONDS)

    async def before_overwriting(self, numbers: Collection[str]) -> None:
        """An outbox entry from before a restore would hide the higher version that was lost."""
        loss = await self.losses.unaudited()
        if loss and loss.by_redis:
            retained = await self._output.retained.look_up(numbers)
            if retained is None:
                await self._renew(numbers, self._ledger.now_ms())
            else:
                await self._outrank(retained.values())

    async def _lease(self, *condition: str) -> bool:
        lease = ("SET", self._lease_key, FORMAT_BYTE, "PX", _LEASE_MS, *condition)
        return bool((await self._ledger.link.run([(0, lease)]))[0])

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self._lease("XX")
            await self.losses.count_sendings()

    async def _audit(self, loss: Loss) -> None:
        ledger = self._ledger
        calls = ((at, ("EXISTS", keys.names)) for at, keys in enumerate(ledger.keys))
        if not any(await ledger.link.run(calls)):
            return  # an empty Redis is new or a mistake, and no reason to lift every limit
        started_ms = ledger.now_ms()
        if not (can_read := await self._can_read()):
            _log.warning("the broker does not show its retained decisions; sending all again")
            await asyncio.sleep(1)  # so that any later decision is above what `_renew` sends
        elif loss.first_shard == 0 and (loss.by_redis or await self._has_erased_lately()):
            async with contextlib.aclosing(self._output.retained.listing()) as pages:
                async for listed in pages:
                    await self._outrank(listed)
                    await asyncio.sleep(len(listed) * _REST_SECONDS_A_SIM)
        count = 0
        async for stored, shards in self._pages(loss):
            if not (can_read and await self._compare(stored, shards)):
                if loss.by_redis:
                    await self._renew(stored, started_ms)
                else:
                    await self._send(dict.fromkeys(stored))
            await self.losses.note_progress(loss, max(shards))
            count += len(stored)
        _log.info("checked the retained decisions of %d SIMs", count)

    async def _has_erased_lately(self) -> bool:
        """A broker that starts from its last save retains again what was cleared after it."""
        erased_ms = await self._ledger.erasures.highest_version()
        return self._ledger.now_ms() - erased_ms < _OLDEST_SAVE_MS

    async def _pages(self, loss: Loss) -> AsyncGenerator[tuple[Decisions, set[int]], None]:
        """A SIM with no decision can have been sent one only if Redis has lost it."""
        page: dict[str, Decision | None] = {}
        shards: set[int] = set()
        # Whoever uses a damaged record reports it.
        async for shard, sims, _, _ in stored_sims(self._ledger, loss.first_shard):
            for sim in sims:
                if sim.decision or loss.by_redis:
                    page[sim.number] = sim.decision
                    shards.add(shard)
                if len(page) == _SIMS_IN_PAGE:
                    yield page, shards
                    page, shards = {}, set()
            await asyncio.sleep(len(sims) * _REST_SECONDS_A_SIM)
        if page:
            yield page, shards

    async def _can_read(self) -> bool:
        """Mosquitto grants a subscription that its ACL forbids, and then sends nothing. So this
        asks for a decision that must be there."""
        look_up = self._output.retained.look_up
        witness = self._output.last_retained()
        if witness and await look_up([witness]):
            return True
        async for shard, sims, _, _ in stored_sims(self._ledger):
            if number := next((sim.number for sim in sims if sim.decision), None):
                waiting = await OutboxBacklog(self._ledger).waiting(self._output.name, [shard])
                if await look_up([number]):
                    return True
                await self._send({number: None})
                if not await look_up([number]):
                    return False
                self._count_lost_by_broker([number], waiting)
                return True
            await asyncio.sleep(len(sims) * _REST_SECONDS_A_SIM)
        return witness is None

    async def _compare(self, stored: Decisions, shards: set[int]) -> bool:
        """Returns False if the broker refuses to answer."""
        # In this order, a stored decision that is not waiting has reached the broker before we ask.
        waiting = await OutboxBacklog(self._ledger).waiting(self._output.name, shards)
        retained = await self._output.retained.look_up(stored)
        if retained is None:
            return False
        behind, ahead = [], []
        for number, ours in stored.items():
            theirs = retained.get(number)
            if ours and (theirs is None or theirs.version < ours.version):
                behind.append(number)
            elif theirs and not (ours and _is_same(ours, theirs)):
                ahead.append(theirs)
        await self._outrank(ahead)
        await self._send({number: None for number in behind if number not in (waiting or ())})
        self._count_lost_by_broker(behind, waiting)
        return True

    def _count_lost_by_broker(self, missing: list[str], waiting: set[str] | None) -> None:
        if waiting is not None and (lost := set(missing) - waiting):
            self._repairs.labels("broker").inc(len(lost))

    async def _outrank(self, retained: Collection[Decision]) -> None:
        """Supersedes those of these decisions that Redis has lost, and clears erased numbers'."""
        _, erased, (committed, releases) = await compare_with_redis(self._ledger, retained)
        await self._send({each.subscriber: each for each in releases} | dict.fromkeys(erased))
        if count := committed + len(releases):
            self._repairs.labels("redis").inc(count)

    async def _renew(self, numbers: Collection[str], noticed_ms: int) -> None:
        """Versions follow the clock, so none that was lost is above the time we noticed it."""
        _, releases = await supersede(self._ledger, dict.fromkeys(numbers, noticed_ms))
        await self._send({each.subscriber: each for each in releases})


def _is_same(ours: Decision, theirs: Decision) -> bool:
    return ours.version == theirs.version and ours.speed == theirs.speed
