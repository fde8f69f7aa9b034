"""The values of an offer that are more than a number: as written, and as read.

They are tuples, so that an edition keeps them as JSON. Each parser raises a ValueError.
"""

import re
from typing import Final, Literal, NamedTuple

from enforcer.catalog.units import FULL_SPEED, parse_money, parse_size, parse_speed


class SpeedPair(NamedTuple):
    down_bps: int
    up_bps: int


class Hours(NamedTuple):
    """Minutes since midnight on the wall clock. An end below the start is on the next day."""

    start: int
    end: int

    def clock_times(self) -> list[str]:
        return [f"{minute // 60:02}:{minute % 60:02}" for minute in self]

    def is_overnight(self) -> bool:
        """One that ends at midnight is not."""
        return 0 < self.end < self.start


class Lifetime(NamedTuple):
    number: int
    unit: str  # hour, day, week, month, period or forever

    def text(self) -> str:
        return f"{self.number} {self.unit}{'s' * (self.number > 1)}" if self.number else self.unit


class Cost(NamedTuple):
    hundredths: int


class Price(NamedTuple):
    hundredths: int
    per_bytes: int  # a GB, as the operator counts it


class Mark(NamedTuple):
    text: str
    unit: str  # percent, byte or hour
    number: int


SpeedRule = int | SpeedPair | Literal["blocked"]  # bit/s; zero is full speed
Quantity = int | Cost  # bytes, or the size of a limit that has prices

ONE_PERIOD: Final = Lifetime(1, "period")
FOREVER: Final = Lifetime(0, "forever")

# Sixteen queued lots of the longest life still end within the calendar.
LONGEST_LIVES: Final = {"hour": 100_000, "day": 10_000, "week": 1_000, "month": 400, "period": 400}
_TIME = r"([01][0-9]|2[0-3]):([0-5][0-9])"
HOURS_PATTERN: Final = rf"\s*{_TIME}\s*-\s*{_TIME}\s*"
_HOURS = re.compile(HOURS_PATTERN)
_LIFETIME = re.compile(rf"\s*([0-9]{{1,9}})\s*({'|'.join(LONGEST_LIVES)})s?\s*")
_SHARE = re.compile(r"\s*([0-9]{1,3})\s*%\s*")


def parse_speed_rule(value: object) -> SpeedRule:
    if value == "blocked":
        return "blocked"
    if isinstance(value, str) and not any(map(str.isdigit, value)) and value != "full":
        raise ValueError(f'expected text such as "512 kb/s", "full" or "blocked", got {value!r}')
    if not isinstance(value, dict):
        return parse_speed(value)
    if set(value) != {"down", "up"}:
        raise ValueError(f"a pair of speeds has the keys down and up, got {', '.join(value)}")
    if "blocked" in value.values():
        raise ValueError('"blocked" holds in both directions, so write it in place of the pair')
    down_bps, up_bps = parse_speed(value["down"]), parse_speed(value["up"])
    if down_bps != FULL_SPEED and not FULL_SPEED < up_bps <= down_bps:
        raise ValueError("up must be no faster than down")
    return down_bps if up_bps == down_bps else SpeedPair(down_bps, up_bps)


def parse_hours(text: object) -> Hours:
    match = _HOURS.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ValueError(f'expected a span such as "23:00-07:00" (midnight is 00:00), got {text!r}')
    hours = Hours(60 * int(match[1]) + int(match[2]), 60 * int(match[3]) + int(match[4]))
    if hours.start == hours.end:
        raise ValueError("the start and the end must differ; leave the key out to mean all day")
    return hours


def parse_lifetime(text: object) -> Lifetime:
    if text == "forever":
        return FOREVER
    match = _LIFETIME.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        units = ", ".join(f"{unit}s" for unit in LONGEST_LIVES)
        raise ValueError(f'expected text such as "7 days" ({units}) or "forever", got {text!r}')
    number, unit = int(match[1]), match[2]
    if not 1 <= number <= LONGEST_LIVES[unit]:
        raise ValueError(f"expected 1 to {LONGEST_LIVES[unit]} {unit}s, got {text!r}")
    return Lifetime(number, unit)


def parse_period_days(text: object) -> int:
    match = _LIFETIME.fullmatch(text) if isinstance(text, str) else None
    if match is None or match[2] != "day" or not 1 <= int(match[1]) <= 366:
        raise ValueError(f'expected 1 to 366 days, such as "30 days", got {text!r}')
    return int(match[1])


def parse_quantity(text: object, kilobyte: int, currency: str) -> Quantity:
    if currency and isinstance(text, str) and text.rstrip().endswith(currency):
        try:
            return parse_size(text, kilobyte)  # a currency may be spelt like the end of a size
        except ValueError:
            return Cost(parse_money(text, currency))
    try:
        return parse_size(text, kilobyte)
    except ValueError as error:
        raise ValueError(f"{error}; a limit with prices takes money in {currency}") from None


def parse_price(text: object, kilobyte: int, currency: str) -> Price:
    return Price(parse_money(text, currency), kilobyte**3)


def parse_mark(text: object, kilobyte: int) -> Mark:
    if isinstance(text, str):
        if share := _SHARE.fullmatch(text):
            if not 1 <= int(share[1]) <= 100:
                raise ValueError(f"a share is from 1% to 100%, got {text!r}")
            return Mark(text, "percent", int(share[1]))
        if (time := _LIFETIME.fullmatch(text)) and time[2] == "hour":
            return Mark(text, "hour", parse_lifetime(text).number)
        try:
            return Mark(text, "byte", parse_size(text, kilobyte))
        except ValueError:
            pass
    raise ValueError(f'expected a mark such as "80%", "500 MB" or "48 hours", got {text!r}')
