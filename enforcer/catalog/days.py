"""The operator's calendar. A day is a whole number: the days since 1970-01-01.

Everything that falls due does so at a local midnight, so the rules compare days and only this
module knows about time zones and months.
"""

from calendar import monthrange
from datetime import date, datetime, time
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

_EPOCH: Final = date(1970, 1, 1).toordinal()
_DAY_MS: Final = 86_400_000


def to_day(value: date) -> int:
    return value.toordinal() - _EPOCH


def to_date(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


def month_of(day: int) -> int:
    value = to_date(day)
    return value.year * 12 + value.month - 1


@lru_cache(maxsize=8192)
def day_in_month(month: int, number: int) -> int:
    """The day with this number, or the month's last day if it has none."""
    year, index = divmod(month, 12)
    return to_day(date(year, index + 1, min(number, monthrange(year, index + 1)[1])))


@lru_cache(maxsize=8192)
def months_after(day: int, months: int) -> int:
    return day_in_month(month_of(day) + months, to_date(day).day)


def period_month(day: int, cycle_day: int) -> int:
    """The month in which the period that holds `day` starts."""
    month = month_of(day)
    return month if day_in_month(month, cycle_day) <= day else month - 1


class Calendar:
    def __init__(self, zone: ZoneInfo) -> None:
        self.zone = zone
        self._midnights_ms: dict[int, int] = {}
        # Nearly every question is about the same day as the one before it.
        self._day = 0
        self._day_start_ms = 0
        self._day_end_ms = 0

    def day_of(self, time_ms: int) -> int:
        if not self._day_start_ms <= time_ms < self._day_end_ms:
            self._day = time_ms // _DAY_MS + 1  # no zone is further ahead
            while time_ms < self.midnight_ms(self._day):
                self._day -= 1
            self._day_start_ms = self.midnight_ms(self._day)
            self._day_end_ms = self.midnight_ms(self._day + 1)
        return self._day

    def midnight_ms(self, day: int) -> int:
        if day not in self._midnights_ms:
            start = datetime.combine(to_date(day), time(), self.zone)
            self._midnights_ms[day] = int(start.timestamp()) * 1000
        return self._midnights_ms[day]
