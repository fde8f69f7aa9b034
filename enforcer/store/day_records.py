"""A SIM's bytes by day, as they are stored.

The latest day and a few before it are in the SIM's hot part, so a new day needs no other record.
From there they are filed in its closed record, which the usual report neither reads nor sends.
A late report can put one day in both.
"""

from typing import Final

from librt.strings import BytesWriter

from enforcer.catalog.days import Calendar
from enforcer.rating.shares import forget_days
from enforcer.rating.state import Sim
from enforcer.store.hints import hash_of
from enforcer.store.packing import Reader, put_int
from enforcer.store.records import LAST_DAY

USAGE_DAYS: Final = 35
DAYS_TO_FILE: Final = 3

_MOST_UNFILED: Final = 6
_FILING_MINUTES: Final = 1373  # a prime that fits in the shortest day


def put_share(out: BytesWriter, sim: Sim) -> None:
    put_int(out, sim.period_bytes)
    put_int(out, sim.day)
    if sim.day:
        put_int(out, sim.day_bytes)
        if (earlier := sim.earlier_days) is not None:
            for day, size in earlier.items():
                put_int(out, sim.day - day)
                put_int(out, size)
        put_int(out, 0)


def take_share(source: Reader, sim: Sim) -> None:
    sim.period_bytes = source.take_int()
    sim.day = source.take_within(0, LAST_DAY)
    if sim.day:
        sim.day_bytes = source.take_int()
        while age := source.take_within(0, sim.day):
            earlier = sim.earlier_days = sim.earlier_days or {}
            earlier[sim.day - age] = source.take_int()


def _pack(days: dict[int, int]) -> bytes:
    out, before = BytesWriter(), 0
    for day in sorted(days):
        put_int(out, day - before)
        put_int(out, days[day])
        before = day
    return out.getvalue()


def first_filed_day(filed: bytes) -> int:
    """LAST_DAY if there is none."""
    return Reader(filed, 0).take_int() if len(filed) > 0 else LAST_DAY


def first_unfiled_day(sim: Sim) -> int:
    """LAST_DAY if there is none."""
    return min(sim.earlier_days) if sim.earlier_days else sim.day or LAST_DAY


def _earlier_days(sim: Sim, first_day: int) -> dict[int, int]:
    days = dict(sim.earlier_days or {})
    source, day = Reader(sim.filed_days, 0), 0
    while not source.at_end():
        day += source.take_int()
        days[day] = days.get(day, 0) + source.take_int()
    return {each: size for each, size in days.items() if each >= first_day}


def first_day_kept(today: int, usage_days: int) -> int:
    return today - usage_days + 1


def days_of(sim: Sim, first_day: int) -> list[tuple[int, int]]:
    """Each day with its bytes, oldest first. The SIM must have been read with its closed record."""
    days = _earlier_days(sim, first_day)
    if sim.day >= first_day:
        days[sim.day] = days.get(sim.day, 0) + sim.day_bytes
    return sorted(days.items())


def file_days(sim: Sim, first_day: int) -> None:
    """Also drops those before `first_day`. The SIM must have been read with its closed record."""
    unfiled = 0 if sim.earlier_days is None else len(sim.earlier_days)
    if sim.day < first_day:
        forget_days(sim)
    elif (
        unfiled >= DAYS_TO_FILE
        or first_unfiled_day(sim) < first_day
        or first_filed_day(sim.filed_days) < first_day
    ):
        days = _earlier_days(sim, first_day)
        if len(days) < DAYS_TO_FILE:  # not worth a record
            sim.earlier_days, sim.filed_days = days or None, b""
        else:
            sim.earlier_days, sim.filed_days = None, _pack(days)


class Filing:
    """What work on a hot part alone must do about its days, at one moment."""

    def __init__(self, calendar: Calendar, now_ms: int, usage_days: int) -> None:
        today = calendar.day_of(now_ms)
        self._first_day = first_day_kept(today, usage_days)
        self._minute = (now_ms - calendar.midnight_ms(today)) // 60_000

    def is_due(self, sim: Sim) -> bool:
        """Each SIM has its own minute of the day, or all would take the full rules at midnight."""
        earlier = sim.earlier_days
        if earlier is None or len(earlier) < DAYS_TO_FILE:
            return False
        return len(earlier) > _MOST_UNFILED or hash_of(sim.number) % _FILING_MINUTES <= self._minute

    def drop_if_old(self, sim: Sim) -> None:
        if sim.day < self._first_day:
            forget_days(sim)
