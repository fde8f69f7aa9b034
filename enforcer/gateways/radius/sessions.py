"""What we know of a RADIUS session beyond its stream.

It is one of the SIM's attachments, so it is committed with the usage and follows the SIM to another
number or account. It is kept as long as its stream, which bounds the number of them.
"""

from typing import Final

from librt.strings import BytesWriter

from enforcer.rating.events import LEFT_OUT
from enforcer.rating.state import Sim
from enforcer.rating.streams import find_stream
from enforcer.store.packing import Reader, put_bytes, put_int, put_text

LIVE: Final = 0
STOPPED: Final = 1
# Accounting-On or Off, or Error-Cause 503, ended it. A later report can prove otherwise.
PRESUMED_GONE: Final = 2

_PREFIX: Final = "radius:"
_FORMAT: Final = 1


class UnreadableSession(Exception):
    """It is damaged, or a newer release wrote it."""


class Session:
    """A `mark` is a short checksum, by which a packet is known when it comes again."""

    def __init__(self, number: str, began_ms: int) -> None:
        self.number = number  # as it was when the session began
        self.began_ms = began_ms  # the time of its Start, or else of its first report
        self.state: int = LIVE
        self.name = ""  # as in the session index
        self.identity = b""
        self.heard_us = 0  # by our clock
        self.seconds: int = LEFT_OUT  # the latest Acct-Session-Time
        # What its Start carried over from an earlier session.
        self.up_base = 0
        self.down_base = 0
        self.limit_version = 0  # of the decision that limited the SIM after the latest report
        self.start_mark = 0
        self.latest_mark = 0
        self.earlier_mark = 0  # the last report of the session that had this id before
        self.indexed_mark = 0  # the report that last had the session index written
        self.indexed_day = 0


def stream_name(sender: str, session_id: str) -> str:
    return f"{sender}/{session_id}"


def load(sim: Sim, stream: str) -> Session | None:
    wanted = _PREFIX + stream
    for name, record in sim.attachments:
        if name == wanted:
            return _decode(record)
    return None


def save(sim: Sim, stream: str, session: Session) -> None:
    own = _PREFIX + stream
    kept = [each for each in sim.attachments if each[0] != own and _is_needed(sim, each[0])]
    kept.append((own, _encode(session)))
    sim.attachments = tuple(kept)


def live_sessions(sim: Sim) -> list[tuple[str, Session]]:
    """Each with its stream's name. One that cannot be read is left out."""
    found = []
    for name, record in sim.attachments:
        if name.startswith(_PREFIX) and _is_needed(sim, name):
            try:
                session = _decode(record)
            except UnreadableSession:
                continue
            if session.state == LIVE:
                found.append((name[len(_PREFIX) :], session))
    return found


def _is_needed(sim: Sim, name: str) -> bool:
    return not name.startswith(_PREFIX) or find_stream(sim, name[len(_PREFIX) :], "") is not None


def _encode(session: Session) -> bytes:
    out = BytesWriter()
    put_int(out, _FORMAT)
    put_text(out, session.number)
    put_int(out, session.began_ms)
    put_int(out, session.state)
    put_text(out, session.name)
    put_bytes(out, session.identity)
    put_int(out, session.heard_us)
    put_int(out, session.seconds - LEFT_OUT)
    put_int(out, session.up_base)
    put_int(out, session.down_base)
    put_int(out, session.limit_version)
    put_int(out, session.start_mark)
    put_int(out, session.latest_mark)
    put_int(out, session.earlier_mark)
    put_int(out, session.indexed_mark)
    put_int(out, session.indexed_day)
    return out.getvalue()


def _decode(record: bytes) -> Session:
    source = Reader(record, 0)
    try:
        if source.take_int() != _FORMAT:
            raise UnreadableSession
        session = Session(source.take_text(), source.take_int())
        session.state = source.take_int()
        session.name = source.take_text()
        session.identity = source.take_bytes()
        session.heard_us = source.take_int()
        session.seconds = source.take_int() + LEFT_OUT
        session.up_base = source.take_int()
        session.down_base = source.take_int()
        session.limit_version = source.take_int()
        session.start_mark = source.take_int()
        session.latest_mark = source.take_int()
        session.earlier_mark = source.take_int()
        session.indexed_mark = source.take_int()
        session.indexed_day = source.take_int()
        source.finish()
    except (IndexError, ValueError, OverflowError):
        raise UnreadableSession from None
    return session
