"""Compares the decisions that a broker retains with Redis, after either may have lost something.

- A broker that has crashed retains old decisions or none. The current ones are sent again.
- A Redis that has crashed, failed over or been restored may lack a decision that was sent. A
  gateway applies the highest version, so the current speed is issued anew under a higher one.

That an audit is owed is kept in Redis, so it outlives the worker that noticed.
"""

import asyncio
import contextlib
import logging
import os
import re
from collections.abc import AsyncGenerator, Sequence
from functools import partial
from typing import Protocol

from enforcer.catalog.units import FULL_SPEED
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.reissuing import reissue, stored_sims
from enforcer.rating.events import Decision
from enforcer.store.directory import Place
from enforcer.store.records import FORMAT_BYTE

_POLL_SECONDS = 1.0
_LEASE_SECONDS = 5  # only saves work: two audits at once do no harm
_log = logging.getLogger(__name__)


class Retaining(Protocol):
    """An output that keeps each number's last decision for gateways to read."""

    name: str

    def reconnections(self) -> int: ...

    def retained(self) -> AsyncGenerator[list[Decision], None]: ...

    async def send(self, messages: Sequence[Decision]) -> None: ...


class Audit:
    def __init__(self, ledger: Ledger, output: Retaining) -> None:
        self._ledger = ledger
        self._output = output
        self._key = ledger.keys[0].audit(output.name)
        self._reconnections = 0
        self._repairs = ledger.metrics.counter(
            "decision_repairs", "Retained decisions put right, by who had lost one", "lost_by"
        )

    async def run(self) -> None:
        link = self._ledger.link
        while True:
            if (reconnections := self._output.reconnections()) != self._reconnections:
                await link.run([(0, ("HSET", self._key, "asked", FORMAT_BYTE + os.urandom(8)))])
                self._reconnections = reconnections
            [[asked, done]] = await link.run([(0, ("HMGET", self._key, "asked", "done"))])
            owed = b"".join([asked or FORMAT_BYTE, *await self._redis_lives()])
            if done != owed and await self._lease("NX"):
                await self._compare()
                await link.run(
                    [(0, ("HSET", self._key, "done", owed)), (0, ("DEL", self._key + ":lease"))]
                )
            await asyncio.sleep(_POLL_SECONDS)

    async def _redis_lives(self) -> list[bytes]:
        """A server makes up a new run id whenever it starts."""
        link = self._ledger.link
        infos = await link.run((at, ("INFO", "server")) for at in await link.one_shard_a_node())
        return sorted(re.findall(rb"run_id:(\w+)", b"\n".join(infos)))

    async def _lease(self, *condition: str) -> bool:
        lease = ("SET", self._key + ":lease", FORMAT_BYTE, "EX", _LEASE_SECONDS, *condition)
        return bool((await self._ledger.link.run([(0, lease)]))[0])

    async def _compare(self) -> None:
        ledger = self._ledger
        calls = ((at, ("EXISTS", keys.names)) for at, keys in enumerate(ledger.keys))
        if not any(await ledger.link.run(calls)):
            return  # an empty Redis is new or a mistake, and no reason to lift every limit
        started_ms = ledger.now_ms()
        seen: set[int] = set()
        async with contextlib.aclosing(self._output.retained()) as pages:
            async for page in pages:
                seen.update(int(decision.subscriber) for decision in page)
                await self._check(page)
                await self._lease()
        async for sims, _, _ in stored_sims(ledger):  # whoever uses a damaged record reports it
            decided = [it for it in sims if it.decision and it.decision.time_ms <= started_ms]
            await self._send_again([sim.number for sim in decided if int(sim.number) not in seen])
            await self._lease()
        _log.info("compared %d retained decisions with Redis", len(seen))

    async def _check(self, retained: list[Decision]) -> None:
        ledger = self._ledger
        places = await ledger.directory.locate([it.subscriber for it in retained], ledger.catalog)
        stale, lost = [], []
        for decision in retained:
            place = places[decision.subscriber]
            sim = place.sim or place.parked
            if sim and sim.decision and sim.decision.version > decision.version:
                stale.append(decision.subscriber)
            elif is_unknown_to(place, decision):
                lost.append(decision)
        await self._send_again(stale)
        if lost:
            await self._output.send(await supersede(ledger, lost))
            self._repairs.labels("redis").inc(len(lost))

    async def _send_again(self, numbers: list[str]) -> None:
        if numbers:
            await self._ledger.outbox.post_for_anyone(self._output.name, numbers)
            self._repairs.labels("broker").inc(len(numbers))


def is_unknown_to(place: Place, sent: Decision) -> bool:
    """Whether Redis has lost the commit of this decision, in a way that matters."""
    if place.trouble:
        return False
    if place.sim is None:
        return sent.speed_bps != FULL_SPEED
    stored = place.sim.decision
    if stored is None or stored.version < sent.version:
        return True
    return stored.version == sent.version and stored.speed_bps != sent.speed_bps


async def supersede(ledger: Ledger, lost: list[Decision]) -> list[Decision]:
    """Commits a higher version for each. Returns, to be sent, those of numbers in no account."""
    _log.warning("Redis has lost %d decisions that were sent; issuing new ones", len(lost))
    jobs = [Job(each.subscriber, "", None, partial(_issue_above, each.version)) for each in lost]
    await ledger.run(jobs)
    now_ms = ledger.now_ms()
    return [
        Decision(each.subscriber, each.version + 1, now_ms, FULL_SPEED, 0, "removed")
        for each, job in zip(lost, jobs, strict=True)
        if job.refusal and job.refusal.error == "unknown_subscriber"
    ]


def _issue_above(version: int, scope: Scope) -> None:
    if scope.sim.decision is None or scope.sim.decision.version <= version:
        reissue("repair", version, scope)
