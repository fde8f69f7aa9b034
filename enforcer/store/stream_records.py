"""A stream with its permit, as a part of its SIM's records.

Each `put` has its `take`, as in `sim_records`. A SIM's own radio and stamps take the same form.
"""

from typing import Final

from librt.strings import BytesWriter, read_u16_le, read_u32_le, write_u16_le, write_u32_le
from mypy_extensions import u16, u32

from enforcer.catalog.days import DAY_MS
from enforcer.catalog.network import OTHER_RAT
from enforcer.catalog.terms import Destination, Edition
from enforcer.rating.permits import GRAIN_BYTES
from enforcer.rating.state import Permit, Stream
from enforcer.store.packing import (
    Reader,
    put_byte,
    put_bytes,
    put_int,
    put_ms,
    put_signed,
    put_text,
)

# A stream begins with a byte of flags, above the three bits of its radio.
_RAT: Final = 7
_IS_CLOSED: Final = 8
_IS_UNUSUAL: Final = 16
_HAS_PERMIT: Final = 32
_IS_LATEST: Final = 64  # of its SIM's streams
_IS_SPARE_OF_ITS_DAY: Final = 128
# Above a permit's radios.
_IS_TIMED: Final = 32
_MOVES_SIM: Final = 128
# Two bits say how the stamp of a radio, zone or APN stands to the latest. Only an older follows.
_UNSTAMPED: Final = 0
_LATEST: Final = 1
_OLDER: Final = 2
_HAS_WAIVED: Final = 64  # above a stream's three pairs of those


def rat_in(flags: int) -> int:
    if flags & _RAT > OTHER_RAT:
        raise ValueError("no such radio")
    return flags & _RAT


def stamp_age(stamp_ms: int, latest_ms: int) -> int:
    return _LATEST if stamp_ms == latest_ms else _OLDER if stamp_ms else _UNSTAMPED


def put_if_older(out: BytesWriter, stamp_ms: int, latest_ms: int) -> None:
    if stamp_age(stamp_ms, latest_ms) == _OLDER:
        put_ms(out, stamp_ms)


def take_stamp(source: Reader, ages: int, latest_ms: int) -> int:
    return latest_ms if ages & _LATEST else source.take_ms() if ages & _OLDER else 0


def put_stream(out: BytesWriter, stream: Stream, sim_latest_ms: int) -> None:
    latest_ms, permit = stream.latest_ms, stream.permit
    texts = len(stream.service) + len(stream.zone) + len(stream.apn) + len(stream.spare_zone)
    flags = stream.rat | (_IS_CLOSED if stream.closed else 0)
    flags |= _IS_UNUSUAL if texts + stream.restarted_ms + stream.ahead_to_ms > 0 else 0
    flags |= 0 if permit is None else _HAS_PERMIT
    flags |= _IS_LATEST if latest_ms == sim_latest_ms else 0
    flags |= _IS_SPARE_OF_ITS_DAY if stream.spare_day == latest_ms // DAY_MS else 0
    put_byte(out, flags)
    ages = stamp_age(stream.rat_ms, latest_ms) | stamp_age(stream.zone_ms, latest_ms) << 2
    ages |= _HAS_WAIVED if stream.up_waived > 0 or stream.down_waived > 0 else 0
    put_byte(out, ages | stamp_age(stream.apn_ms, latest_ms) << 4)
    put_text(out, stream.session)
    if not flags & _IS_LATEST:
        put_ms(out, latest_ms)
    put_int(out, stream.up_mark)
    put_int(out, stream.down_mark)
    if ages & _HAS_WAIVED:
        put_int(out, stream.up_waived)
        put_int(out, stream.down_waived)
    put_ms(out, stream.heard_ms - latest_ms)
    put_if_older(out, stream.rat_ms, latest_ms)
    put_if_older(out, stream.zone_ms, latest_ms)
    put_if_older(out, stream.apn_ms, latest_ms)
    put_int(out, stream.up_spare_bytes)
    put_int(out, stream.down_spare_bytes)
    if not flags & _IS_SPARE_OF_ITS_DAY:
        put_int(out, stream.spare_day)
    if flags & _IS_UNUSUAL:
        _put_unusual(out, stream)
    if permit is not None:
        _put_permit(out, permit)


def take_stream(source: Reader, sim_latest_ms: int, edition: Edition) -> Stream:
    flags, ages = source.take_byte(), source.take_byte()
    stream = Stream(source.take_text(), "")
    stream.rat, stream.closed = rat_in(flags), flags & _IS_CLOSED != 0
    latest_ms = stream.latest_ms = sim_latest_ms if flags & _IS_LATEST else source.take_ms()
    stream.up_mark = source.take_int()
    stream.down_mark = source.take_int()
    if ages & _HAS_WAIVED:
        stream.up_waived = source.take_int()
        stream.down_waived = source.take_int()
    stream.heard_ms = latest_ms + source.take_ms()
    stream.rat_ms = take_stamp(source, ages, latest_ms)
    stream.zone_ms = take_stamp(source, ages >> 2, latest_ms)
    stream.apn_ms = take_stamp(source, ages >> 4, latest_ms)
    stream.up_spare_bytes = source.take_int()
    stream.down_spare_bytes = source.take_int()
    stream.spare_day = latest_ms // DAY_MS if flags & _IS_SPARE_OF_ITS_DAY else source.take_int()
    if flags & _IS_UNUSUAL:
        _take_unusual(source, stream)
    if flags & _HAS_PERMIT:
        stream.permit = _take_permit(source, edition)
    return stream


def _put_unusual(out: BytesWriter, stream: Stream) -> None:
    put_text(out, stream.service)
    put_text(out, stream.zone)
    put_text(out, stream.apn)
    put_text(out, stream.spare_zone)
    put_int(out, stream.restarted_ms)
    put_int(out, stream.ahead_to_ms)
    if stream.ahead_to_ms:
        put_int(out, stream.ahead_from_ms)
        put_int(out, stream.rat_ahead_ms)
        put_int(out, stream.zone_ahead_ms)
        put_int(out, stream.apn_ahead_ms)


def _take_unusual(source: Reader, stream: Stream) -> None:
    stream.service = source.take_text()
    stream.zone = source.take_text()
    stream.apn = source.take_text()
    stream.spare_zone = source.take_text()
    stream.restarted_ms = source.take_int()
    stream.ahead_to_ms = source.take_int()
    if stream.ahead_to_ms:
        stream.ahead_from_ms = source.take_int()
        stream.rat_ahead_ms = source.take_int()
        stream.zone_ahead_ms = source.take_int()
        stream.apn_ahead_ms = source.take_int()


def _put_permit(out: BytesWriter, permit: Permit) -> None:
    """With its destination's name as well as its number, since the edition may not be kept."""
    write_u32_le(out, u32(permit.edition_seconds))
    write_u16_le(out, u16(permit.first_day))
    put_int(out, permit.destination.number)
    put_bytes(out, permit.destination.key)
    put_signed(out, permit.end_day - permit.first_day)
    flags = permit.rat_mask | (_MOVES_SIM if permit.moves_sim else 0)
    put_int(out, flags | (_IS_TIMED if permit.until_ms else 0))
    if permit.until_ms:
        put_ms(out, permit.from_ms)
        put_ms(out, permit.until_ms - permit.from_ms)
    put_int(out, permit.limit_bytes // GRAIN_BYTES)
    put_int(out, permit.charged_bytes)


def _take_permit(source: Reader, edition: Edition) -> Permit:
    edition_seconds = int(read_u32_le(source.data, source.at))
    first_day = int(read_u16_le(source.data, source.at + 4))
    source.at += 6
    number = source.take_int()
    if edition_seconds == edition.since_seconds:
        destination = edition.destinations[number]
        source.take_these(destination.key)
    else:  # good only for being recalled
        destination = Destination("", source.take_text(), number, edition.destinations[0].units)
    permit = Permit(destination, edition_seconds)
    permit.first_day, permit.end_day = first_day, first_day + source.take_signed()
    flags = source.take_int()
    permit.rat_mask, permit.moves_sim = flags & (_IS_TIMED - 1), flags & _MOVES_SIM != 0
    if flags & _IS_TIMED:
        permit.from_ms = source.take_ms()
        permit.until_ms = permit.from_ms + source.take_ms()
    permit.limit_bytes = source.take_int() * GRAIN_BYTES
    permit.charged_bytes = source.take_int()
    return permit
