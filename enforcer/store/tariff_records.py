"""Speeds, lots, counts and a SIM's own limits and override, as parts of the records that hold them.

Each `put` has its `take`, as in `sim_records`.
"""

from typing import Final

from librt.strings import BytesWriter

from enforcer.catalog.speed import BLOCKED, Speed, both_ways
from enforcer.rating.state import NEVER, Counts, Lot, Override, OwnLimits
from enforcer.store.packing import Reader, put_int, put_ms, put_signed, put_text

_UNUSUAL_SPEED: Final = 1  # in the place of a speed's bit/s: a longer form follows


def put_speed(out: BytesWriter, speed: Speed) -> None:
    if speed.up_bps == speed.down_bps and speed.down_bps != _UNUSUAL_SPEED:
        put_int(out, speed.down_bps)
    else:
        put_int(out, _UNUSUAL_SPEED)
        put_int(out, speed.down_bps)
        put_int(out, 0 if speed.is_blocked else speed.up_bps)


def take_speed(source: Reader) -> Speed:
    speed_bps = source.take_int()
    if speed_bps != _UNUSUAL_SPEED:
        return both_ways(speed_bps)
    down_bps, up_bps = source.take_int(), source.take_int()
    return Speed(down_bps, up_bps) if up_bps else BLOCKED


def put_override(out: BytesWriter, override: Override) -> None:
    put_speed(out, override.speed)
    put_ms(out, 0 if override.end_ms == NEVER else override.end_ms)


def take_override(source: Reader) -> Override:
    return Override(take_speed(source), source.take_ms() or NEVER)


def put_lots(out: BytesWriter, lots: dict[str, list[Lot]] | None) -> None:
    put_int(out, 0 if lots is None else len(lots))
    if lots is not None:
        for name, its_lots in lots.items():
            put_text(out, name)
            put_int(out, len(its_lots))
            for lot in its_lots:
                put_ms(out, lot.start_ms)
                put_ms(out, 0 if lot.end_ms == NEVER else lot.end_ms - lot.start_ms)
                put_int(out, lot.size_bytes)
                put_int(out, lot.used_bytes)
                put_int(out, lot.purchases)


def take_lots(source: Reader) -> dict[str, list[Lot]] | None:
    lots: dict[str, list[Lot]] = {}
    for _ in range(source.take_int()):
        name = source.take_text()
        lots[name] = [_take_lot(source) for _ in range(source.take_int())]
    return lots or None


def _take_lot(source: Reader) -> Lot:
    start_ms, life_ms = source.take_ms(), source.take_ms()
    lot = Lot(start_ms, start_ms + life_ms if life_ms else NEVER, source.take_int())
    lot.used_bytes = source.take_int()
    lot.purchases = source.take_int()
    return lot


def put_counts(out: BytesWriter, counts: Counts | None) -> None:
    put_int(out, 0 if counts is None else len(counts))
    if counts is not None:
        for key, by_day in counts.items():
            put_text(out, key)
            put_int(out, len(by_day))
            for day, amount in by_day.items():
                put_signed(out, day)
                put_int(out, amount)


def take_counts(source: Reader) -> Counts | None:
    counts: Counts = {}
    for _ in range(source.take_int()):
        by_day = counts.setdefault(source.take_text(), {})
        for _ in range(source.take_int()):
            day = source.take_signed()
            by_day[day] = source.take_int()
    return counts or None


def put_own_limits(out: BytesWriter, own: OwnLimits) -> None:
    put_counts(out, own.counts)
    for sizes in (own.lasting_sizes, own.period_sizes):
        put_int(out, len(sizes))
        for key, size in sizes.items():
            put_text(out, key)
            put_signed(out, size)


def take_own_limits(source: Reader) -> OwnLimits:
    own = OwnLimits()
    own.counts = take_counts(source)
    for sizes in (own.lasting_sizes, own.period_sizes):
        for _ in range(source.take_int()):
            key = source.take_text()
            sizes[key] = source.take_signed()
    return own
