"""Tells sessions of changes that their own requests did not bring: a RAR or an SNR.

A pending change means "send this session its SIM's current speed, and ask for its usage". It waits
in Redis under the session's peer, for whichever worker that peer is connected to. It is cleared
only after the peer's answer, and only if what was sent is still current.
"""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.connection import Connection
from enforcer.gateways.diameter.finding import Finder
from enforcer.gateways.diameter.grants import Pool
from enforcer.gateways.diameter.messages import Messages
from enforcer.gateways.diameter.metering import end_session
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.results import BadMessage, Result
from enforcer.gateways.diameter.sessions import (
    Session,
    decision_version,
    find_session,
    is_outside_plan,
    keep_session,
    session_id_in,
    sessions_of,
    speed_for,
)
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.pending import Change, Lease, Pending
from enforcer.pipeline.gathering import Gatherer
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import Decision
from enforcer.rating.state import Account, Sim
from enforcer.store.directory import Place
from enforcer.store.link import StoreUnavailable
from enforcer.store.outbox import NoticeText

_POLL_SECONDS = 0.2
_MEASURE_SECONDS = 1
_ANSWER_SECONDS = 5
_LEASE_SECONDS = 10
_MOST_IN_FLIGHT = 256  # for each peer
_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Target:
    account: Account | None  # None once the SIM has left it
    sim: Sim
    session: Session


class Teller:
    name = "diameter"
    takes_notices = False

    def __init__(
        self,
        ledger: Ledger,
        settings: DiameterSettings,
        metrics: DiameterMetrics,
        gatherer: Gatherer,
        finder: Finder,
        answering: Container[str],
    ) -> None:
        """`answering` holds the keys of the sessions for which an answer is being made."""
        self.pending = Pending(ledger.link, ledger.keys, self.name)
        self._ledger = ledger
        self._settings = settings
        self._metrics = metrics
        self._messages = Messages(settings)
        self._gatherer = gatherer
        self._finder = finder
        self._answering = answering
        self._in_flight: Counter[str] = Counter()
        self._done: list[Lease] = []
        self._failed: list[tuple[Lease, str]] = []
        self._work_waits = asyncio.Event()

    async def send(self, messages: Sequence[Decision | NoticeText]) -> None:
        numbers = {message.subscriber for message in messages}
        places = await self._ledger.directory.locate(numbers, self._ledger.catalog)

        @cache  # a pool's decisions come together
        def overgranted(account: Account) -> set[str]:
            return {each.key for each in Pool(account, self._settings, None).larger_grants()}

        await self.post([each for at in places.values() for each in _changes(at, overgranted)])

    async def post(self, changes: list[Change]) -> None:
        if changes:
            await self.pending.put(changes)
            self._work_waits.set()

    async def deliver(self, connections: Callable[[], dict[str, Connection]]) -> None:
        """Works until it is cancelled. While Redis is away, the dispatchers say so in the log."""
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._work_waits.clear()
                with contextlib.suppress(StoreUnavailable):
                    await self.end_leases()
                    await self._start_round(connections(), tasks)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._work_waits.wait()

    async def measure(self) -> None:
        while True:
            with contextlib.suppress(StoreUnavailable):
                backlogs = await self.pending.backlogs()
                for host in self._settings.peers_by_host:
                    found = backlogs.get(host)
                    self._metrics.pending.labels(host).set(found.count if found else 0)
                    self._metrics.pending_age.labels(host).set(found.oldest_seconds if found else 0)
            await asyncio.sleep(_MEASURE_SECONDS)

    async def end_leases(self) -> None:
        done, failed, self._done, self._failed = self._done, self._failed, [], []
        await self.pending.clear(done)
        await self.pending.retry(failed)

    async def _start_round(
        self, connections: dict[str, Connection], tasks: asyncio.TaskGroup
    ) -> None:
        room = {host: _MOST_IN_FLIGHT - self._in_flight[host] for host in connections}
        leases = await self.pending.lease(room, _LEASE_SECONDS)
        if not leases:
            return
        numbers = {lease.payload.decode() for lease in leases}
        places = await self._ledger.directory.locate(numbers, self._ledger.catalog)
        for lease in leases:
            self._in_flight[lease.queue] += 1
            place = places[lease.payload.decode()]
            tasks.create_task(self._deliver(lease, place, connections[lease.queue]))

    async def _deliver(self, lease: Lease, place: Place, connection: Connection) -> None:
        try:
            cause = "unreadable" if place.trouble else await self._tell(lease, place, connection)
        except StoreUnavailable:
            cause = "store_away"
        if cause:
            self._failed.append((lease, cause))
        else:
            self._done.append(lease)
        self._in_flight[lease.queue] -= 1
        self._work_waits.set()

    async def _tell(self, lease: Lease, place: Place, connection: Connection) -> str:
        """Returns why it must be tried again, if it must."""
        target = await self._target(lease.session, place)
        if target is None or target.session.ended:
            return ""
        outcome = await self._ask(lease, target, connection)
        application = codes.APPLICATION_NAMES[target.session.application]
        self._metrics.changes.labels(lease.queue, application, outcome).inc()
        # A session's first answer may still be on its way from another worker.
        if outcome == "acknowledged" or (outcome == "session_gone" and lease.failures):
            await self._confirm(lease, target, outcome == "session_gone")
            return ""
        return outcome

    async def _target(self, key: str, place: Place) -> _Target | None:
        sim = place.sim or place.parked
        if sim and (session := find_session(sim, key)):
            return _Target(place.account if place.sim else None, sim, session)
        entry = await self._finder.look_up(key)
        found = await self._finder.search(key, entry[1]) if entry and entry[1] else None
        if found and (session := find_session(found[1], key)):
            return _Target(*found, session)
        return None

    async def _ask(self, lease: Lease, target: _Target, connection: Connection) -> str:
        key, session = lease.session, target.session
        speed_bps = speed_for(target.account, target.sim, session)
        command, parts = self._messages.change(session, speed_bps)
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                while key in self._answering:  # an older answer must not arrive after this
                    await asyncio.sleep(0.005)
                answer = await connection.ask(
                    command, session.application, parts, session_id_in(key)
                )
            result = answer.get(codes.RESULT_CODE)
            result = result or answer.group(codes.EXPERIMENTAL_RESULT).require(
                codes.EXPERIMENTAL_RESULT_CODE
            )
        except OSError:
            return "no_answer"
        except BadMessage:
            return "bad_answer"
        if 2000 <= result < 3000:
            return "acknowledged"
        if result == Result.UNKNOWN_SESSION_ID:
            return "session_gone"
        if not lease.failures:
            _log.warning("diameter: %s refuses a change with result %d", lease.queue, result)
        return "refused"

    async def _confirm(self, lease: Lease, target: _Target, is_gone: bool) -> None:
        key, sent_version = lease.session, decision_version(target.sim)

        def note(scope: Scope) -> bool:
            """Returns whether the session has been told something that is out of date."""
            session = find_session(scope.sim, key)
            if session is None:
                return True
            session.told_version = sent_version
            if is_gone:
                end_session(scope, session_id_in(key), session)
            keep_session(scope.sim, key, session)
            has_speed = session.application != codes.GY and not session.ended
            return has_speed and sent_version != decision_version(scope.sim)

        if target.account is None:
            return
        number = target.sim.number
        job = await self._gatherer.submit(Job(number, lease.queue, None, note))
        if job.refusal or job.result:
            await self.post([Change(lease.queue, key, number.encode())])


def _changes(place: Place, overgranted: Callable[[Account], set[str]]) -> Iterator[Change]:
    """For the SIM's sessions that have not had its current decision."""
    sim = place.sim or place.parked
    if sim is None:
        return
    account = place.account if place.sim else None
    for key, session in sessions_of(sim):
        if session.ended or session.told_version == decision_version(sim):
            continue
        if session.application == codes.GY:  # it has no speed, but its grant may be too large
            is_due = account is not None and key in overgranted(account)
        else:
            is_due = not is_outside_plan(account, session)
        if is_due:
            yield Change(session.peer, key, sim.number.encode())
