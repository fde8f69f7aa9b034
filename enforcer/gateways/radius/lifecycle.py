"""A session's beginning, its moves between senders and gateways, and its presumed end."""

from enforcer.gateways.radius.counters import own_counters
from enforcer.gateways.radius.dialect import key_of
from enforcer.gateways.radius.nas import Nas
from enforcer.gateways.radius.packets import split
from enforcer.gateways.radius.requests import START, STOP, Request
from enforcer.gateways.radius.sessions import SESSIONS, RadiusSession
from enforcer.gateways.sessions.model import ENDED
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.state import Stream
from enforcer.rating.streams import find_stream


def new_session(request: Request, key: str, number: str) -> RadiusSession:
    session = RadiusSession(key)
    session.name, session.number = request.name, number
    began_ms = request.began_ms()
    session.began_ms = session.implied_ms = request.time_ms if began_ms == LEFT_OUT else began_ms
    session.nas, session.via = request.nas, request.sender
    session.renew(request.arrived_us)
    if request.status == START:
        session.start_mark = request.packet_mark()
        session.up_base, session.down_base = request.up, request.down
    return session


def next_session(
    request: Request, earlier: RadiusSession, stream: Stream, number: str
) -> RadiusSession:
    """One that takes over the id and the stream."""
    session = new_session(request, earlier.key, number)
    session.name, session.earlier_mark = request.name or earlier.name, earlier.latest_mark
    session.earlier_began_ms, session.earlier_seconds = earlier.implied_ms, max(0, earlier.seconds)
    session.earlier_up, session.earlier_down = own_counters(request, earlier, stream)
    if request.status != START and earlier.restart_ms:  # its Start came before, and left these
        session.identity, session.start_mark = earlier.identity, earlier.start_mark
        session.began_ms = earlier.restart_ms
        session.up_base, session.down_base = earlier.restart_up, earlier.restart_down
        session.renewed_us, session.takes_pushes = earlier.renewed_us, earlier.takes_pushes
        session.note_told(earlier.told_version, earlier.told_speed)
    return session


def resume_earlier(session: RadiusSession) -> None:
    session.began_ms = session.implied_ms = session.earlier_began_ms
    session.seconds = session.earlier_seconds
    session.up_base, session.down_base = session.earlier_up, session.earlier_down


def follow(request: Request, session: RadiusSession, is_latest: bool) -> None:
    """A CoA goes the way that the latest report came, and names the session as that did."""
    known, nas = session.nas, request.nas
    if not is_latest:
        if session.is_at(request):
            session.identity = _merged(request.identity, session.identity)
        return
    if not nas.is_same_as(known):
        if nas.is_named() and known.is_named() and not session.is_at(request):
            session.renew(request.arrived_us)  # another gateway has taken it over
        else:
            nas = Nas(nas.address or known.address, nas.identifier or known.identifier, nas.entry)
        if nas.index_names() != known.index_names():
            session.indexed_ms = 0
    session.nas, session.via = nas, request.sender
    if request.identity != session.identity:
        session.identity = _merged(session.identity, request.identity)


def _merged(older: bytes, newer: bytes) -> bytes:
    return b"".join({key_of(each): each for each in split(older + newer)}.values())


def close(scope: Scope, session: RadiusSession, since_us: int) -> None:
    """Presumes it gone and closes its stream, unless it has been heard since."""
    stream = find_stream(scope.sim, session.key, "")
    if stream is not None and session.presume_gone(scope, since_us):
        if not stream.closed:
            report = Report("", session.key, stream.latest_ms, stream.up_mark, stream.down_mark)
            report.final, report.restart = True, False
            scope.rate(report)
        SESSIONS.keep(scope.sim, session)


def seen_outside(
    request: Request, earlier: RadiusSession | None, now_ms: int
) -> RadiusSession | None:
    """The session of a SIM that is in no account, if the index must hear of it."""
    session = earlier
    if session is None or request.status == START:
        session = new_session(request, f"{request.nas.label()}/{request.session_id}", "")
    before = session.state, session.rat, session.plmn, session.apn
    session.rat = session.rat if request.rat == LEFT_OUT else request.rat
    session.plmn = request.plmn or session.plmn
    session.apn = session.apn if request.apn is None else request.apn
    session.heard_us, session.latest_mark = request.sent_us(), request.usage_mark()
    follow(request, session, True)
    if request.status == STOP:
        session.state = ENDED
    changed = before != (session.state, session.rat, session.plmn, session.apn)
    has_left = session.number != ""  # so the index does not have this form of it yet
    if not (changed or has_left or session.is_index_stale(now_ms)):
        return None
    session.indexed_ms, session.number = now_ms, ""
    return session
