"""Brings each live session to its SIM's speed with CoA-Requests.

A pending change names only a session and its SIM. The speed is read when the change is sent, so a
retry never carries an old one, and a session that has ended needs no cleaning up after.

Each destination has its own queue and its own share of requests in flight, so a dead one delays no
other.
"""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from enforcer.gateways.pending import Backlog, Change, Lease, Pending
from enforcer.gateways.radius.exchange import Exchange
from enforcer.gateways.radius.finding import sessions_at
from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.reporting import OUTPUT, presume_gone
from enforcer.gateways.radius.roster import UNKNOWN, Gateway, Roster
from enforcer.gateways.radius.sessions import Session
from enforcer.gateways.session_index import SessionIndex
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.retrying import keep_trying
from enforcer.rating.events import Decision
from enforcer.rating.state import Sim
from enforcer.store.directory import Place
from enforcer.store.outbox import NoticeText

_SESSION_NOT_FOUND = 503
_MOST_IN_FLIGHT = 64  # to one destination
_POLL_SECONDS = 0.25
_SPARE_LEASE_SECONDS = 4  # for reading the SIM before the request, and for noting the answer
_INDEX_LAG_US = 60_000_000


@dataclass(slots=True)
class _Attempt:
    lease: Lease
    sender: str
    session_id: str
    stream: str
    gateway: Gateway | None = None
    number: str = ""
    sent_us: int = 0
    failure: str = ""
    gone: bool = False

    @classmethod
    def of(cls, lease: Lease) -> "_Attempt":
        stream = lease.session.partition(" ")[2]
        sender, _, session_id = stream.partition("/")
        return cls(lease, sender, session_id, stream)


class CoaOutput:
    name = OUTPUT
    takes_notices = False

    def __init__(
        self, ledger: Ledger, roster: Roster, index: SessionIndex, metrics: RadiusMetrics
    ) -> None:
        self._ledger = ledger
        self._roster = roster
        self._index = index
        self._metrics = metrics
        self._pending = Pending(ledger.link, ledger.keys, OUTPUT)
        self._lease_seconds = _SPARE_LEASE_SECONDS + max(
            gateway.settings.coa_timeout_seconds for gateway in roster.gateways
        )
        self._in_flight: Counter[str] = Counter()
        self._ended: list[_Attempt] = []
        self._wake = asyncio.Event()

    async def send(self, messages: Sequence[Decision | NoticeText]) -> None:
        numbers = {message.subscriber for message in messages}
        places = await self._ledger.directory.locate(numbers, self._ledger.catalog)
        changes = [
            # A stream's name alone would not do: a gateway can give an id to another SIM.
            Change(self._queue_of(stream), f"{session.number} {stream}", sim.number.encode())
            for place in places.values()
            for sim, stream, session in sessions_at(place)
        ]
        if changes:
            await self._pending.put(changes)
            self._wake.set()

    def _queue_of(self, stream: str) -> str:
        """The address to which the session's CoA goes, after the name of its gateway."""
        sender = stream.partition("/")[0]
        gateway = self._roster.find(sender)
        return (
            f"{gateway.name} {gateway.coa_address or sender}" if gateway else f"{UNKNOWN} {sender}"
        )

    async def run(self, exchange: Exchange) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._wake.clear()
                await keep_trying("sending CoA", partial(self._round, exchange, tasks))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._wake.wait()

    async def _round(self, exchange: Exchange, tasks: asyncio.TaskGroup) -> None:
        await self._note_ended()
        backlogs = await self._pending.backlogs()
        self._show(backlogs)
        room = {q: _MOST_IN_FLIGHT - self._in_flight[q] for q in backlogs if backlogs[q].has_due}
        send_by = time.monotonic() + _SPARE_LEASE_SECONDS - 1
        leases = await self._pending.lease(room, self._lease_seconds)
        if not leases:
            return
        attempts = [_Attempt.of(lease) for lease in leases]
        numbers = {lease.payload.decode() for lease in leases}
        places = await self._ledger.directory.locate(numbers, self._ledger.catalog)
        names = await self._index.find((each.sender, each.session_id) for each in attempts)
        if time.monotonic() > send_by:
            return  # another worker could hold the lease before our answer is due
        for attempt in attempts:
            place = places[attempt.lease.payload.decode()]
            indexed = names.get((attempt.sender, attempt.session_id))
            if found := self._live_session(attempt, place, indexed):
                self._in_flight[attempt.lease.queue] += 1
                tasks.create_task(self._attempt(exchange, attempt, *found))
            else:
                attempt.failure = "unreadable_record" if place.trouble else ""
                self._end(attempt)

    def _live_session(
        self, attempt: _Attempt, place: Place, indexed: str | None
    ) -> tuple[Sim, Session] | None:
        for sim, stream, session in sessions_at(place):
            if f"{session.number} {stream}" != attempt.lease.session:
                continue
            if sim is place.parked:
                # Its Stop finds no SIM to be noted on, and only leaves the index.
                return (sim, session) if indexed == session.name else None
            silent = self._ledger.clock() * 1e6 - session.heard_us > _INDEX_LAG_US
            id_passed_on = silent and indexed not in (None, session.name)
            return None if id_passed_on else (sim, session)
        return None

    async def _attempt(
        self, exchange: Exchange, attempt: _Attempt, sim: Sim, session: Session
    ) -> None:
        attempt.gateway, attempt.number = self._roster.find(attempt.sender), sim.number
        attempt.sent_us = int(self._ledger.clock() * 1e6)
        outcome, detail = await self._ask(exchange, attempt, session.identity, sim.speed_bps())
        name = attempt.gateway.name if attempt.gateway else UNKNOWN
        self._metrics.coa.labels(name, outcome).inc()
        attempt.gone = outcome == "session_gone"
        if detail:
            attempt.failure = f"{outcome}: {detail}"
            message = f"CoA for {sim.number} on {attempt.stream!r} failed: {attempt.failure}"
            self._metrics.warn(name, outcome, message)
        self._in_flight[attempt.lease.queue] -= 1
        self._end(attempt)

    async def _ask(
        self, exchange: Exchange, attempt: _Attempt, identity: bytes, speed_bps: int
    ) -> tuple[str, str]:
        """The outcome, and what went wrong if it must be tried again."""
        gateway = attempt.gateway
        if gateway is None:
            return "unsendable", "no gateway has this address"
        try:
            attributes = gateway.coa_attributes(identity, speed_bps)
            host = gateway.coa_address or attempt.sender
            acknowledged, error_cause = await exchange.ask(gateway, host, attributes)
        except TimeoutError:
            return "timeout", f"no valid answer in {gateway.settings.coa_timeout_seconds:g} s"
        except (OSError, ValueError) as error:
            return "unsendable", str(error)
        if acknowledged:
            return "ack", ""
        if error_cause == _SESSION_NOT_FOUND:
            return "session_gone", ""
        return "nak", f"Error-Cause {error_cause or 'not given'}"

    def _end(self, attempt: _Attempt) -> None:
        self._ended.append(attempt)
        self._wake.set()

    async def _note_ended(self) -> None:
        ended = list(self._ended)
        jobs = [
            Job(each.number, "", None, partial(presume_gone, each.stream, each.sent_us, False))
            for each in ended
            if each.gone
        ]
        if jobs:
            await self._ledger.run(jobs)
        await self._pending.clear(each.lease for each in ended if not each.failure)
        await self._pending.retry((each.lease, each.failure) for each in ended if each.failure)
        del self._ended[: len(ended)]

    def _show(self, backlogs: dict[str, Backlog]) -> None:
        by_gateway: dict[str, list[Backlog]] = {each.name: [] for each in self._roster.gateways}
        by_gateway[UNKNOWN] = []
        for queue, backlog in backlogs.items():
            by_gateway.get(queue.partition(" ")[0], by_gateway[UNKNOWN]).append(backlog)
        for name, own in by_gateway.items():
            self._metrics.pending.labels(name).set(sum(each.count for each in own))
            oldest = max((each.oldest_seconds for each in own), default=0)
            self._metrics.oldest.labels(name).set(oldest)
