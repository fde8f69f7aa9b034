"""Turns a Start, Interim or Stop into a usage report, in the light of its session.

Reports are ordered by Acct-Session-Time where they have it, because a late one can look new.
"""

from typing import Final

from enforcer.catalog.network import INTERNET
from enforcer.catalog.speed import Speed
from enforcer.gateways.radius.counters import Gains, gains_of, hold_to_top_rate, waive
from enforcer.gateways.radius.lifecycle import (
    close,
    follow,
    new_session,
    next_session,
    resume_earlier,
)
from enforcer.gateways.radius.requests import START, STOP, Request
from enforcer.gateways.radius.sessions import (
    SESSIONS,
    RadiusSession,
    forget_streamless,
    is_plainly_owner,
    new_key,
    owner_among,
    sessions_with_id,
)
from enforcer.gateways.radius.starts import (
    RESENDING_MS,
    follows_lost_start,
    has_gone_on,
    has_restarted,
    have_counters_fallen,
    is_copy_of_start,
    is_of_earlier_session,
    proves_life,
    was_overtaken,
)
from enforcer.gateways.sessions.model import (
    ENDED,
    LIVE,
    UnreadableSession,
    decision_version,
)
from enforcer.gateways.stations import is_address
from enforcer.limits import COUNTER
from enforcer.pipeline.jobs import OutOfReach, Scope
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.state import Stream
from enforcer.rating.streams import find_stream

_NO_GAINS: Final = Gains()
_TAKING_HOLD_BYTES: Final = 24 * 1024 * 1024  # while a CoA is under way: two seconds at 100 Mb/s


class Receipt:
    """What a request did."""

    def __init__(self, session: RadiusSession | None) -> None:
        self.session = session  # None if it is stored in a form that cannot be read
        self.must_index = False
        self.gains = _NO_GAINS
        self.span_ms = 0  # that the gains took
        self.exceeded: Speed | None = None  # the limit that it did not keep to
        self.ended_unused = False


def account_for(
    request: Request, scope: Scope, is_placed: bool, outside: RadiusSession | None
) -> Receipt | None:
    """None if the session index may know better, and the request is not yet placed by it.

    `outside` is the session as it was seen while its SIM was in no account.
    """
    sim = scope.sim
    try:
        sessions = sessions_with_id(sim, request.session_id)
    except UnreadableSession:
        return Receipt(None)
    if scope.lacks_ended_sessions and not is_plainly_owner(sessions, request):
        raise OutOfReach
    session = owner_among(sessions, request)
    if session is None:
        # An alias, or a number that has had another SIM, may name that one's session.
        is_own = request.status == START and request.name == sim.number and sim.moves == 0
        return _open(request, scope, outside) if is_placed or is_own else None
    if not is_placed and sim.moves > 0 and session.heard_us < 1000 * (sim.joined_ms + 1000):
        return None  # it may have reported while its SIM was in no account
    stream = find_stream(scope.sim, session.key, "")
    assert stream is not None
    # Bytes from a time in no account are nobody's, and cannot be told from those since.
    was_away = outside is not None and outside.heard_us > session.heard_us
    if request.status == START:
        return _start_again(request, scope, session, stream, was_away)
    for twin in sessions:
        if twin is not session and twin.state == LIVE and twin.is_at(request) and twin.nas.entry:
            close(scope, twin, max(twin.heard_us, request.sent_us()))
    if is_of_earlier_session(request, session):
        return Receipt(session)
    if has_restarted(request, session, stream):
        return _restart(request, scope, session, stream, was_away)
    if follows_lost_start(request, session):
        session.restart_ms = 0
        if request.stamped and have_counters_fallen(request, session, stream):
            return _restart(request, scope, session, stream, was_away)
        if request.status != STOP:  # a limit sent in vain costs nothing
            session.renew(request.arrived_us)
            session.indexed_ms, stream.closed = 0, False
    identity, is_overtaken = session.identity, was_overtaken(request, session)
    receipt = _carry_on(request, scope, session, stream, was_away)
    if is_overtaken:
        session.identity = identity
        receipt.session = _begin_waiting(request, scope, session, stream)
    return receipt


def _report(request: Request, session: RadiusSession) -> Report:
    report = Report("", session.key, request.time_ms, 0, 0)
    report.rat, report.plmn, report.apn = request.rat, request.plmn, request.apn
    report.final = request.status == STOP
    report.restart = False
    if request.session_seconds != LEFT_OUT:
        report.started_ms = request.began_ms()
    return report


def _open(request: Request, scope: Scope, outside: RadiusSession | None) -> Receipt:
    session = new_session(request, new_key(scope.sim, request), scope.sim.number)
    report = _report(request, session)
    if outside is not None and outside.state != ENDED:
        session.identity = outside.identity
        report.rat = outside.rat if report.rat == LEFT_OUT else report.rat
        report.plmn = report.plmn or outside.plmn
        report.apn = outside.apn if report.apn is None else report.apn
    return _begin(request, scope, session, report)


def _restart(
    request: Request, scope: Scope, earlier: RadiusSession, stream: Stream, was_away: bool
) -> Receipt:
    session = next_session(request, earlier, stream, scope.sim.number)
    report = _report(request, session)
    # The engine restarts a stream only for a report that is later than all before it.
    report.time_ms, report.restart = max(report.time_ms, stream.latest_ms + 1), True
    if was_away:
        session.up_base, session.down_base = request.up, request.down
    return _begin(request, scope, session, report)


def _begin(request: Request, scope: Scope, session: RadiusSession, report: Report) -> Receipt:
    receipt = Receipt(session)
    if request.status != START:
        receipt.span_ms = (
            1000 * request.session_seconds if request.session_seconds > 0 else LEFT_OUT
        )
        receipt.gains = gains_of(request, session, 0, 0, 0)
        hold_to_top_rate(receipt.gains, request, session, receipt.span_ms)
        report.up, report.down = receipt.gains.up, receipt.gains.down
    if not scope.rate(report):
        return receipt
    if session.told_speed.is_full and scope.sim.speed().is_full:
        session.told_version = decision_version(scope.sim)  # as a gateway begins any session
    forget_streamless(scope.sim)
    return _remember(request, scope, session, receipt, True)


def _begin_waiting(
    stop: Request, scope: Scope, earlier: RadiusSession, stream: Stream
) -> RadiusSession:
    """The session whose Start came before this Stop."""
    session = next_session(stop, earlier, stream, scope.sim.number)
    session.implied_ms, session.seconds = session.began_ms, 0
    session.heard_us, session.apn, session.indexed_ms = earlier.heard_us, stream.apn, scope.now_ms
    report = Report("", session.key, max(session.began_ms, stream.latest_ms + 1), 0, 0)
    report.restart = True
    scope.rate(report)
    _keep(stop, scope, session)
    return session


def _start_again(
    request: Request, scope: Scope, session: RadiusSession, stream: Stream, was_away: bool
) -> Receipt:
    receipt = Receipt(session)
    if is_copy_of_start(request, session, stream):
        receipt.must_index = session.state == LIVE and not was_away
        return receipt
    if stream.closed:
        return _restart(request, scope, session, stream, False)
    session.restart_ms = request.time_ms
    session.restart_up, session.restart_down = request.up, request.down
    session.renew(request.arrived_us)
    follow(request, session, True)
    if not was_away:  # which the next report must still find out
        session.heard_us = max(session.heard_us, request.sent_us())
        session.indexed_ms, receipt.must_index = scope.now_ms, True
    _keep(request, scope, session)
    return receipt


def _carry_on(
    request: Request, scope: Scope, session: RadiusSession, stream: Stream, was_away: bool
) -> Receipt:
    receipt = Receipt(session)
    report = _report(request, session)
    if request.called_address and is_address(stream.apn):
        report.apn = INTERNET  # format 1 took the address for an APN
    if 0 < stream.restarted_ms - report.time_ms < 1000 and request.delay_seconds == 0:
        report.time_ms = stream.restarted_ms  # stamped in the same second as its Start
    if report.time_ms < stream.restarted_ms:
        scope.rate(report)  # which ignores it, and counts it as ignored
        return receipt

    if stream.up_mark + stream.down_mark == 0 and has_gone_on(request, session):
        resume_earlier(session)
    timed = request.session_seconds > 0 and session.seconds != LEFT_OUT
    gone_by_ms = report.time_ms - stream.latest_ms
    if timed:
        gone_by_ms = 1000 * (request.session_seconds - session.seconds)
    is_ordered = timed or (request.stamped and request.dialect.wraps_at_32_bits)
    gains = gains_of(
        request, session, stream.up_mark, stream.down_mark, gone_by_ms if is_ordered else 0
    )
    if was_away and gone_by_ms >= 0:
        waive(gains, session)
        session.indexed_ms = 0
    receipt.gains, receipt.span_ms = gains, gone_by_ms
    if gone_by_ms >= 0 and (timed or request.stamped):
        hold_to_top_rate(gains, request, session, gone_by_ms)
    report.up = min(stream.up_mark + gains.up, COUNTER)
    report.down = min(stream.down_mark + gains.down, COUNTER)
    gain = max(gains.up, gains.down)
    is_latest = gain > 0 or gone_by_ms > 0 or (gone_by_ms == 0 and session.is_at(request))
    if not is_latest:  # its radio and zone are old too
        report.time_ms = max(stream.restarted_ms, min(report.time_ms, stream.latest_ms - 1))

    _watch_limit(scope, session, receipt)
    has_run_on = gain > 0 or (timed and gone_by_ms > 0)
    if has_run_on and session.told_speed.is_blocked and request.dialect.disconnects_blocked:
        session.told_version = 0  # it outlived the disconnection, or its next Start was missed
    if not report.final and proves_life(request, session, gain):
        session.renew(request.arrived_us)
        session.indexed_ms, stream.closed = 0, False
    if gain > 0 and request.time_ms > session.restart_ms + RESENDING_MS:
        session.restart_ms = session.restart_up = session.restart_down = 0
    scope.rate(report)
    return _remember(request, scope, session, receipt, is_latest)


def _watch_limit(scope: Scope, session: RadiusSession, receipt: Receipt) -> None:
    """Only a limit that has held since the last report is judged. One that fails is sent again."""
    version, speed, gains = session.watched_version, scope.sim.speed(), receipt.gains
    if version == 0 or version != session.limit_version(scope.account, scope.sim):
        return
    if receipt.span_ms > 0 and session.exceeds_limit(speed, gains.up, gains.down, receipt.span_ms):
        receipt.exceeded, session.told_version = speed, 0


def _remember(
    request: Request, scope: Scope, session: RadiusSession, receipt: Receipt, is_latest: bool
) -> Receipt:
    stream, mark = find_stream(scope.sim, session.key, ""), request.usage_mark()
    assert stream is not None
    session.apn = stream.apn
    if is_latest:
        session.latest_mark = mark
        session.seconds = request.session_seconds
        if request.status == START:
            session.seconds = max(0, session.seconds)
        elif session.seconds > 0:
            session.implied_ms = request.began_ms()
        version = session.limit_version(scope.account, scope.sim)
        if version != session.watched_version:
            session.watched_version = version
            session.watch_afresh(_TAKING_HOLD_BYTES)
    if is_latest or session.state != ENDED:
        session.heard_us = max(session.heard_us, request.sent_us())
    if request.status == STOP:
        receipt.ended_unused = session.state != ENDED and stream.up_mark + stream.down_mark == 0
        if session.state != ENDED:
            session.gone_us = request.sent_us()
        session.state, session.identity, receipt.must_index = ENDED, b"", True
    elif session.state == LIVE:
        follow(request, session, is_latest)
        if session.is_index_stale(scope.now_ms):
            session.indexed_ms, session.indexed_mark = scope.now_ms, mark
        # The index is written after the commit. If we die in between, this packet comes again.
        receipt.must_index = session.indexed_mark == mark
    _keep(request, scope, session)
    return receipt


def _keep(request: Request, scope: Scope, session: RadiusSession) -> None:
    SESSIONS.keep(scope.sim, session)
    is_due = request.dialect.takes_coa and session.is_due(scope.account, scope.sim)
    if is_due and scope.sim.decision not in scope.effects.messages:  # which is sent in any case
        scope.remind(SESSIONS.protocol)
