"""How a speed reaches a RADIUS session: a CoA-Request, the way that its latest report came.

A gateway's setting can make a block a Disconnect-Request, which goes the same way.
"""

from enforcer.catalog.speed import Speed
from enforcer.delivery.pending import Backlog, show_backlogs
from enforcer.gateways.health.labels import UNKNOWN
from enforcer.gateways.radius.exchange import Exchange
from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.roster import Gateway, Roster
from enforcer.gateways.radius.sessions import RadiusSession, id_in
from enforcer.gateways.sessions.finder import Found
from enforcer.gateways.sessions.pusher import Answer, Route

_SESSION_NOT_FOUND = 503
_ANSWERS = {"ack": Answer.ACKNOWLEDGED, "session_gone": Answer.NO_SUCH_SESSION}


class CoaTransport:
    """A queue's name is its gateway's, and then the address to which its CoA go."""

    most_in_flight = 64

    def __init__(self, roster: Roster, metrics: RadiusMetrics) -> None:
        self.exchange: Exchange | None = None
        self.answer_seconds = max(each.settings.coa_timeout_seconds for each in roster.gateways)
        self._roster = roster
        self._metrics = metrics
        self._ports = {each.name: each.settings.coa_port for each in roster.gateways}

    def queue_of(self, session: RadiusSession) -> str | None:
        gateway = self._roster.find(session.via)
        if gateway is None:
            return f"{UNKNOWN} {session.via}"
        return f"{gateway.name} {gateway.coa_host(session)}" if gateway.settings.coa else None

    def id_in(self, key: str) -> str:
        return id_in(key)

    def due_among(self, candidates: list[Found[RadiusSession]]) -> list[Found[RadiusSession]]:
        return [each for each in candidates if each.session.is_due(each.account, each.sim)]

    def route(self, queue: str) -> Route:
        name, _, host = queue.partition(" ")
        return Route((host, self._ports.get(name)))

    async def push(self, target: Found[RadiusSession], failures: int) -> tuple[Answer, str]:
        session = target.session
        gateway = self._roster.find(session.via)
        speed = session.speed(target.account, target.sim)
        outcome, detail = await self._ask(gateway, session, speed)
        host = gateway.coa_host(session) if gateway else session.via
        kind = "Disconnect-Request" if gateway and gateway.disconnects(speed) else "CoA"
        example = (
            f"the {kind} to {host} for {target.sim.number}, session {session.id()!r}: {detail}"
        )
        self._metrics.count_coa(gateway.name if gateway else UNKNOWN, outcome, example)
        return _ANSWERS.get(outcome, Answer.FAILED), f"{outcome}: {detail}"

    async def _ask(
        self, gateway: Gateway | None, session: RadiusSession, speed: Speed
    ) -> tuple[str, str]:
        """The outcome, and what went wrong."""
        if gateway is None or self.exchange is None:
            return "unsendable", "no gateway has this address"
        try:
            code, attributes = gateway.request_for(session.identity, speed)
            answer = await self.exchange.ask(gateway, gateway.coa_host(session), code, attributes)
        except TimeoutError:
            port, seconds = gateway.settings.coa_port, gateway.settings.coa_timeout_seconds
            return "timeout", f"no valid answer from port {port} in {seconds:g} s"
        except (OSError, ValueError) as error:
            return "unsendable", str(error)
        acknowledged, error_cause = answer
        if acknowledged:
            return "ack", ""
        outcome = "session_gone" if error_cause == _SESSION_NOT_FOUND else "nak"
        return outcome, f"a NAK with Error-Cause {error_cause or 'not given'}"

    def show(self, backlogs: dict[str, Backlog]) -> None:
        show_backlogs(
            backlogs, [*self._ports, UNKNOWN], self._metrics.pending, self._metrics.oldest
        )
