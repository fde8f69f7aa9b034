"""The operator's calendar. A day is a whole number: the days since 1970-01-01.

The rules compare days and milliseconds, and only this module knows about time zones and months.
"""

from calendar import monthrange
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

from mypy_extensions import mypyc_attr

DAY_MS: Final = 86_400_000

_DAY_MINUTES: Final = 1440
_EPOCH: Final = date(1970, 1, 1).toordinal()


def to_day(value: date) -> int:
    return value.toordinal() - _EPOCH


def to_date(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


def to_ms(moment: datetime) -> int:
    return (moment - datetime.fromtimestamp(0, UTC)) // timedelta(milliseconds=1)


def weekday_of(day: int) -> int:
    """Monday is zero."""
    return (day + 3) % 7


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
        self._minutes_ms: dict[int, int] = {}
        # Nearly every question is about the same day as the one before it.
        self._day = 0
        self._day_start_ms = 0
        self._day_end_ms = 0

    def day_of(self, time_ms: int) -> int:
        if not self._day_start_ms <= time_ms < self._day_end_ms:
            self._day = time_ms // DAY_MS + 1  # no zone is further ahead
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

    def wall_clock_ms(self, day: int, minute: int) -> int:
        """The first moment of the day at which the clock shows this time or a later one."""
        key = day * _DAY_MINUTES + minute
        if key not in self._minutes_ms:
            shown = datetime.combine(to_date(day), time(minute // 60, minute % 60))
            self._minutes_ms[key] = 1000 * self._first_second_showing(shown)
        return self._minutes_ms[key]

    def _first_second_showing(self, shown: datetime) -> int:
        # The two readings come in this order only for a time that is skipped. The jump is between.
        low = int(shown.replace(tzinfo=self.zone, fold=1).timestamp())
        high = int(shown.replace(tzinfo=self.zone).timestamp())
        while low < high:
            middle = (low + high) // 2
            if datetime.fromtimestamp(middle, self.zone).replace(tzinfo=None) >= shown:
                high = middle
            else:
                low = middle + 1
        return high

    def time_of_day(self, time_ms: int) -> str:
        return datetime.fromtimestamp(time_ms // 1000, self.zone).strftime("%H:%M")

    def moment(self, time_ms: int) -> "Moment":
        return Moment(self, time_ms, self.day_of(time_ms))


@mypyc_attr(acyclic=True, free_list_len=1)
class Moment:
    """An instant with its day. Never changed once made."""

    def __init__(self, calendar: Calendar, ms: int, day: int) -> None:
        self.calendar = calendar
        self.ms = ms
        self.day = day


TIMELESS: Final = Moment(Calendar(ZoneInfo("UTC")), 0, 0)  # for rules that ask for no time
