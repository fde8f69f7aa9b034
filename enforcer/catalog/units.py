"""Sizes, speeds and money: as a tariff manager writes them, and as whole numbers."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Final

FULL_SPEED: Final = 0

SIZE_UNITS: Final = ("B", "KB", "MB", "GB", "TB")
SPEED_UNITS: Final = {"b/s": 1, "kb/s": 10**3, "Mb/s": 10**6, "Gb/s": 10**9}
NUMBER: Final = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*(\S*)\s*")


def _quantity(text: object, units: Mapping[str, int], example: str) -> Fraction:
    match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    if match is None or match[2] not in units:
        names = ", ".join(filter(None, units))
        raise ValueError(f'expected text such as "{example}" (units: {names}), got {text!r}')
    return Fraction(match[1]) * units[match[2]]


def parse_size(text: object, kilobyte: int = 1024) -> int:
    units = {unit: kilobyte**power for power, unit in enumerate(SIZE_UNITS)}
    return int(_quantity(text, units, "20 GB"))


def parse_speed(text: object) -> int:
    if text == "full":
        return FULL_SPEED
    speed_bps = int(_quantity(text, SPEED_UNITS, "512 kb/s"))
    if speed_bps == 0:
        raise ValueError('a speed is above zero, or "full"')
    return speed_bps


def parse_money(text: object, currency: str) -> int:
    hundredths = _quantity(text, {currency: 100}, f"35.67 {currency}")
    if hundredths.denominator != 1:
        raise ValueError(f"money has at most two decimal places, got {text!r}")
    return int(hundredths)


def _decimal(amount: int, unit: int) -> str:
    whole, hundredths = divmod((amount * 100 + unit // 2) // unit, 100)
    return f"{whole}.{hundredths:02}".rstrip("0").rstrip(".")


def size_text(size_bytes: int, kilobyte: int = 1024) -> str:
    power = max((p for p in range(len(SIZE_UNITS)) if kilobyte**p <= size_bytes), default=0)
    return f"{_decimal(size_bytes, kilobyte**power)} {SIZE_UNITS[power]}"


def money_text(hundredths: int, currency: str) -> str:
    return f"{hundredths // 100}.{hundredths % 100:02} {currency}"


def speed_text(speed_bps: int) -> str:
    if speed_bps == FULL_SPEED:
        return "full speed"
    unit = [unit for unit, factor in SPEED_UNITS.items() if factor <= speed_bps][-1]
    return f"{_decimal(speed_bps, SPEED_UNITS[unit])} {unit}"


def _exact_text(amount: int, units: Mapping[str, int]) -> str:
    """In the largest unit in which two decimals read back as the same amount."""
    exact = [
        f"{_decimal(amount, factor)} {unit}"
        for unit, factor in units.items()
        if factor <= max(1, amount) and int(Fraction(_decimal(amount, factor)) * factor) == amount
    ]
    return exact[-1]


def exact_size_text(size_bytes: int, kilobyte: int) -> str:
    return _exact_text(size_bytes, {unit: kilobyte**at for at, unit in enumerate(SIZE_UNITS)})


def exact_speed_text(speed_bps: int) -> str:
    return "full speed" if speed_bps == FULL_SPEED else _exact_text(speed_bps, SPEED_UNITS)


@lru_cache(maxsize=1024)
def tier_name(speed_bps: int) -> str:
    if speed_bps == FULL_SPEED:
        return "unthrottled"
    if speed_bps % 10**6 == 0:
        return f"{speed_bps // 10**6}mbps"
    return f"{speed_bps // 1000}kbps" if speed_bps % 1000 == 0 else f"{speed_bps}bps"
