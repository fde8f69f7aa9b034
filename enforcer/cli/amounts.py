"""Sizes, money, speeds and times as people type them. What could mean two things is refused.

An import file's are read by `tools/quantities.py`, where a heading can give the unit and a flag the
decimal mark. A catalogue's have one spelling, in `catalog/units.py`.
"""

import re
from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from enforcer.errors import EnforcerError
from enforcer.tools.quantities import bytes_by_unit

# A comma before three digits may group thousands, and before fewer is a decimal sign.
_AMOUNT = re.compile(r"\s*([+-]?[0-9]{1,20}(?:\.[0-9]{1,9}|,[0-9]{1,2})?)\s*([^\s0-9.,]*)\s*")
_SPEED = re.compile(r"\s*([0-9.]+(?:,[0-9]{1,2})?)\s*([kKmMgG]?)(?:b/s|bit/s|bps)\s*")
_SPEED_PREFIXES = {"": "", "k": "k", "m": "M", "g": "G"}
_DURATION = re.compile(r"([0-9]{1,4})\s*(min|h|d)")
_MINUTES = {"min": 1, "h": 60, "d": 24 * 60}


def read_size(text: str, kilobyte: int) -> int:
    """It needs a unit: whoever types 5 does not mean five bytes."""
    units = bytes_by_unit(kilobyte)
    number, unit = _amount(text)
    if number is None or (number and unit not in units):
        raise EnforcerError(f"expected a size with its unit, such as 5GB or 1.5MB, got {text!r}")
    return int(number * units.get(unit, 0))


def read_money(text: str, currency: str) -> int:
    """In hundredths. A bare 10 could be those or whole units."""
    number, unit = _amount(text)
    is_plain = not unit and (number == 0 or "." in text or "," in text)
    if number is None or not (is_plain or unit == currency.lower()) or number * 100 % 1:
        raise EnforcerError(f"expected money, such as 10.00 or 10{currency}, got {text!r}")
    return int(number * 100)


def _amount(text: str) -> tuple[Fraction | None, str]:
    match = _AMOUNT.fullmatch(text)
    return (Fraction(match[1].replace(",", ".")), match[2].lower()) if match else (None, "")


def spelt_speed(text: str) -> str:
    """As an offer has it. The service refuses what is left, such as MB/s, which is bytes."""
    if match := _SPEED.fullmatch(text):
        return f"{match[1].replace(',', '.')} {_SPEED_PREFIXES[match[2].lower()]}b/s"
    return text.lower() if text.isalpha() else text


def read_end(text: str, now_ms: int, time_zone: str) -> str:
    """A duration, a last day or a time, which is the operator's unless it has an offset."""
    typed = text.strip()
    try:
        if match := _DURATION.fullmatch(typed.lower()):
            now = datetime.fromtimestamp(now_ms // 1000, UTC)
            end = now + timedelta(minutes=int(match[1]) * _MINUTES[match[2]])
        elif ":" in typed:
            end = datetime.fromisoformat(typed.upper())
        else:
            end = datetime.combine(date.fromisoformat(typed) + timedelta(days=1), time())
    except (ValueError, OverflowError):
        expected = "a last day (2025-01-31), a time (2025-01-31T18:00) or a duration (3h, 7d)"
        raise EnforcerError(f"--until: expected {expected}, got {text!r}") from None
    return (end if end.tzinfo else end.replace(tzinfo=ZoneInfo(time_zone))).isoformat()
