"""Where and when a bucket, a floor or a limit holds. `rating.lots` judges `with_pack`."""

from typing import Final

from enforcer.catalog.days import Moment, weekday_of
from enforcer.catalog.network import HOME, RATS
from enforcer.catalog.schema import WEEKDAYS, Conditional
from enforcer.catalog.values import Hours

NO_DAY: Final = -1
ALL_RATS: Final = (1 << len(RATS)) - 1

_EVERY_DAY: Final = (1 << len(WEEKDAYS)) - 1


def zone_named(name: str) -> str:
    return HOME if name == "home" else name


class Span:
    """A daily span on the wall clock, with its start and without its end."""

    def __init__(self, hours: Hours) -> None:
        self.start_minute = hours.start
        self.end_minute = hours.end

    def first_day(self, at: Moment) -> int:
        """The day on which the span that holds this moment began, or NO_DAY."""
        has_started = at.calendar.wall_clock_ms(at.day, self.start_minute) <= at.ms
        has_ended = at.calendar.wall_clock_ms(at.day, self.end_minute) <= at.ms
        if self.start_minute < self.end_minute:
            return at.day if has_started and not has_ended else NO_DAY
        return at.day if has_started else NO_DAY if has_ended else at.day - 1


class Conditions:
    def __init__(self, rule: Conditional) -> None:
        rats, weekdays = rule.rats or RATS, rule.weekdays or WEEKDAYS
        self.rat_mask = sum([1 << RATS.index(name) for name in set(rats)])
        self.zones = frozenset([zone_named(name) for name in rule.zone_names])
        self.hours = None if rule.hours is None else Span(rule.hours)
        self.weekday_mask = sum([1 << WEEKDAYS.index(name) for name in set(weekdays)])
        self.with_pack: str | None = rule.with_pack
        self.are_timed = bool(rule.hours or rule.weekdays or rule.with_pack)
        self._hold_at_home = HOME in self.zones

    def hold_on(self, rat: int) -> bool:
        return self.rat_mask >> rat & 1 != 0

    def hold_in(self, zone: str) -> bool:
        return self._hold_at_home if len(zone) == 0 else zone in self.zones

    def hold_at(self, at: Moment) -> bool:
        day = at.day if self.hours is None else self.hours.first_day(at)
        if day == NO_DAY or self.weekday_mask == _EVERY_DAY:
            return day != NO_DAY
        return self.weekday_mask >> weekday_of(day) & 1 != 0

    def cover(self, other: "Conditions") -> bool:
        """Whether these hold at all times wherever the others can."""
        on_its_radios = self.rat_mask & other.rat_mask == other.rat_mask
        return not self.are_timed and on_its_radios and other.zones <= self.zones
