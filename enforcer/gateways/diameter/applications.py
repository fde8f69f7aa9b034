"""Takes a Gx, Gy or Sy request to its SIM's account, and answers only after the commit."""

import asyncio
import time
from collections.abc import Callable, Iterable

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import Message
from enforcer.gateways.diameter.finding import Finder
from enforcer.gateways.diameter.grants import Holding
from enforcer.gateways.diameter.messages import Messages
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.requests import INITIAL, TERMINATION, Request, read_request
from enforcer.gateways.diameter.results import Fault, Result
from enforcer.gateways.diameter.serving import Outcome, new_session, serve
from enforcer.gateways.diameter.settings import DiameterSettings, Peer
from enforcer.gateways.diameter.telling import Teller
from enforcer.gateways.pending import Change
from enforcer.pipeline.gathering import Gatherer
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.store.link import StoreUnavailable

_HOLD_STEP_SECONDS = 0.05
_LONGEST_HOLD_SECONDS = 5


class Applications:
    def __init__(
        self, ledger: Ledger, settings: DiameterSettings, metrics: DiameterMetrics, shadow: bool
    ) -> None:
        self._ledger = ledger
        self._settings = settings
        self._metrics = metrics
        self._shadow = shadow
        self._messages = Messages(settings)
        self._gatherer = Gatherer(ledger)
        self._finder = Finder(ledger)
        self._answering: dict[str, int] = {}  # how many requests of each session are in hand
        self.teller = Teller(
            ledger, settings, metrics, self._gatherer, self._finder, self._answering
        )

    async def handle(self, message: Message, peer: Peer) -> list[bytes]:
        request = read_request(message, peer, self._settings, self._ledger.catalog)
        key = request.key
        self._answering[key] = self._answering.get(key, 0) + 1
        try:
            outcome = await self._serve(request)
        except StoreUnavailable:
            # The cause names our Redis, which is no peer's business. The dispatchers log it.
            raise Fault(Result.TOO_BUSY, "the store is away; send it again") from None
        finally:
            if others := self._answering.pop(key) - 1:
                self._answering[key] = others
        return self._messages.answer(request, outcome)

    async def _serve(self, request: Request) -> Outcome:
        key, hint = request.key, self._finder.hints.get(request.key)
        if request.stage == INITIAL:
            outcome = await self._try(request, request.names, _always)
        else:
            outcome = await self._try(request, [hint] if hint else request.names, _never)
            outcome = outcome or await self._serve_by_index(request)
        if outcome is None:
            return await self._serve_unknown(request)
        ended = outcome.session.ended
        if outcome.must_index:
            await self._finder.note(key, [outcome.number], outcome.account_id, ended)
        if ended:
            self._finder.hints.pop(key, None)
        else:
            self._finder.hint(key, outcome.number)
        if outcome.former_peer:  # this answer tells the session all that was waiting there
            await self.teller.pending.drop(outcome.former_peer, [key])
        self._count(request, outcome)
        return await self._recall(request, outcome) if outcome.recalled else outcome

    async def _try(
        self, request: Request, names: list[str], may_open: Callable[[Scope], bool]
    ) -> Outcome | None:
        def action(scope: Scope) -> Outcome | None:
            return serve(scope, request, self._settings, self._shadow, may_open(scope))

        for name in names:
            job = await self._gatherer.submit(Job(name, request.gateway.host, None, action))
            if job.refusal is None and isinstance(job.result, Outcome):
                return job.result
            if job.refusal and job.refusal.error != "unknown_subscriber":
                raise Fault(Result.UNABLE_TO_COMPLY, "the subscriber's record cannot be read")
        return None

    async def _serve_by_index(self, request: Request) -> Outcome | None:
        """A session that we never saw begin is taken on, as after a move from another server."""
        entry = await self._finder.look_up(request.key)
        if entry is None and not request.names:
            raise Fault(Result.UNKNOWN_SESSION_ID, "no such session, and no Subscription-Id")
        names, account_id = entry or ([], "")
        if not account_id:
            return await self._try(request, request.names or names, _always)
        if outcome := await self._try(request, names, _never):
            return outcome
        if found := await self._finder.search(request.key, account_id):
            outcome = await self._try(request, [found[1].number], _never)
            if outcome:
                outcome.must_index = True
            return outcome
        # In another account, the number has been given to someone else.
        return await self._try(request, names, lambda scope: scope.account.id == account_id)

    async def _serve_unknown(self, request: Request) -> Outcome:
        self._metrics.unknown_subscribers.labels(request.gateway.host).inc()
        if self._settings.unknown_subscribers == "reject" and not self._shadow:
            raise Fault(Result.USER_UNKNOWN, "the subscriber is in no account")
        if request.stage == INITIAL:
            await self._finder.note(request.key, request.names, "", False)
        elif request.stage == TERMINATION and (entry := await self._finder.look_up(request.key)):
            await self._finder.note(request.key, *entry, True)
        session = new_session(request)
        session.bearer_qos = request.bearer_qos
        return Outcome(session)

    async def _recall(self, request: Request, outcome: Outcome) -> Outcome:
        """Serving the request again charges nothing, and tells whether the reports are in."""
        # A repeat may follow a crash that came before the recall was posted.
        await self._post(
            each for each in outcome.recalled if each.just_recalled or outcome.is_repeat
        )
        if outcome.must_wait:
            self._metrics.held_answers.labels(request.gateway.host).inc()
        wants_report, deadline = outcome.wants_report, time.monotonic() + _LONGEST_HOLD_SECONDS
        while outcome.must_wait and time.monotonic() < deadline:
            await asyncio.sleep(_HOLD_STEP_SECONDS)
            outcome = await self._try(request, [outcome.number], _never) or outcome
            await self._post(each for each in outcome.recalled if each.just_recalled)
        outcome.wants_report = wants_report
        return outcome

    async def _post(self, recalled: Iterable[Holding]) -> None:
        await self.teller.post(
            [Change(each.session.peer, each.key, each.sim.number.encode()) for each in recalled]
        )

    def _count(self, request: Request, outcome: Outcome) -> None:
        gateway = request.gateway
        should_have_usage = request.application != codes.SY and gateway.usage != "none"
        if outcome.is_repeat:
            self._metrics.repeats.labels(gateway.host).inc()
        elif request.stage == TERMINATION and should_have_usage:
            usage = "some" if outcome.session.has_usage else "none"
            self._metrics.ended_sessions.labels(gateway.host, usage).inc()


def _always(_: Scope) -> bool:
    return True


def _never(_: Scope) -> bool:
    return False
