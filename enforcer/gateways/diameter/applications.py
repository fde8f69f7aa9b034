"""Takes a Gx, Gy or Sy request to its SIM's account, and answers after the commit.

A request has five seconds in all: to outlast a restart of Redis, and to wait for recalled grants.
Open5GS drops a live session on any result but success, and fails on an answer that is much later.
"""

import asyncio
import contextlib
from collections.abc import Callable, Iterable

from enforcer.catalog.speed import FULL
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import Message
from enforcer.gateways.diameter.deferred import Deferred
from enforcer.gateways.diameter.grants import Holding
from enforcer.gateways.diameter.health import count_outcome, count_unknown
from enforcer.gateways.diameter.lookup import Indexed, Lookup
from enforcer.gateways.diameter.messages import Messages
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.node import Capabilities
from enforcer.gateways.diameter.reauth import queue_name
from enforcer.gateways.diameter.requests import INITIAL, TERMINATION, Request, read_request
from enforcer.gateways.diameter.results import Fault, Result
from enforcer.gateways.diameter.sessions import SESSIONS, DiameterSession
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.diameter.transaction import Outcome, seen_outside, serve
from enforcer.gateways.sessions.finder import MOST_SEARCHES, Finder, Found
from enforcer.gateways.sessions.index import member_holder, outside_holder
from enforcer.gateways.sessions.model import ENDED, LIVE, UnreadableSession
from enforcer.gateways.sessions.pusher import Pusher
from enforcer.pipeline.gathering import Gatherer
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.reading import last_known
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.stored_account import SIM, WHOLE

_PATIENCE_SECONDS = 5
_RETRY_SECONDS = 0.2
_HOLD_STEP_SECONDS = 0.05
_TIME_IN_DOUBT = "our clock is in doubt; send it again"


class Applications:
    def __init__(
        self,
        ledger: Ledger,
        settings: DiameterSettings,
        metrics: DiameterMetrics,
        finder: Finder[DiameterSession],
        pusher: Pusher[DiameterSession],
        answering: dict[str, int],
        shadow: bool,
    ) -> None:
        """`answering` is to hold how many requests of each session are in hand."""
        self._ledger = ledger
        self._settings = settings
        self._metrics = metrics
        self._pusher = pusher
        self._answering = answering
        self._shadow = shadow
        self._messages = Messages(settings)
        self._gatherer = Gatherer(ledger)
        self._lookup = Lookup(finder)
        self.deferred = Deferred(self._commit)

    async def handle(self, message: Message, capabilities: Capabilities) -> list[bytes]:
        if (now := self._ledger.clock_guard.arrival_time()) is None:
            raise Fault(Result.TOO_BUSY, _TIME_IN_DOUBT)
        now_us = int(now * 1e6)
        request = read_request(message, capabilities, self._settings, self._ledger.catalog, now_us)
        capabilities.note_request(request.application, request.origin_host)
        key = request.key
        self._answering[key] = self._answering.get(key, 0) + 1
        try:
            outcome = await self._in_time(request) or self._without_redis(request)
        finally:
            if others := self._answering.pop(key) - 1:
                self._answering[key] = others
        return self._messages.answer(request, outcome)

    async def _in_time(self, request: Request) -> Outcome | None:
        """None if Redis stays away."""
        if request.gateway.answer_without_redis and self.deferred.is_stuck:
            return None  # an earlier request has done the waiting
        outcome = None
        with contextlib.suppress(TimeoutError, StoreUnavailable):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                while (outcome := await self._commit_in_order(request)) is None:
                    await asyncio.sleep(_RETRY_SECONDS)
                if outcome.must_wait:
                    self._metrics.held_answers.labels(request.gateway.host).inc()
                while outcome.must_wait:
                    await asyncio.sleep(_HOLD_STEP_SECONDS)
                    outcome = await self._look_again(request, outcome)
        return outcome

    async def _commit_in_order(self, request: Request) -> Outcome | None:
        try:
            if request.arrived_us in self._ledger.clock_guard.void_stamps_us():
                raise Fault(Result.TOO_BUSY, _TIME_IN_DOUBT)
            return None if self.deferred.holds(request.key) else await self._commit(request)
        except StoreUnavailable as error:
            error.__traceback__ = None  # a whole batch shares it, and would pile its frames up
            return None

    async def _look_again(self, request: Request, outcome: Outcome) -> Outcome:
        """Serving the request again charges nothing, and tells whether the reports are in."""
        job = await self._try(request, [outcome.number], _never)
        outcome = _outcome_of(job) if job else outcome
        await self._recall(each for each in outcome.recalled if each.just_recalled)
        return outcome

    def _without_redis(self, request: Request) -> Outcome:
        """The answer that our copy of the account gives. Nothing is changed yet."""
        if not request.gateway.answer_without_redis or self.deferred.is_full:
            # The cause names our Redis, which is no peer's business. The dispatchers log it.
            raise Fault(Result.TOO_BUSY, "the store is away; send it again")
        if self._ledger.clock_guard.arrival_time() is None:
            raise Fault(Result.TOO_BUSY, _TIME_IN_DOUBT)
        request.is_answered = True
        outcome = self._as_last_known(request)
        session = outcome.session
        request.answered_rates = session.up_bps, session.down_bps
        request.answered_speed = outcome.speed
        if request.application != codes.GX:  # only a Gx answer can leave the speed out
            request.answered_speed = outcome.speed or FULL
        self.deferred.add(request, session if outcome.number else None)
        self._metrics.count_early_answer(request.gateway.host)
        return outcome

    def _as_last_known(self, request: Request) -> Outcome:
        earlier = self.deferred.session_of(request.key) if request.stage != INITIAL else None
        hint = self._lookup.hints.get(request.key) if request.stage != INITIAL else None
        if scope := last_known(self._ledger, [hint] if hint else request.names):
            self._lookup.hint(request.key, scope.sim.number)
            if earlier is not None:
                SESSIONS.keep(scope.sim, earlier)
            # Without the session's own rate and APN, any speed that we gave might be wrong.
            may_open = request.stage == INITIAL or request.application != codes.GX
            with contextlib.suppress(UnreadableSession):
                if outcome := serve(scope, request, self._settings, self._shadow, may_open, None):
                    return outcome
        return Outcome(seen_outside(request, None))

    async def _commit(self, request: Request) -> Outcome:
        key, lookup, indexed = request.key, self._lookup, None
        if request.stage == INITIAL:
            job = await self._try(request, request.names, _always)
        else:
            hint = lookup.hints.get(key)
            job = await self._try(request, [hint] if hint else request.names, _never)
            if job is None:
                indexed, job = await self._search(request)
        if job is None:
            return await self._commit_unknown(request, indexed)
        outcome = _outcome_of(job)
        session = outcome.session
        count_outcome(self._metrics, request, job, outcome)
        if outcome.must_index or indexed:
            await lookup.note(session, member_holder(session, outcome.number, outcome.account_id))
        if session.state == ENDED:
            lookup.hints.pop(key, None)
        else:
            lookup.hint(key, outcome.number)
        if outcome.former_peer:  # this answer tells the session all that was waiting there
            await self._pusher.withdraw(queue_name(session, outcome.former_peer), session)
        if outcome.has_wrong_rates and job.scope and session.state == LIVE:
            await self._pusher.insist([Found(job.scope.account, job.scope.sim, session)])
        if recalled := outcome.recalled:  # a repeat may follow a crash before a recall was posted
            await self._recall(it for it in recalled if it.just_recalled or outcome.is_repeat)
        return outcome

    async def _try(
        self,
        request: Request,
        names: list[str],
        may_open: Callable[[Scope], bool],
        outside: DiameterSession | None = None,
    ) -> Job | None:
        """The job of the first SIM that takes the request."""

        def action(scope: Scope) -> Outcome | UnreadableSession | None:
            try:
                return serve(scope, request, self._settings, self._shadow, may_open(scope), outside)
            except UnreadableSession:
                return UnreadableSession()

        for name in names:
            job = Job(name, request.gateway.host, None, action)
            job.reach = WHOLE if request.counts_usage else SIM  # grants share the pool's room
            await self._gatherer.submit(job)
            if job.refusal is None and isinstance(job.result, Outcome):
                return job
            is_refused = job.refusal is not None and job.refusal.error != "unknown_subscriber"
            if is_refused or (job.refusal is None and isinstance(job.result, UnreadableSession)):
                raise Fault(Result.UNABLE_TO_COMPLY, "the subscriber's record cannot be read")
        return None

    async def _search(self, request: Request) -> tuple[Indexed | None, Job | None]:
        for _ in range(MOST_SEARCHES):
            indexed = await self._lookup.find(request.key, request.names)
            job = await self._try_indexed(request, indexed)
            if job or not (indexed and indexed.is_member):
                break
        return indexed, job

    async def _try_indexed(self, request: Request, indexed: Indexed | None) -> Job | None:
        """A session that we never saw begin is taken on, as after a move from another server."""
        if indexed is None:
            if not request.names:
                raise Fault(Result.UNKNOWN_SESSION_ID, "no such session, and no Subscription-Id")
            return await self._try(request, request.names, _always)
        if not indexed.account_id:
            return await self._try(
                request, request.names or indexed.names, _always, indexed.outside
            )
        # In another account, the number has been given to someone else.
        account_id = indexed.account_id
        return await self._try(
            request, indexed.names, lambda scope: scope.account.id == account_id, indexed.outside
        )

    async def _commit_unknown(self, request: Request, indexed: Indexed | None) -> Outcome:
        known = indexed or Indexed([])
        names = known.names if known.account_id else request.names or known.names
        count_unknown(self._metrics, request, names)
        rejects = self._settings.unknown_subscribers == "reject" and not self._shadow
        if rejects and request.stage != TERMINATION:
            raise Fault(Result.USER_UNKNOWN, "the subscriber is in no account")
        session = seen_outside(request, known.outside)
        self._lookup.hints.pop(request.key, None)
        await self._lookup.note(session, outside_holder(session, names, known.account_id))
        return Outcome(session)

    async def _recall(self, recalled: Iterable[Holding]) -> None:
        await self._pusher.insist(Found(each.account, each.sim, each.session) for each in recalled)


def _outcome_of(job: Job) -> Outcome:
    assert isinstance(job.result, Outcome)
    return job.result


def _always(_: Scope) -> bool:
    return True


def _never(_: Scope) -> bool:
    return False
