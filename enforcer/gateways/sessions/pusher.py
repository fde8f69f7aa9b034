"""Brings each live session to its SIM's speed: with a CoA, a Disconnect-Request, a RAR or an SNR.

- A pending change names only a session and its SIM. The speed is read when the change is sent, so
  a retry never carries an old one, and a session that has ended needs no cleaning up after.
- A change is cleared only after its acknowledgement, and only if what was sent is still right.
- What is in flight is bounded for each destination, so a dead one delays no other.
- A gateway that denies a session is believed, unless the session is new.
- Attempts for a session that has been silent for a day end after three.
"""

import asyncio
import os
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Generic, Protocol

from enforcer.delivery.dispatcher import Message
from enforcer.delivery.pending import Backlog, Change, Lease, Pending
from enforcer.delivery.retrying import keep_trying
from enforcer.gateways.sessions.finder import Finder, Found
from enforcer.gateways.sessions.model import ENDED, LIVE, S, Session, decision_version
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.waiting import wait_at_most

_POLL_SECONDS = 0.25
_MOST_IN_FLIGHT = 4096  # to all destinations together
_MOST_IN_ROUND = 512  # then other tasks get a turn
_SPARE_LEASE_SECONDS = 4  # for reading the SIM before the request, and for noting the answer
_TRIES_FOR_NEW = 4
_TRIES_FOR_SILENT = 3
_INSISTENT = "!"


class Answer(Enum):
    ACKNOWLEDGED = "acknowledged"
    NO_SUCH_SESSION = "no such session"
    FAILED = "failed"


@dataclass(slots=True, frozen=True)
class Route:
    destination: Hashable  # queues with the same one share its bound
    # How long a change is left to other workers' routes, after even and odd counts of failures.
    overdue_ms: tuple[int, int] = (0, 0)


class Transport(Protocol[S]):
    most_in_flight: int  # to one destination
    answer_seconds: float

    def queue_of(self, session: S) -> str | None:
        """None for a session whose gateway takes no push."""

    def id_in(self, key: str) -> str: ...

    def due_among(self, candidates: list[Found[S]]) -> list[Found[S]]: ...

    def route(self, queue: str) -> Route | None:
        """None if this worker cannot reach it now."""

    async def push(self, target: Found[S], failures: int) -> tuple[Answer, str]:
        """Sends the speed that the session should have. Gives the cause of a failure too."""

    def show(self, backlogs: dict[str, Backlog]) -> None: ...


@dataclass(slots=True)
class _Attempt(Generic[S]):
    lease: Lease
    target: Found[S] | None = None  # None if there is nothing to send
    answer: Answer = Answer.ACKNOWLEDGED
    cause: str = ""
    sent_us: int = 0


class Pusher(Generic[S]):
    """One protocol's output."""

    takes_notices = False

    def __init__(self, ledger: Ledger, finder: Finder[S], transport: Transport[S]) -> None:
        self.name = finder.table.protocol
        self._ledger = ledger
        self._finder = finder
        self._transport = transport
        self._pending = Pending(ledger.link, ledger.keys, self.name)
        self._in_flight: Counter[Hashable] = Counter()
        self._sessions_in_flight: set[str] = set()
        self._ended: list[_Attempt[S]] = []
        self._wake = asyncio.Event()

    async def send(self, messages: Sequence[Message]) -> None:
        sessions = await self._live_sessions({message.subscriber for message in messages})
        await self._post(self._transport.due_among(sessions))

    async def resend(self, numbers: Collection[str]) -> None:
        """To every session, whatever its gateway has confirmed."""
        sessions = await self._live_sessions(numbers)
        await self.insist(
            each
            for each in sessions
            if not each.session.is_outside_plan(each.account)
            and (each.session.has_speed() or each.sim.speed().is_blocked)
        )

    async def insist(self, targets: Iterable[Found[S]]) -> None:
        """Pushes to them, due or not."""
        await self._post(targets, _INSISTENT + os.urandom(4).hex())

    async def withdraw(self, queue: str, session: S) -> None:
        await self._pending.drop(queue, [_name_of(session)])

    async def _live_sessions(self, numbers: Collection[str]) -> list[Found[S]]:
        places = await self._finder.locate(numbers)
        found = [each for place in places.values() for each in self._finder.sessions_at(place)]
        return [each for each in found if each.session.state == LIVE]

    async def _post(self, targets: Iterable[Found[S]], reason: str = "") -> None:
        changes = [
            Change(queue, _name_of(each.session), _payload(each, reason))
            for each in targets
            if (queue := self._transport.queue_of(each.session))
        ]
        if changes:
            await self._pending.put(changes)
            self._wake.set()

    async def run(self, shadow: bool) -> None:
        """Works until it is cancelled. In shadow mode it only shows what is pending."""
        async with asyncio.TaskGroup() as tasks:
            work = partial(self._round, None if shadow else tasks)
            while True:
                self._wake.clear()
                await keep_trying(f"pushing speeds over {self.name}", work)
                await wait_at_most(self._wake, _POLL_SECONDS)

    async def _round(self, tasks: asyncio.TaskGroup | None) -> None:
        await self.settle()
        backlogs = await self._pending.backlogs()
        self._transport.show(backlogs)
        if tasks is None:
            return
        routes = {
            queue: route
            for queue, backlog in backlogs.items()
            if backlog.has_due and (route := self._transport.route(queue))
        }
        send_by = time.monotonic() + _SPARE_LEASE_SECONDS - 1
        seconds = self._transport.answer_seconds + _SPARE_LEASE_SECONDS
        overdue_ms = {queue: route.overdue_ms for queue, route in routes.items()}
        leases = await self._pending.lease(self._room(routes), seconds, overdue_ms)
        attempts = await self._prepare(leases) if leases else []
        if time.monotonic() > send_by:
            return  # another worker could hold the lease before our answer is due
        for attempt in attempts:
            if attempt.target is None:
                self._end(attempt)
            else:
                destination = routes[attempt.lease.queue].destination
                self._in_flight[destination] += 1
                self._sessions_in_flight.add(attempt.lease.session)
                tasks.create_task(self._attempt(attempt, attempt.target, destination))

    def _room(self, routes: dict[str, Route]) -> dict[str, int]:
        """Shares each destination's free places among its queues, which come in random order."""
        queues_of: dict[Hashable, list[str]] = defaultdict(list)
        for queue, route in routes.items():
            queues_of[route.destination].append(queue)
        left = min(_MOST_IN_ROUND, _MOST_IN_FLIGHT - self._in_flight.total())
        room = {}
        for destination, queues in queues_of.items():
            free = self._transport.most_in_flight - self._in_flight[destination]
            free = min(free, left, max(1, _MOST_IN_ROUND // len(queues_of)))
            left -= free
            for place, queue in enumerate(queues):
                room[queue] = (free + len(queues) - 1 - place) // len(queues)
        return room

    async def _prepare(self, leases: list[Lease]) -> list[_Attempt[S]]:
        attempts = await self._with_targets(leases)
        transport, targets = self._transport, [each.target for each in attempts if each.target]
        due = set(map(id, transport.due_among(targets)))
        displaced = await self._displaced(targets)
        moved: dict[bool, list[Found[S]]] = {False: [], True: []}  # by insistence
        for attempt in attempts:
            lease, target = attempt.lease, attempt.target
            if target is None:
                continue
            # A ported SIM may have no decision, while its session holds an unconfirmed limit.
            is_told = 0 < target.session.told_version == decision_version(target.sim)
            if id(target) in displaced or (
                is_told and id(target) not in due and not _is_insistent(lease)
            ):
                attempt.target = None
            elif transport.queue_of(target.session) != lease.queue:
                attempt.target = None
                moved[_is_insistent(lease)].append(target)
            elif lease.session in self._sessions_in_flight:  # from the queue that it has left
                attempt.target, attempt.answer, attempt.cause = None, Answer.FAILED, "in flight"
        await self._post(moved[False])  # the new queue may have it already
        await self.insist(moved[True])
        return attempts

    async def _with_targets(self, leases: list[Lease]) -> list[_Attempt[S]]:
        numbers = {_number_in(lease) for lease in leases}
        places = await self._finder.locate(numbers)
        attempts: list[_Attempt[S]] = [_Attempt(lease) for lease in leases]
        lost = []
        for attempt in attempts:
            place = places[_number_in(attempt.lease)]
            attempt.target = _named(attempt.lease, self._finder.sessions_at(place))
            if place.trouble:
                attempt.answer, attempt.cause = Answer.FAILED, "unreadable_record"
            elif attempt.target is None:
                lost.append((attempt, self._transport.id_in(_key_in(attempt.lease))))
        found = await self._finder.find({session_id: () for _, session_id in lost})
        for attempt, session_id in lost:
            members = [each for each in found[session_id] if each.account]
            attempt.target = _named(attempt.lease, members)
        return attempts

    async def _displaced(self, targets: list[Found[S]]) -> set[int]:
        """Those that have ended outside any account, or whose push would reach a later session."""
        holders = await self._finder.index.find({each.session.id(): () for each in targets})
        doubtful = {
            session_id: its_holders
            for session_id, its_holders in holders.items()
            if len(its_holders) > 1 or any(holder.record for holder in its_holders)
        }
        found = await self._finder.follow(doubtful)
        return {
            id(target)
            for target in targets
            if any(_displaces(other, target) for other in found.get(target.session.id(), ()))
        }

    async def _attempt(self, attempt: _Attempt[S], target: Found[S], destination: Hashable) -> None:
        attempt.sent_us = int(self._ledger.clock() * 1e6)
        attempt.answer, attempt.cause = await self._transport.push(target, attempt.lease.failures)
        if others := self._in_flight.pop(destination) - 1:
            self._in_flight[destination] = others
        self._sessions_in_flight.discard(attempt.lease.session)
        self._end(attempt)

    def _end(self, attempt: _Attempt[S]) -> None:
        self._ended.append(attempt)
        self._wake.set()

    async def settle(self) -> None:
        """Notes the answers that have come, and ends their leases."""
        ended = list(self._ended)
        final = [each for each in ended if _is_final(each)]
        noted = [
            (each.target, Job(each.target.sim.number, "", None, partial(self._note, each)))
            for each in final
            if each.target and each.target.account
        ]
        if noted:
            await self._ledger.run([job for _, job in noted])
        stale = [target for target, job in noted if _must_push_again(job)]
        await self._post(stale, os.urandom(4).hex())
        await self._pending.clear(each.lease for each in final)
        await self._pending.retry((each.lease, each.cause) for each in ended if not _is_final(each))
        del self._ended[: len(ended)]

    def _note(self, attempt: _Attempt[S], scope: Scope) -> bool:
        """Returns whether the session must be told again."""
        sent, table = attempt.target, self._finder.table
        assert sent is not None
        same = (each for each in table.readable(scope.sim) if each.key == sent.session.key)
        if (session := next(same, None)) is None:
            return True
        if session.renewed_us != sent.session.renewed_us:
            pass  # the answer is about what the gateway held before
        elif attempt.answer is Answer.ACKNOWLEDGED:
            sent_speed = sent.session.speed(sent.account, sent.sim)
            session.note_told(decision_version(sent.sim), sent_speed)
            session.takes_pushes = True
            if not session.reports_usage():
                session.heard_us = max(session.heard_us, attempt.sent_us)
        elif attempt.answer is Answer.FAILED and not session.reports_usage():
            return False  # no report could bring it back, so its next change is tried afresh
        else:
            session.presume_gone(scope, attempt.sent_us)
        table.keep(scope.sim, session)
        return session.is_due(scope.account, scope.sim)


def _is_final(attempt: _Attempt[S]) -> bool:
    if attempt.answer is Answer.ACKNOWLEDGED or attempt.target is None:
        return attempt.answer is Answer.ACKNOWLEDGED
    session, tries = attempt.target.session, attempt.lease.failures + 1
    if attempt.answer is Answer.NO_SUCH_SESSION:
        return tries >= _TRIES_FOR_NEW or not session.is_new(attempt.sent_us)
    return tries >= _TRIES_FOR_SILENT and session.is_silent(attempt.sent_us)


def _must_push_again(job: Job) -> bool:
    """A SIM that is no longer at its number may be at another speed too."""
    return job.refusal.error == "unknown_subscriber" if job.refusal else bool(job.result)


def _displaces(other: Found[S], target: Found[S]) -> bool:
    session, own = other.session, target.session
    if session.name == own.name:
        return target.account is None and session.key == own.key and session.state == ENDED
    return session.state == LIVE and session.renewed_us > own.heard_us and session.looks_like(own)


def _name_of(session: Session) -> str:
    """A key alone would not do: two SIMs may have the same."""
    return f"{session.number} {session.key}"


def _named(lease: Lease, candidates: Iterable[Found[S]]) -> Found[S] | None:
    for each in candidates:
        if lease.session in (_name_of(each.session), each.session.key):
            return each if each.session.state == LIVE else None
    return None


def _payload(target: Found[S], reason: str) -> bytes:
    """The same change posted twice has the same payload, and so keeps its pause."""
    sim, session = target.sim, target.session
    speed = session.speed(target.account, sim)
    rates = f"{speed.tier()}/{speed.up_bps}"
    reason = reason or f"{decision_version(sim)},{rates},{session.renewed_us}"
    return f"{sim.number} {reason}".encode()


def _key_in(lease: Lease) -> str:
    """Format 1 named a Diameter session by its key alone."""
    number, _, key = lease.session.partition(" ")
    return key if number.isdigit() or not number else lease.session


def _number_in(lease: Lease) -> str:
    return lease.payload.decode().partition(" ")[0]


def _is_insistent(lease: Lease) -> bool:
    """Format 1 gave no reason."""
    return lease.payload.decode().partition(" ")[2][:1] in ("", _INSISTENT)
