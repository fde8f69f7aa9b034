"""Sizes, money and counts in an import file, with the unit in the cell or in the heading."""

import re
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from typing import Literal

from enforcer.catalog.units import SIZE_UNITS
from enforcer.tools.cells import folded, read_whole, require_undamaged

DecimalMark = Literal[".", ","]

BYTES = ("b", "byte", "bytes", "bajt", "bajty", "bajtow", "bajtach", "octets")
HUNDREDTHS = ("gr", "grosz", "grosze", "groszy", "groszach", "cents", "pence")
MONTHS = (
    *("m", "mo", "month", "months", "mc", "mce", "mcy", "msc"),
    *("mies", "miesiac", "miesiace", "miesiecy", "miesiacach"),
)
YEARS = ("rok", "lata", "lat", "latach", "year", "years")
CURRENCIES = (
    ("zl", "pln", "zloty", "zlote", "zlotych"),
    ("€", "eur", "euro"),
    ("£", "gbp"),
    ("$", "usd"),
    ("kc", "czk"),
    ("chf",),
)
_BINARY = {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_SIZES = [unit.lower() for unit in SIZE_UNITS]
SIZES = (*_SIZES, *_BINARY, *BYTES)
MONEY = sum(CURRENCIES, HUNDREDTHS)

NO_SIZE_UNIT = "{!r} has no unit; add [GB] or [B] to the heading, or to the field in --column"

_NO_TERM = re.compile(r"brak|none|bezterminow[ao]|(na )?(czas )?nieokreslony|indefinite")
_QUANTITY = re.compile(r"([^0-9.,()-]*)([0-9][0-9\s.,'’]{0,40})([^0-9.,()]*)\.?")
_BARE_FRACTION = re.compile(r"^(?=[.,][0-9])")  # Oracle writes a half as ,5
_TRAILING_MINUS = re.compile(r"-(?!\w)")  # SAP writes a negative number as 10,00-
_PLAIN = re.compile(r"([0-9]+)(?:([.,])([0-9]+))?")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([\s.,'’])[0-9]{3}(?:\2[0-9]{3})*)(?:([.,])([0-9]+))?")


@cache
def bytes_by_unit(kilobyte: int) -> Mapping[str, int]:
    """By symbol, in lower case. Only `kib` and the like are binary whatever the catalogue says."""
    return {unit: kilobyte**power for power, unit in enumerate(_SIZES)} | _BINARY


def split_unit(text: str) -> tuple[str, str] | None:
    """The digits with their marks, and the unit that stands before or after them."""
    match = _QUANTITY.fullmatch(_BARE_FRACTION.sub("0", text.replace(",-", "")))
    if match is None or (match[1] and match[3]) or _TRAILING_MINUS.search(match[3]):
        return None
    return match[2].strip(), re.sub(r"[\s-]", "", folded(match[1] + match[3]))


def _decimal(digits: str, mark: DecimalMark | None, text: str) -> Decimal:
    readings = set()
    if (plain := _PLAIN.fullmatch(digits)) and (mark is None or plain[2] in (None, mark)):
        readings.add(Decimal(f"{plain[1]}.{plain[3] or 0}"))
    grouped = _GROUPED.fullmatch(digits)
    if grouped and grouped[2] not in (grouped[3], mark) and mark in (None, grouped[3] or mark):
        readings.add(Decimal(re.sub(r"\D", "", grouped[1]) + f".{grouped[4] or 0}"))
    if len(readings) > 1:
        raise ValueError(f"{text!r} is ambiguous; give --decimal-mark comma or point")
    if not readings:
        raise ValueError(f"the number in {text[:60]!r} has a mark out of place")
    return readings.pop()


def read_size(text: str, kilobyte: int, unit: str = "b", mark: DecimalMark | None = None) -> int:
    """`unit` is that of a bare number, and is empty if there is no telling."""
    digits, own_unit = (text, "") if text.isdigit() else split_unit(text) or ("", "")
    if not own_unit and unit in BYTES:
        try:
            return read_whole(text, mark)
        except ValueError:
            digits = ""
    if not digits or (own_unit and own_unit not in SIZES):
        require_undamaged(text)
        raise ValueError(f"expected bytes or a size such as 1.5 GB, got {text[:60]!r}")
    amount, unit = _decimal(digits, mark, text), own_unit or unit
    if amount and not unit:
        raise ValueError(NO_SIZE_UNIT.format(text))
    return int(amount * bytes_by_unit(kilobyte).get(unit, 1))


def spellings_of(currency: str) -> tuple[str, ...]:
    return next((each for each in CURRENCIES if folded(currency) in each), (folded(currency),))


def read_money(text: str, currency: str, unit: str = "gr", mark: DecimalMark | None = None) -> int:
    """In hundredths. `unit` is as for a size."""
    digits, own_unit = split_unit(text) or ("", "")
    unit = own_unit or unit
    if digits and not digits.strip("0.,"):
        return 0
    if digits and unit in spellings_of(currency):
        if (hundredths := _decimal(digits, mark, text) * 100) % 1:
            raise ValueError(f"money has at most two decimal places, got {text!r}")
        return int(hundredths)
    if digits and not unit:
        raise ValueError(
            f"{text!r} has no unit; add [{currency}] or [gr] to the heading, or to the field in "
            "--column"
        )
    if digits and unit not in HUNDREDTHS:
        raise ValueError(f"expected an amount in {currency}, got {text[:60]!r}")
    if not digits:
        require_undamaged(text)
        raise ValueError(f"expected an amount such as 12.30 {currency}, got {text[:60]!r}")
    if not re.fullmatch(r"[0-9\s]+", digits):  # even 12.00 may be hundredths or whole
        raise ValueError(f"expected 1230 (hundredths) or 12.30 {currency}, got {text[:60]!r}")
    return read_whole(digits)


def read_months(text: str, unit: str = "") -> int:
    if _NO_TERM.fullmatch(folded(text)):
        return 0
    digits, own_unit = split_unit(text) or ("", "")
    if own_unit in MONTHS or own_unit in YEARS:
        text, unit = digits, own_unit
    return read_whole(text) * (12 if unit in YEARS else 1)
