"""How a change reaches a Diameter session that its own requests did not bring: a RAR or an SNR.

A change carries the session's speed and asks for its usage. It goes out from a worker that has a
connection for its application: to the peer that the session last used, or else to another that
reaches the same gateway. On Gy it only makes the gateway ask again, and our answer does the rest.
"""

import asyncio
from collections.abc import Callable, Container, Iterable
from functools import cache, partial

from enforcer.delivery.pending import Backlog, show_backlogs
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.connection import Connection
from enforcer.gateways.diameter.grants import Pool
from enforcer.gateways.diameter.messages import Messages
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.results import BadMessage, Result
from enforcer.gateways.diameter.sessions import SESSIONS, DiameterSession
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.health.labels import UNKNOWN
from enforcer.gateways.sessions.finder import Found
from enforcer.gateways.sessions.model import decision_version
from enforcer.gateways.sessions.pusher import Answer, Route
from enforcer.pipeline.gathering import Gatherer
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.state import Account
from enforcer.redis_client.link import StoreUnavailable

# A session's own peer and its twin may be connected to different workers, which then take turns.
_OWN_PEER_FIRST, _TWIN_SECOND = (0, 1500), (1500, 0)
_ANSWER_STEP_SECONDS = 0.005
_ANSWERS = {"acknowledged": Answer.ACKNOWLEDGED, "session_gone": Answer.NO_SUCH_SESSION}


def queue_name(session: DiameterSession, peer: str) -> str:
    return f"{peer} {session.application} {session.origin_host.lower()}"


class ReauthTransport:
    most_in_flight = 256
    answer_seconds: float = 5

    def __init__(
        self,
        ledger: Ledger,
        settings: DiameterSettings,
        metrics: DiameterMetrics,
        connections: Callable[[], Iterable[Connection]],
        answering: Container[str],
    ) -> None:
        """`answering` holds the keys of the sessions for which an answer is being made."""
        self._gatherer = Gatherer(ledger)
        self._settings = settings
        self._metrics = metrics
        self._messages = Messages(settings)
        self._connections = connections
        self._answering = answering

    def queue_of(self, session: DiameterSession) -> str:
        return queue_name(session, session.via)

    def id_in(self, key: str) -> str:
        return key

    def due_among(self, candidates: list[Found[DiameterSession]]) -> list[Found[DiameterSession]]:
        @cache  # a pool's decisions come together
        def overgranted(account: Account) -> set[str]:
            return {
                each.session.key for each in Pool(account, self._settings, None).larger_grants()
            }

        def is_due(each: Found[DiameterSession]) -> bool:
            session, account = each.session, each.account
            if (is_wrong := session.is_due(account, each.sim)) or session.has_speed():
                return is_wrong
            is_news = session.told_version != decision_version(each.sim)
            return is_news and account is not None and session.key in overgranted(account)

        return [each for each in candidates if is_due(each)]

    def route(self, queue: str) -> Route | None:
        if " " not in queue:  # of format 1, whose changes only move to their present queues
            return Route(queue)
        ways = self._ways(queue)
        if not ways:
            return None
        peer, _, origin = queue.split(" ")
        if ways[0].name != peer:
            return Route(ways[0], _TWIN_SECOND)
        return (
            Route(ways[0]) if peer == origin or len(ways) > 1 else Route(ways[0], _OWN_PEER_FIRST)
        )

    def _ways(self, queue: str) -> list[Connection]:
        """The best first, and the newest first among equals."""
        peer, application, origin = queue.split(" ")
        ranked = []
        for connection in self._connections():
            able = connection.capabilities
            if able is None or not able.serves(int(application)):
                continue
            has_carried = able.has_carried(int(application), origin)
            is_twin = peer != origin and able.is_agent
            if connection.name in (peer, origin) or has_carried or is_twin:
                ranked.append(((connection.name == peer, has_carried), connection))
        return [connection for _, connection in sorted(ranked, key=lambda it: it[0])][::-1]

    async def push(self, target: Found[DiameterSession], failures: int) -> tuple[Answer, str]:
        session = target.session
        ways = self._ways(self.queue_of(session))
        outcome, detail = "no_answer", "its peer has left"
        if ways:  # a relay that is connected may still have lost its own way to the gateway
            outcome, detail = await self._ask(ways[failures % len(ways)], target)
        example = f"the change for {target.sim.number}, session {session.session_id()!r}: {detail}"
        self._metrics.count_change(session, outcome, example)
        return _ANSWERS.get(outcome, Answer.FAILED), outcome

    async def _ask(self, connection: Connection, target: Found[DiameterSession]) -> tuple[str, str]:
        """The outcome, and what went wrong."""
        session = target.session
        speed = session.speed(target.account, target.sim)
        try:
            async with asyncio.timeout(self.answer_seconds):
                if speed.is_blocked and not await self._store_rule(target):
                    return "no_answer", "it was not sent, as its rule could not be stored"
                command, parts = self._messages.change(session, speed)
                while session.key in self._answering:  # an older answer must not arrive after this
                    await asyncio.sleep(_ANSWER_STEP_SECONDS)
                answer = await connection.ask(
                    command, session.application, parts, session.session_id()
                )
            result = answer.get(codes.RESULT_CODE)
            result = result or answer.group(codes.EXPERIMENTAL_RESULT).require(
                codes.EXPERIMENTAL_RESULT_CODE
            )
        except OSError:
            return "no_answer", f"no answer from {connection.name}"
        except BadMessage as fault:
            return "bad_answer", fault.message
        if 2000 <= result < 3000:
            return "acknowledged", ""
        outcome = "session_gone" if result == Result.UNKNOWN_SESSION_ID else "refused"
        return outcome, f"result {result} from {connection.name}"

    async def _store_rule(self, target: Found[DiameterSession]) -> bool:
        """Before it is sent: if its acknowledgement is lost, it must still be removed one day."""
        session, peers = target.session, self._settings.peers_by_host
        peer = peers.get(session.origin_host.lower()) or peers.get(session.via)
        rule = peer.blocked_rule if peer and session.application == codes.GX else None
        if rule is None or session.may_hold_rule:
            return True
        job = Job(target.sim.number, "", None, partial(_note_rule, session.key, rule))
        try:
            await self._gatherer.submit(job)
        except StoreUnavailable:
            return False
        session.take_rule(rule)
        return job.refusal is None and job.result is True

    def show(self, backlogs: dict[str, Backlog]) -> None:
        hosts = [*self._settings.peers_by_host, UNKNOWN]
        show_backlogs(backlogs, hosts, self._metrics.pending, self._metrics.pending_age)


def _note_rule(key: str, rule: str, scope: Scope) -> bool:
    session = SESSIONS.find(scope.sim, key)
    if session is not None:
        session.take_rule(rule)
        SESSIONS.keep(scope.sim, session)
    return session is not None
