"""Turns a Start, Interim or Stop into a usage report, in the light of its session.

- Only a Start restarts a stream, and a copy of the session's own Start does not. Where the two
  cannot be told apart it is taken as a copy, so doubt goes to the subscriber.
- What a Start carries is from an earlier session, and is taken off every later counter.
- Reports are ordered by Acct-Session-Time where they have it, because a late one can look new.
- A session that is new, or is not keeping to its limit, has the SIM's speed sent again.
"""

from typing import Final
from zlib import crc32

from enforcer.gateways.radius import sessions
from enforcer.gateways.radius.dialect import key_of
from enforcer.gateways.radius.packets import split
from enforcer.gateways.radius.requests import START, STOP, Request
from enforcer.gateways.radius.sessions import LIVE, PRESUMED_GONE, STOPPED, Session
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.state import Sim, Stream
from enforcer.rating.streams import find_stream

OUTPUT: Final = "radius"

# What `account_for` found, as bits.
INDEX: Final = 1
UNINDEX: Final = 2
NOT_ENFORCED: Final = 4
UNREADABLE: Final = 8

_WRAP: Final = 1 << 32
_DAY_MS: Final = 86_400_000
_ROUNDING_MS: Final = 2000  # gateways count in whole seconds
_RESENDING_MS: Final = 60_000  # how long a packet may be under way without saying so
_SHORTEST_JUDGED_SECONDS: Final = 10
_BURST_BYTES: Final = 2 * 1024 * 1024


def account_for(request: Request, scope: Scope) -> int:
    sim, name = scope.sim, sessions.stream_name(request.sender, request.session_id)
    stream = find_stream(sim, name, "")
    try:
        known = None if stream is None else sessions.load(sim, name)
    except sessions.UnreadableSession:
        return UNREADABLE
    report = _report(request, name)
    if stream is None or known is None:
        return _begin(request, scope, report, None)
    if request.status != START:
        return _carry_on(request, scope, report, known, stream)
    if _is_copy_of_start(request, known, stream):
        return INDEX if known.state == LIVE else 0
    # The engine restarts a stream only for a report that is later than all before it.
    report.time_ms = max(report.time_ms, stream.latest_ms + 1)
    report.restart = True
    return _begin(request, scope, report, known)


def _report(request: Request, stream: str) -> Report:
    report = Report("", stream, request.time_ms, request.up, request.down)
    report.rat, report.plmn, report.apn = request.rat, request.plmn, request.apn
    report.final = request.status == STOP
    report.restart = False
    if request.session_seconds != LEFT_OUT:
        report.started_ms = max(0, request.time_ms - 1000 * request.session_seconds)
    return report


def _begin(request: Request, scope: Scope, report: Report, earlier: Session | None) -> int:
    session = Session(scope.sim.number, report.time_ms)
    if request.status == START:
        session.start_mark, session.seconds = _packet_mark(request), 0
        session.up_base, session.down_base = request.up, request.down
        report.up = report.down = 0
    if earlier is not None:
        session.earlier_mark = earlier.latest_mark
    if not scope.rate(report):
        return 0
    if not report.final and scope.sim.speed_bps() and not _has_decided(scope):
        scope.remind(OUTPUT)
    return _remember(request, scope, report, session, True)


def _has_decided(scope: Scope) -> bool:
    """Whether this commit sends the SIM's speed to its sessions in any case."""
    return scope.sim.decision in scope.effects.messages


def _is_copy_of_start(request: Request, session: Session, stream: Stream) -> bool:
    if session.state == PRESUMED_GONE and request.sent_us() >= session.heard_us:
        return False
    # An Event-Timestamp is in whole seconds, and the stream's stamp may not be.
    if request.time_ms + (999 if request.stamped else 0) < stream.latest_ms:
        return True
    after_ms = request.time_ms - session.began_ms
    if _packet_mark(request) == session.start_mark:
        return after_ms <= _RESENDING_MS
    if session.state == LIVE:
        return after_ms <= (_ROUNDING_MS if request.stamped else _RESENDING_MS)
    return request.delay_seconds > 0 and after_ms <= _ROUNDING_MS


def _carry_on(
    request: Request, scope: Scope, report: Report, session: Session, stream: Stream
) -> int:
    mark = _usage_mark(request)
    if mark == session.earlier_mark and (request.session_seconds > 0 or request.delay_seconds > 0):
        return 0
    if 0 < stream.restarted_ms - report.time_ms < 1000 and request.delay_seconds == 0:
        report.time_ms = stream.restarted_ms  # stamped in the same second as its Start
    if report.time_ms < stream.restarted_ms:
        scope.rate(report)  # which ignores it, and counts it as ignored
        return 0
    timed = request.session_seconds > 0 and session.seconds != LEFT_OUT
    gone_by_ms = report.time_ms - stream.latest_ms
    if timed:
        gone_by_ms = 1000 * (request.session_seconds - session.seconds)
    _set_counters(request, report, session, stream, gone_by_ms if timed else 0)
    gain = max(report.up - stream.up_mark, report.down - stream.down_mark)
    is_latest = gone_by_ms >= 0 or gain > 0
    if not is_latest:  # its radio and zone are old too
        report.time_ms = max(stream.restarted_ms, min(report.time_ms, stream.latest_ms - 1))

    found = NOT_ENFORCED if _is_over_limit(scope.sim, session, gain, gone_by_ms) else 0
    revived = not report.final and _proves_life(request, session, gain)
    if revived:
        session.state, session.indexed_day, stream.closed = LIVE, 0, False
    scope.rate(report)
    if (found or revived) and not report.final and scope.sim.decision is not None:
        scope.remind(OUTPUT)
    return found | _remember(request, scope, report, session, is_latest)


def _proves_life(request: Request, session: Session, gain: int) -> bool:
    """For a session that we took to be over. New bytes long after a Stop mean a lost Start."""
    silence_us = request.sent_us() - session.heard_us
    if session.state == STOPPED:
        return gain > 0 and silence_us > 1000 * _RESENDING_MS
    return session.state == PRESUMED_GONE and silence_us > 0


def _set_counters(
    request: Request, report: Report, session: Session, stream: Stream, gone_by_ms: int
) -> None:
    if request.up == 0 and request.down == 0:
        return  # a packet without counters, which must not look like a wrap
    wraps = request.dialect.wraps_at_32_bits
    if stream.up_mark == 0 and stream.down_mark == 0:
        fall = max(session.up_base - request.up, session.down_base - request.down)
        if fall > 0 and not (wraps and fall >= _WRAP // 2):
            session.up_base = session.down_base = 0  # the gateway counts from zero after all
    up, down = request.up, request.down
    if wraps:
        up = _unwrapped(up, session.up_base + stream.up_mark, gone_by_ms)
        down = _unwrapped(down, session.down_base + stream.down_mark, gone_by_ms)
    report.up, report.down = max(0, up - session.up_base), max(0, down - session.down_base)


def _unwrapped(counter: int, total: int, gone_by_ms: int) -> int:
    """Without Acct-Session-Time to say which came first, only a long fall is taken as a wrap."""
    if counter >= _WRAP or total == 0:
        return counter
    gain = (counter - total) % _WRAP
    if gone_by_ms < 0 or (gone_by_ms == 0 and gain >= _WRAP // 2):
        return total
    return total + gain


def _is_over_limit(sim: Sim, session: Session, gain: int, gone_by_ms: int) -> bool:
    """Whether it ran at over twice a limit that held ever since its last report."""
    decision = sim.decision
    if decision is None or decision.version != session.limit_version:
        return False
    allowed = decision.speed_bps * gone_by_ms // 8000
    return gone_by_ms >= 1000 * _SHORTEST_JUDGED_SECONDS and gain > 2 * allowed + _BURST_BYTES


def _remember(
    request: Request, scope: Scope, report: Report, session: Session, is_latest: bool
) -> int:
    sim, mark = scope.sim, _usage_mark(request)
    if is_latest:
        session.latest_mark = mark
        if request.status != START:
            session.seconds = request.session_seconds
        limit = sim.decision if sim.speed_bps() else None
        session.limit_version = 0 if limit is None else limit.version
    if is_latest or session.state != STOPPED:
        session.heard_us = max(session.heard_us, request.sent_us())
    found = 0
    if report.final:
        session.state, session.identity, found = STOPPED, b"", UNINDEX
    elif session.state == LIVE:
        if request.identity != session.identity:
            old, new = session.identity, request.identity
            session.identity = _merged(old, new) if is_latest else _merged(new, old)
        day = scope.now_ms // _DAY_MS
        if session.indexed_day != day or session.name != request.name:
            session.name, session.indexed_day, session.indexed_mark = request.name, day, mark
        # The index is written after the commit. If we die in between, this packet comes again.
        found = INDEX if session.indexed_mark == mark else 0
    sessions.save(sim, report.session, session)
    return found


def _merged(older: bytes, newer: bytes) -> bytes:
    return b"".join({key_of(each): each for each in split(older + newer)}.values())


def _packet_mark(request: Request) -> int:
    return int(crc32(request.packet)) + 1


def _usage_mark(request: Request) -> int:
    """The same for a report that is sent again with a new Identifier and Acct-Delay-Time."""
    mixed = request.status
    for value in (request.up, request.down, request.session_seconds):
        mixed = (mixed * 1_000_003 + value) % 1_000_000_007
    return mixed + 1


def presume_gone(stream_name: str, since_us: int, closes_stream: bool, scope: Scope) -> bool:
    """Ends a session that has not been heard since. Returns whether it is still live."""
    sim, stream = scope.sim, find_stream(scope.sim, stream_name, "")
    try:
        session = sessions.load(sim, stream_name)
    except sessions.UnreadableSession:
        return True
    if stream is None or session is None or session.state == STOPPED:
        return False
    if session.heard_us > since_us:
        return session.state == LIVE
    session.state, session.heard_us = PRESUMED_GONE, since_us
    if closes_stream and not stream.closed:
        report = Report("", stream_name, stream.latest_ms, stream.up_mark, stream.down_mark)
        report.final, report.restart = True, False
        scope.rate(report)
    sessions.save(sim, stream_name, session)
    return False
