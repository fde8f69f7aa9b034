"""Turns a session's usage since its last report into the engine's cumulative reports."""

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.requests import Credit, Request
from enforcer.gateways.diameter.sessions import Session
from enforcer.limits import COUNTER
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.state import Stream
from enforcer.rating.streams import find_stream

# Carries no bytes. It moves the SIM to a new radio or network while a session's own stream stays
# on the old one, because the gateway has yet to report what was used there.
_CONTEXT_SESSION = "diameter"
_COLLECTING_MS = 300_000


def meter(scope: Scope, request: Request, session: Session, is_newest: bool) -> bool:
    """Rates a request that is not a repeat. Returns whether the radio or network has changed."""
    credits = request.credits if request.counts_usage else []
    known_before = session.heard_ms > 0
    if known_before:
        _open_streams(scope, request, session, credits)
    moved = is_newest and _follow(request, session)
    if not known_before:
        _open_streams(scope, request, session, credits)
    for credit in credits:
        if credit.ends_grant:
            _rate_usage(scope, request, session, credit)
    if moved and _differs(scope, session, scope.sim.rat, scope.sim.zone):
        report = _report(scope, _CONTEXT_SESSION, "")
        report.rat, report.plmn, report.final = session.rat, session.plmn, True
        scope.rate(report)
    return moved and known_before


def end_session(scope: Scope, session_id: str, session: Session) -> None:
    """Only the application that counts usage has streams, and only it holds grants."""
    if session.grants or session.has_usage:
        for stream in list(scope.sim.streams):
            if stream.session == session_id and not stream.closed:
                report = _report(scope, session_id, stream.service)
                report.final = True
                scope.rate(report)
    session.ended = True
    session.grants = {}


def _follow(request: Request, session: Session) -> bool:
    before = session.rat, session.plmn
    if request.rat != LEFT_OUT:
        session.rat = request.rat
    session.plmn = request.plmn or session.plmn
    if request.apn is not None:
        session.apn = request.apn
    if request.application == codes.GX:
        session.bearer_qos = request.bearer_qos or session.bearer_qos
    return before != (session.rat, session.plmn)


def _open_streams(scope: Scope, request: Request, session: Session, credits: list[Credit]) -> None:
    """Bytes are rated where their stream was before the report, so it is opened ahead of them."""
    for credit in credits:
        if find_stream(scope.sim, request.session_id, credit.service) is None:
            report = _report(scope, request.session_id, credit.service)
            report.rat, report.plmn, report.apn = session.rat, session.plmn, session.apn
            report.final = session.ended
            scope.rate(report)


def _rate_usage(scope: Scope, request: Request, session: Session, credit: Credit) -> None:
    stream = find_stream(scope.sim, request.session_id, credit.service)
    report = _report(scope, request.session_id, credit.service)
    if stream is None or _differs(scope, session, stream.rat, stream.zone):
        report.rat, report.plmn, report.apn = session.rat, session.plmn, session.apn
    elif not (credit.up or credit.down):
        return
    if stream is not None:
        report.time_ms = _usage_time_ms(scope, stream, report.time_ms)
    report.up = min(report.up + credit.up, COUNTER)
    report.down = min(report.down + credit.down, COUNTER)
    session.has_usage = session.has_usage or credit.up + credit.down > 0
    scope.rate(report)


def _usage_time_ms(scope: Scope, stream: Stream, now_ms: int) -> int:
    """We ask for a report at the period's end, and it belongs there though it takes a moment."""
    began_ms = scope.catalog.calendar.midnight_ms(scope.account.period.first_day)
    return began_ms if stream.latest_ms < began_ms <= now_ms < began_ms + _COLLECTING_MS else now_ms


def _differs(scope: Scope, session: Session, rat: int, zone: str) -> bool:
    if session.rat not in (LEFT_OUT, rat):
        return True
    return session.plmn is not None and scope.catalog.zone_of(session.plmn) != zone


def _report(scope: Scope, session_id: str, service: str) -> Report:
    """One that adds nothing: a stream's marks are the session's running counters.

    Request numbers put our reports in order, so the stamp must not make one look late.
    """
    sim = scope.sim
    stream = find_stream(sim, session_id, service)
    time_ms = max(scope.now_ms, sim.latest_ms, 0 if stream else sim.forgotten_ms + 1)
    report = Report(sim.number, session_id, time_ms, 0, 0)
    if stream is not None:
        report.up, report.down = stream.up_mark, stream.down_mark
    report.service, report.restart = service, False
    return report
