"""A RADIUS session, and which session a report belongs to.

Reports of one SIM with one Acct-Session-Id are one session, unless they name different gateways and
began over a minute apart. Its key is its stream's name, and it is kept as long as that stream.
"""

from typing import Final

from librt.strings import BytesWriter
from mypy_extensions import i64

from enforcer.catalog.speed import Speed
from enforcer.gateways.radius.dialect import NAS_IDENTIFIER, NAS_IP_ADDRESS, key_of
from enforcer.gateways.radius.nas import Nas
from enforcer.gateways.radius.packets import VENDOR_SPECIFIC, BadPacket, attribute_end, split
from enforcer.gateways.radius.requests import Request, nas_address, nas_identifier
from enforcer.gateways.sessions.model import LIVE, Session, SessionTable
from enforcer.rating.events import LEFT_OUT
from enforcer.rating.state import Sim
from enforcer.rating.streams import find_stream
from enforcer.store.packing import Reader, put_bytes, put_int, put_signed, put_text

SAME_BEGINNING_MS: Final = 60_000

_NAMELESS: Final = Nas("", "", "")
_SOME_LIMIT: Final = Speed(1, 1)


class RadiusSession(Session):
    """A `mark` is a short checksum, by which a packet is known when it comes again."""

    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.nas = _NAMELESS
        self.identity = b""  # the attributes by which a CoA names it
        self.seconds: int = LEFT_OUT  # the latest Acct-Session-Time
        self.implied_ms = 0  # its beginning by that report; a gateway's clock drifts
        self.watched_version = 0  # of the decision that limited it after that report
        # What to take off a counter: carried over by its Start, or not to be charged. After a
        # reset it is below zero.
        self.up_base = 0
        self.down_base = 0
        self.reset_seconds = 0
        # A Start that came while it ran, and may or may not have begun another session.
        self.restart_ms = 0
        self.restart_up = 0
        self.restart_down = 0
        self.start_mark = 0
        self.latest_mark = 0
        self.indexed_mark = 0  # the report that last had the session index written
        # The last report of the session that had this id before, with its own counters.
        self.earlier_mark = 0
        self.earlier_began_ms = 0
        self.earlier_seconds = 0
        self.earlier_up = 0
        self.earlier_down = 0

    def id(self) -> str:
        return id_in(self.key)

    def gateway_names(self) -> list[str]:
        return self.nas.index_names()

    def looks_like(self, other: Session) -> bool:
        if not isinstance(other, RadiusSession) or not self.nas.may_be(
            self.via, other.nas, other.via
        ):
            return False
        return sorted(split(self.identity)) == sorted(split(other.identity))

    def is_at(self, request: Request) -> bool:
        return self.nas.may_be(self.via, request.nas, request.sender)

    def began_with(self, request: Request) -> bool:
        began_ms = request.began_ms()
        return began_ms != LEFT_OUT and (
            abs(began_ms - self.began_ms) <= SAME_BEGINNING_MS
            or abs(began_ms - self.implied_ms) <= SAME_BEGINNING_MS
            or abs(began_ms - self.restart_ms) <= SAME_BEGINNING_MS
        )

    def began_before(self, request: Request) -> bool:
        latest_ms = max(self.began_ms, self.implied_ms)
        return request.session_seconds > 0 and request.began_ms() > latest_ms + SAME_BEGINNING_MS

    def began_after(self, request: Request) -> bool:
        earliest_ms = self.began_ms - SAME_BEGINNING_MS
        return request.session_seconds > 0 and request.began_ms() < earliest_ms

    def may_own(self, request: Request) -> bool:
        return self.is_at(request) or request.began_ms() == LEFT_OUT or self.began_with(request)

    def put(self, out: BytesWriter) -> None:
        super().put(out)
        put_text(out, self.nas.address)
        put_text(out, self.nas.identifier)
        put_text(out, self.nas.entry)
        put_bytes(out, self.identity)
        put_int(out, self.seconds - LEFT_OUT)
        put_signed(out, self.implied_ms - self.began_ms)
        put_int(out, self.watched_version)
        put_signed(out, self.up_base)
        put_signed(out, self.down_base)
        put_int(out, self.reset_seconds)
        put_int(out, self.restart_ms)
        put_int(out, self.restart_up)
        put_int(out, self.restart_down)
        put_int(out, self.start_mark)
        put_int(out, self.latest_mark)
        put_int(out, self.earlier_mark)
        put_int(out, self.indexed_mark)
        put_int(out, self.earlier_began_ms)
        put_int(out, self.earlier_seconds)
        put_int(out, self.earlier_up)
        put_int(out, self.earlier_down)

    def take(self, source: Reader) -> None:
        super().take(source)
        self.nas = Nas(source.take_text(), source.take_text(), source.take_text())
        self.identity = _take_identity(source)
        self.seconds = source.take_int() + LEFT_OUT
        self.implied_ms = self.began_ms + source.take_signed()
        self.watched_version = source.take_int()
        self.up_base = source.take_signed()
        self.down_base = source.take_signed()
        self.reset_seconds = source.take_int()
        self.restart_ms = source.take_int()
        self.restart_up = source.take_int()
        self.restart_down = source.take_int()
        self.start_mark = source.take_int()
        self.latest_mark = source.take_int()
        self.earlier_mark = source.take_int()
        self.indexed_mark = source.take_int()
        self.earlier_began_ms = source.take_int()
        self.earlier_seconds = source.take_int()
        self.earlier_up = source.take_int()
        self.earlier_down = source.take_int()

    def take_format_1(self, record: bytes, sim: Sim) -> None:
        """Its key begins with its sender's address, and stays, so its marks do too."""
        source = Reader(record, 1)
        self.via = self.key.partition("/")[0]
        self.number = source.take_text()
        self.began_ms = self.implied_ms = source.take_int()
        self.state = source.take_int()
        self.name = source.take_text()
        self.identity = _take_identity(source)
        self.heard_us = self.gone_us = source.take_int()
        self.seconds = source.take_int() + LEFT_OUT
        self.up_base = source.take_int()
        self.down_base = source.take_int()
        self.watched_version = source.take_int()
        self.start_mark = source.take_int()
        self.latest_mark = source.take_int()
        self.earlier_mark = source.take_int()
        for _ in range(2):  # when it was indexed, which must be done again
            source.take_int()
        source.finish()
        named = {key_of(each): each[2:] for each in split(self.identity)}
        address = nas_address(named.get(NAS_IP_ADDRESS, b""))
        self.nas = Nas(address, nas_identifier(named.get(NAS_IDENTIFIER, b"")), "")
        if sim.decision is not None:  # any APN was limited, and no answer was noted
            self.told_speed = _SOME_LIMIT
        if (stream := find_stream(sim, self.key, "")) is not None:
            self.apn = stream.apn
            if self.seconds > 0:
                self.implied_ms = max(0, stream.latest_ms - 1000 * self.seconds)


def _take_identity(source: Reader) -> bytes:
    """Checked here, so that whatever splits it later can rely on it."""
    identity = source.take_bytes()
    at: i64 = 0
    try:
        while at < len(identity):
            end = attribute_end(identity, at, len(identity))
            if identity[at] == VENDOR_SPECIFIC and end - at < 8:
                raise ValueError("a vendor's attribute is cut short")
            at = end
    except BadPacket as error:
        raise ValueError(str(error)) from None
    return identity


SESSIONS: Final[SessionTable[RadiusSession]] = SessionTable("radius", RadiusSession)


def id_in(key: str) -> str:
    return key.partition("/")[2]


def sessions_with_id(sim: Sim, session_id: str) -> list[RadiusSession]:
    """Raises UnreadableSession."""
    sessions = []
    for key, record in SESSIONS.records(sim):
        is_named = key.endswith(session_id) and id_in(key) == session_id
        if is_named and find_stream(sim, key, "") is not None:
            sessions.append(SESSIONS.decode(key, record, sim))
    return sessions


def is_plainly_owner(sessions: list[RadiusSession], request: Request) -> bool:
    """Whether no session that has ended could fit the request better than the one of these."""
    if len(sessions) != 1 or sessions[0].state != LIVE or not sessions[0].nas.entry:
        return False
    is_undated = request.session_seconds == LEFT_OUT
    return sessions[0].is_at(request) and (is_undated or sessions[0].began_with(request))


def owner_among(sessions: list[RadiusSession], request: Request) -> RadiusSession | None:
    """The beginning counts first: a gateway that takes a session over may send a Start for it.

    Format 1 could hold one session twice, under two senders. The one heard last has the marks.
    """
    if len(sessions) == 1:
        return sessions[0] if sessions[0].may_own(request) else None
    ranked = [
        (each.began_with(request), bool(each.nas.entry) and each.is_at(request), each.heard_us, at)
        for at, each in enumerate(sessions)
        if each.may_own(request)
    ]
    return sessions[max(ranked)[3]] if ranked else None


def new_key(sim: Sim, request: Request) -> str:
    label = request.nas.label()
    key, serial = f"{label}/{request.session_id}", 1
    while find_stream(sim, key, "") is not None:
        serial += 1
        key = f"{label}~{serial}/{request.session_id}"
    return key


def forget_streamless(sim: Sim) -> None:
    keys = [key for key, _ in SESSIONS.records(sim)]
    streams = {stream.session for stream in sim.streams if not stream.service}
    if streamless := [key for key in keys if key not in streams]:
        SESSIONS.forget(sim, streamless)
