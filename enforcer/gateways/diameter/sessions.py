"""A SIM's Diameter sessions. They are part of its record, so they change with its usage."""

from collections.abc import Iterator

import msgspec
from msgspec import Struct, field

from enforcer.catalog.network import INTERNET
from enforcer.catalog.units import FULL_SPEED
from enforcer.gateways.diameter import codes
from enforcer.rating.events import LEFT_OUT
from enforcer.rating.state import Account, Sim

KEEP_ENDED_MS = 3_600_000  # to know a repeated termination

_PREFIX = "diameter:"
_FORMAT = b"\x01"
_MOST_OF_APPLICATION = 12  # a SIM has at most 11 bearers
_NUMBERS_KEPT = 62
_ALL_SEEN = 2**_NUMBERS_KEPT - 1


class Grant(Struct, array_like=True):
    service: str
    size_bytes: int
    recalled_ms: int = 0  # when its gateway was asked to report


class Session(Struct, array_like=True):
    """The order of the fields is the stored format."""

    application: int
    peer: str
    origin_host: str
    origin_realm: str
    origin_state: int
    heard_ms: int = 0
    indexed_ms: int = 0
    ended: bool = False
    has_usage: bool = False
    highest_number: int = -1
    seen_numbers: int = 0  # bit n stands for the number n below the highest
    told_version: int = 0  # of the latest decision that the peer was given
    rat: int = LEFT_OUT
    plmn: str | None = None
    apn: str = INTERNET
    up_bps: int = 0  # as the gateway gave them at the start
    down_bps: int = 0
    bearer_qos: bytes = b""
    grants: dict[str, Grant] = field(default_factory=dict)

    def take_number(self, number: int) -> bool:
        """Returns False for a repeat. One too old to tell is taken for a repeat."""
        behind = self.highest_number - number
        if behind < 0:
            self.seen_numbers = (self.seen_numbers << min(-behind, _NUMBERS_KEPT)) & _ALL_SEEN
            self.highest_number, behind = number, 0
        elif behind >= _NUMBERS_KEPT or self.seen_numbers >> behind & 1:
            return False
        self.seen_numbers |= 1 << behind
        return True

    def take_numbers_up_to(self, number: int) -> None:
        self.highest_number, self.seen_numbers = number, _ALL_SEEN


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Session).decode


def sessions_of(sim: Sim, but_key: str = "") -> Iterator[tuple[str, Session]]:
    """Each with its key."""
    for name, value in sim.attachments:
        if name != _PREFIX + but_key and name.startswith(_PREFIX) and value.startswith(_FORMAT):
            yield name.removeprefix(_PREFIX), _decode(value[1:])


def find_session(sim: Sim, key: str) -> Session | None:
    for name, value in sim.attachments:
        if name == _PREFIX + key and value.startswith(_FORMAT):
            return _decode(value[1:])
    return None


def keep_session(sim: Sim, key: str, session: Session) -> None:
    name = _PREFIX + key
    others = [each for each in sim.attachments if each[0] != name]
    sim.attachments = (*others, (name, _FORMAT + _encode(session)))


def make_room(sim: Sim, application: int, now_ms: int) -> None:
    """Forgets sessions that ended long ago, and then those that were heard least lately."""
    kept = {
        key: session
        for key, session in sessions_of(sim)
        if not session.ended or now_ms - session.heard_ms < KEEP_ENDED_MS
    }
    rivals = [key for key, session in kept.items() if session.application == application]
    if len(rivals) >= _MOST_OF_APPLICATION:
        del kept[min(rivals, key=lambda key: (not kept[key].ended, kept[key].heard_ms))]
    forgotten = {_PREFIX + key for key, _ in sessions_of(sim) if key not in kept}
    sim.attachments = tuple(each for each in sim.attachments if each[0] not in forgotten)


def session_id_in(key: str) -> str:
    return key.partition(":")[2]


def decision_version(sim: Sim) -> int:
    return 0 if sim.decision is None else sim.decision.version


def is_outside_plan(account: Account | None, session: Session) -> bool:
    """A Gx session on an APN such as `ims`, which the SIM's limit must not slow."""
    covered = account is None or account.period.terms.covers_apn(session.apn)
    return session.application == codes.GX and not covered


def speed_for(account: Account | None, sim: Sim, session: Session) -> int:
    return FULL_SPEED if is_outside_plan(account, session) else sim.speed_bps()
