"""Days and weeks, and what has been counted in each.

A count is kept under its window's first day. So nothing is reset when a window ends, and late bytes
and a look ahead need only ask for another day.
"""

from enforcer.catalog.days import weekday_of
from enforcer.rating.state import Counts


def first_day_of(day: int, window_days: int) -> int:
    return day if window_days == 1 else day - weekday_of(day)


def counted(counts: Counts | None, key: str, first_day: int, end_day: int) -> int:
    total = 0
    if counts is not None and key in counts:
        for day, amount in counts[key].items():
            total += amount if first_day <= day < end_day else 0
    return total


def counted_in_window(counts: Counts | None, key: str, day: int, window_days: int) -> int:
    first_day = first_day_of(day, window_days)
    return counted(counts, key, first_day, first_day + window_days)


def with_added(counts: Counts | None, key: str, day: int, amount: int) -> Counts:
    counts = counts or {}
    by_day = counts.setdefault(key, {})
    by_day[day] = by_day.get(day, 0) + amount
    return counts


def take_off(counts: Counts | None, key: str, end_day: int, amount: int) -> None:
    """From the latest days before this one."""
    by_day = (counts or {}).get(key, {})
    for day in sorted(by_day, reverse=True):
        part = min(amount, by_day[day]) if day < end_day else 0
        by_day[day] -= part
        amount -= part


def without_old(counts: Counts | None, first_days: dict[str, int]) -> Counts | None:
    """Keeps the counts of these keys, from these days on."""
    if counts is None:
        return None
    kept: Counts = {}
    for key, by_day in counts.items():
        if key in first_days:
            recent = {day: amount for day, amount in by_day.items() if day >= first_days[key]}
            if len(recent) > 0:
                kept[key] = recent
    return kept or None
