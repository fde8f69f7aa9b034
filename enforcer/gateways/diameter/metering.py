"""Turns a session's usage since its last report into the engine's cumulative reports.

- Rating groups of one service share a stream, so all of their bytes are rated before it moves to a
  new radio or network.
- We ask for a report at each edge, and it belongs before that though it takes a moment.
"""

from collections import defaultdict

from enforcer.catalog.speed import FULL, Speed
from enforcer.gateways.diameter.edges import collected_at_ms
from enforcer.gateways.diameter.requests import INITIAL, Credit, Request
from enforcer.gateways.diameter.sessions import DiameterSession, standing_report
from enforcer.gateways.sessions.model import ENDED
from enforcer.limits import COUNTER
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.streams import find_stream

# Carries no bytes. It moves the SIM to a new radio or network while a session's own stream stays
# on the old one, because the gateway has yet to report what was used there.
_CONTEXT_SESSION = "diameter"


def meter(
    scope: Scope, request: Request, session: DiameterSession, is_newest: bool, delay_ms: int
) -> bool:
    """Rates a request that is not a repeat. Returns whether the radio or network has changed."""
    credits = request.credits if request.counts_usage else []
    known_before = session.heard_us > 0
    if known_before:
        _open_streams(scope, request, session, credits)
    # A limit may have been pushed, and its acknowledgement not yet noted.
    limit = session.speed(scope.account, scope.sim) if known_before else FULL
    moved = is_newest and follow(request, session, limit)
    if request.stage == INITIAL and not is_newest:
        session.up_bps = session.up_bps or request.up_bps
        session.down_bps = session.down_bps or request.down_bps
    if not known_before:
        if request.stage == INITIAL:
            _restart_streams(scope, session)
        _open_streams(scope, request, session, credits)
    by_service: dict[str, list[Credit]] = defaultdict(list)
    for credit in credits:
        if credit.ends_grant:
            by_service[credit.service].append(credit)
    for service, its_credits in by_service.items():
        _rate_usage(scope, session, service, its_credits, request.arrived_us // 1000, delay_ms)
    sim_differs = _differs(scope, session, scope.sim.rat, scope.sim.zone)
    if moved and sim_differs and not session.is_outside_plan(scope.account):
        report = _in_context(standing_report(scope, _CONTEXT_SESSION, ""), session)
        report.final = True
        scope.rate(report)
    return moved and known_before


def follow(request: Request, session: DiameterSession, limit: Speed) -> bool:
    """Takes on what the request says of the session. Returns whether it has moved."""
    before = session.rat, session.plmn
    if request.rat != LEFT_OUT:
        session.rat = request.rat
    session.plmn = request.plmn or session.plmn
    if request.apn is not None:
        session.apn = request.apn
    session.bearer_qos = request.bearer_qos or session.bearer_qos
    # Taking our own limit for the subscription's rate would keep the session slow for good.
    if _is_own_rate(request.up_bps, limit.up_bps, session.last_up_limit_bps):
        session.up_bps = request.up_bps
    if _is_own_rate(request.down_bps, limit.down_bps, session.last_down_limit_bps):
        session.down_bps = request.down_bps
    return before != (session.rat, session.plmn)


def _is_own_rate(asked_bps: int, *limits_bps: int) -> bool:
    """GTP carries whole kbit/s, so a limit may come back rounded up: a block as 1,000."""
    return asked_bps > 0 and not any(asked_bps in (it, -(-it // 1000) * 1000) for it in limits_bps)


def _in_context(report: Report, session: DiameterSession) -> Report:
    report.rat, report.plmn, report.apn = session.rat, session.plmn, session.apn
    return report


def move_streams(scope: Scope, session: DiameterSession) -> None:
    """To where the session is now, for one that has moved unseen."""
    for stream in session.streams(scope.sim):
        scope.rate(_in_context(standing_report(scope, stream.session, stream.service), session))


def _restart_streams(scope: Scope, session: DiameterSession) -> None:
    """Those of an earlier session with this id."""
    for stream in session.streams(scope.sim):
        report = _in_context(standing_report(scope, stream.session, stream.service), session)
        report.time_ms = max(report.time_ms, stream.latest_ms + 1)
        report.up, report.down, report.restart = 0, 0, True
        scope.rate(report)


def _open_streams(
    scope: Scope, request: Request, session: DiameterSession, credits: list[Credit]
) -> None:
    """Bytes are rated where their stream was before the report, so it is opened ahead of them."""
    for credit in credits:
        if find_stream(scope.sim, request.session_id, credit.service) is None:
            report = standing_report(scope, request.session_id, credit.service)
            report.final = session.state == ENDED
            scope.rate(_in_context(report, session))


def _rate_usage(
    scope: Scope,
    session: DiameterSession,
    service: str,
    credits: list[Credit],
    arrived_ms: int,
    delay_ms: int,
) -> None:
    session_id = session.session_id()
    stream = find_stream(scope.sim, session_id, service)
    by_edge: dict[int, list[Credit]] = defaultdict(list)
    for credit in credits:
        grant = session.grants.get(credit.key)
        edge_ms = collected_at_ms(scope, stream, grant, arrived_ms, delay_ms) if stream else 0
        by_edge[edge_ms].append(credit)
    present = by_edge.pop(0, [])
    for edge_ms in sorted(by_edge):
        if _add(report := standing_report(scope, session_id, service), by_edge[edge_ms], session):
            report.time_ms = edge_ms
            scope.rate(report)
    report = standing_report(scope, session_id, service)
    has_bytes = _add(report, present, session)
    if (
        stream is None
        or stream.apn != session.apn
        or _differs(scope, session, stream.rat, stream.zone)
    ):
        scope.rate(_in_context(report, session))
    elif has_bytes:
        scope.rate(report)


def _add(report: Report, credits: list[Credit], session: DiameterSession) -> bool:
    """Returns whether they hold any bytes."""
    up, down = sum([each.up for each in credits]), sum([each.down for each in credits])
    report.up, report.down = min(report.up + up, COUNTER), min(report.down + down, COUNTER)
    session.has_usage = session.has_usage or up + down > 0
    return up + down > 0


def _differs(scope: Scope, session: DiameterSession, rat: int, zone: str) -> bool:
    if session.rat not in (LEFT_OUT, rat):
        return True
    return session.plmn is not None and scope.catalog.zone_of(session.plmn) != zone
