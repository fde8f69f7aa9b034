"""A SIM's two records, and its form once it is parked.

A SIM's record begins with its hot part, which a report within its permit rewrites alone. The rest
follows under a checksum. Each `put` has its `take`, with the same fields in the same order;
changing either needs a new format and a migration.
"""

from typing import Final

from librt.strings import BytesWriter

from enforcer.catalog.network import HOME
from enforcer.catalog.terms import Edition
from enforcer.rating.events import Decision
from enforcer.rating.state import Sim
from enforcer.store import format_1
from enforcer.store.day_records import put_share, take_share
from enforcer.store.packing import (
    Reader,
    put_byte,
    put_bytes,
    put_int,
    put_ms,
    put_signed,
    put_text,
)
from enforcer.store.records import (
    CHECKSUM_BYTES,
    DAMAGE,
    FORMAT,
    RECORD_HEAD,
    STAMP_BYTES,
    format_of,
    put_checked,
    sealed,
    take_checksum,
    unreadable,
    unsealed,
)
from enforcer.store.stream_records import (
    put_if_older,
    put_stream,
    rat_in,
    stamp_age,
    take_stamp,
    take_stream,
)
from enforcer.store.tariff_records import (
    put_override,
    put_own_limits,
    put_speed,
    take_override,
    take_own_limits,
    take_speed,
)

_NO_STAMP: Final = RECORD_HEAD + bytes(STAMP_BYTES - 1)

_HAS_CLOSED: Final = 8  # in a SIM's first byte, above the three bits of its radio
# What follows a SIM's checksum.
_HAS_DECISION: Final = 1
_JOINED_LATER: Final = 2
_PLACE_SHIFT: Final = 2
# What begins the part that most SIMs lack.
_IS_SUSPENDED: Final = 1
_HAS_OVERRIDE: Final = 2


def has_closed_record(record: bytes) -> bool:
    return len(record) > STAMP_BYTES and record[STAMP_BYTES] & _HAS_CLOSED != 0


def encode_sim(sim: Sim, stamp: bytes, has_closed: bool, opened_ms: int, seed: int) -> bytes:
    out, rest = BytesWriter(), BytesWriter()
    out.write(stamp)
    put_hot_part(out, sim, has_closed)
    _put_rest(rest, sim, opened_ms)
    put_checked(out, rest.getvalue(), _sim_seed(seed, opened_ms))
    return out.getvalue()


def decode_sim(number: str, record: bytes, edition: Edition, opened_ms: int, seed: int) -> Sim:
    """Without what is in its closed record."""
    source = Reader(record, STAMP_BYTES)
    sim = take_hot_part(source, number, edition)
    take_checksum(source, _sim_seed(seed, opened_ms))
    _take_rest(source, sim, opened_ms)
    source.finish()
    return sim


def _sim_seed(seed: int, opened_ms: int) -> int:
    """An account that is opened again under its name is another one."""
    return seed ^ opened_ms >> 8 & 0xFFFF_FFFF


def decision_in(record: bytes, number: str, edition: Edition) -> Decision | None:
    """With no account to check the record by. Raises what DAMAGE lists."""
    if record[0] != FORMAT:
        raise ValueError("it is in another format")
    source = Reader(record, STAMP_BYTES)
    take_hot_part(source, number, edition)
    source.at += CHECKSUM_BYTES
    return _take_decision(source, number) if source.take_int() & _HAS_DECISION else None


def has_decision(record: bytes, decision: Decision, edition: Edition) -> bool:
    """Whether this is the SIM's present one. False for a record that cannot be read, too."""
    try:
        stored = decision_in(record, decision.subscriber, edition)
    except DAMAGE:
        return False
    if stored is None:
        return False
    return stored.version == decision.version and stored.speed == decision.speed


def put_hot_part(out: BytesWriter, sim: Sim, has_closed: bool) -> None:
    latest_ms, count = sim.latest_ms, 0
    for stream in sim.streams:
        count += 0 if stream.closed else 1
    ages = stamp_age(sim.rat_ms, latest_ms) | stamp_age(sim.zone_ms, latest_ms) << 2
    put_byte(out, sim.rat | (_HAS_CLOSED if has_closed else 0) | ages << 4)
    put_int(out, 2 * count + int(len(sim.zone) > 0))
    if len(sim.zone) > 0:
        put_text(out, sim.zone)
    put_ms(out, latest_ms)
    put_if_older(out, sim.rat_ms, latest_ms)
    put_if_older(out, sim.zone_ms, latest_ms)
    for stream in sim.streams:
        if not stream.closed:
            put_stream(out, stream, latest_ms)
    put_share(out, sim)


def take_hot_part(source: Reader, number: str, edition: Edition) -> Sim:
    """A SIM with only its radio, zone, open streams and latest counts."""
    flags, count = source.take_byte(), source.take_int()
    zone = source.take_text() if count & 1 else HOME
    latest_ms = source.take_ms()
    rat_ms = take_stamp(source, flags >> 4, latest_ms)
    zone_ms = take_stamp(source, flags >> 6, latest_ms)
    if count >> 1 == 1:  # a list that never grows costs less
        streams = [take_stream(source, latest_ms, edition)]
    else:
        streams = [take_stream(source, latest_ms, edition) for _ in range(count >> 1)]
    sim = Sim(number, streams)
    sim.rat, sim.zone, sim.latest_ms = rat_in(flags), zone, latest_ms
    sim.rat_ms, sim.zone_ms = rat_ms, zone_ms
    take_share(source, sim)
    return sim


def _put_rest(out: BytesWriter, sim: Sim, opened_ms: int) -> None:
    flags = 0 if sim.decision is None else _HAS_DECISION
    flags |= 0 if sim.joined_ms == opened_ms else _JOINED_LATER
    put_int(out, flags | sim.place << _PLACE_SHIFT)
    if sim.decision is not None:
        _put_decision(out, sim.decision)
    if flags & _JOINED_LATER:
        put_ms(out, sim.joined_ms)
    numbers = sim.forgotten_ms + sim.forgotten_open_ms + sim.notified_roaming_percent + sim.moves
    lengths = len(sim.notified_speeds) + len(sim.aliases) + len(sim.attachments)
    states = (_IS_SUSPENDED if sim.suspended else 0) | (_HAS_OVERRIDE if sim.override else 0)
    if not (states + numbers + lengths + len(sim.ported_to) > 0 or sim.own_limits):
        return
    put_int(out, states)
    if sim.override is not None:
        put_override(out, sim.override)
    put_int(out, sim.forgotten_ms)
    put_int(out, sim.forgotten_open_ms)
    put_int(out, len(sim.notified_speeds))
    for speed in sim.notified_speeds:
        put_speed(out, speed)
    put_int(out, sim.notified_roaming_percent)
    put_int(out, sim.moves)
    put_text(out, sim.ported_to)
    put_int(out, len(sim.aliases))
    for alias in sim.aliases:
        put_text(out, alias)
    _put_attachments(out, sim.attachments)
    if sim.own_limits is not None:
        put_own_limits(out, sim.own_limits)


def _take_rest(source: Reader, sim: Sim, opened_ms: int) -> None:
    flags = source.take_int()
    sim.place = flags >> _PLACE_SHIFT
    sim.decision = _take_decision(source, sim.number) if flags & _HAS_DECISION else None
    sim.joined_ms = source.take_ms() if flags & _JOINED_LATER else opened_ms
    if source.at_end():
        return
    states = source.take_int()
    sim.suspended = states & _IS_SUSPENDED != 0
    sim.override = take_override(source) if states & _HAS_OVERRIDE else None
    sim.forgotten_ms = source.take_int()
    sim.forgotten_open_ms = source.take_int()
    for _ in range(source.take_int()):
        sim.notified_speeds = (*sim.notified_speeds, take_speed(source))
    sim.notified_roaming_percent = source.take_int()
    sim.moves = source.take_int()
    sim.ported_to = source.take_text()
    for _ in range(source.take_int()):
        sim.aliases = (*sim.aliases, source.take_text())
    sim.attachments = _take_attachments(source)
    sim.own_limits = None if source.at_end() else take_own_limits(source)


def _put_decision(out: BytesWriter, decision: Decision) -> None:
    put_ms(out, decision.time_ms)
    put_signed(out, decision.version - decision.time_ms)
    put_speed(out, decision.speed)
    put_ms(out, decision.until_ms)
    put_text(out, decision.reason)


def _take_decision(source: Reader, number: str) -> Decision:
    time_ms = source.take_ms()
    version, speed = time_ms + source.take_signed(), take_speed(source)
    return Decision(number, version, time_ms, speed, source.take_ms(), source.take_text())


def _put_attachments(out: BytesWriter, attachments: tuple[tuple[str, bytes], ...]) -> None:
    put_int(out, len(attachments))
    for name, value in attachments:
        put_text(out, name)
        put_bytes(out, value)


def _take_attachments(source: Reader) -> tuple[tuple[str, bytes], ...]:
    return tuple([(source.take_text(), source.take_bytes()) for _ in range(source.take_int())])


def needs_closed_record(sim: Sim) -> bool:
    has_closed_stream = any(stream.closed for stream in sim.streams)
    lengths = len(sim.ended_attachments) + len(sim.command_ids) + len(sim.filed_days)
    return has_closed_stream or lengths > 0


def encode_closed(sim: Sim, stamp: bytes, seed: int) -> bytes:
    """Nothing for a SIM that has no need of this record."""
    if not needs_closed_record(sim):
        return b""
    places = [at for at, stream in enumerate(sim.streams) if stream.closed]
    out = BytesWriter()
    put_bytes(out, sim.filed_days)
    put_int(out, len(places))
    for at in places:
        put_int(out, at)
        put_stream(out, sim.streams[at], 0)
    _put_attachments(out, sim.ended_attachments)
    put_bytes(out, sim.command_ids)
    return sealed(stamp, out.getvalue(), seed)


def filed_days_in(closed_record: bytes) -> bytes:
    """With no account to check the record by. Raises what DAMAGE lists."""
    return Reader(closed_record, STAMP_BYTES + CHECKSUM_BYTES).take_bytes()


def add_closed(sim: Sim, record: bytes, edition: Edition, seed: int) -> None:
    source = unsealed(record, seed)
    sim.filed_days = source.take_bytes()
    for _ in range(source.take_int()):
        at = source.take_int()
        sim.streams.insert(at, take_stream(source, 0, edition))
    sim.ended_attachments = _take_attachments(source)
    sim.command_ids = source.take_bytes()
    source.finish()


def encode_parked(sim: Sim) -> bytes:
    out, closed = BytesWriter(), encode_closed(sim, _NO_STAMP, 0)
    put_bytes(out, encode_sim(sim, _NO_STAMP, len(closed) > 0, 0, 0))
    put_bytes(out, closed)
    return sealed(_NO_STAMP, out.getvalue(), 0)


def decode_parked(number: str, record: bytes, edition: Edition) -> Sim:
    """Raises an `unreadable_record` Refusal."""
    try:
        if format_of(record, number, FORMAT) == 1:
            return format_1.decode_parked(record)
        source = unsealed(record, 0)
        sim = decode_sim(number, source.take_bytes(), edition, 0, 0)
        if closed := source.take_bytes():
            add_closed(sim, closed, edition, 0)
        source.finish()
    except DAMAGE as error:
        raise unreadable(number, f"cannot be read: {error}") from None
    return sim
