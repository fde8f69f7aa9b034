"""The values in an import file, as people and spreadsheets write them.

Each reader takes a trimmed cell that is not empty, and raises ValueError with the cause. What could
be read in two ways is refused.
"""

import contextlib
import json
import re
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime
from typing import Literal

from enforcer import limits
from enforcer.catalog.model import Catalog
from enforcer.catalog.units import parse_money, parse_size
from enforcer.rating.refusal import Refusal
from enforcer.tools.columns import plain_name
from enforcer.wire.values import read_subscriber

DateOrder = Literal["dmy", "mdy"]

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u202d\u2060"))
_SHORTENED = re.compile(r"[0-9]([.,][0-9]+E\+?|E\+)[0-9]+", re.IGNORECASE)
_EXPONENT = re.compile(r"([1-9])[.,]([0-9]+)E\+?([0-9]{1,2})", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_SPREADSHEET_ERROR = re.compile(r"#(#+|N/[AD]!?|NAME\?|[A-Z/0]+!)")
_FRACTION = re.compile(r"(\+?[0-9]{7,})[.,]([0-9]+)")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(([\s'’])[0-9]{3}(\2[0-9]{3})*|([.,])[0-9]{3}(\4[0-9]{3})+)")
_WHOLE = re.compile(r"([0-9]{1,20})([.,]00?)?")
_HUNDREDTHS = re.compile(r"[0-9\s]+|0[.,]00?")
_QUANTITY = re.compile(r"([0-9][0-9\s]*?)(?:[.,]([0-9]+))?\s*([^\s0-9.,]+)")
_TIME = r"(?:[T ]\s*[0-9]{1,2}:[0-9]{2}(?::[0-9.]+)?(?: ?[AP]M)?)?"
_YEAR_FIRST = re.compile(r"([0-9]{4})([-/.])([0-9]{1,2})\2([0-9]{1,2})" + _TIME)
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4})" + _TIME)
_MONTH_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_PAIR_BREAK = re.compile(r"[;|]|,(?![0-9])|\s+(?=[\w-]+\s*[=:])")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "on", "1", "tak", "prawda"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0", "nie", "fałsz"), False),
}


def trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    # The way to make a spreadsheet keep digits as text.
    return cell[2:-1].strip() if cell[:2] == '="' and cell[-1] == '"' else cell


def _require_undamaged(text: str) -> None:
    if _SHORTENED.fullmatch(text):
        raise ValueError(
            f"a spreadsheet has shortened this to {text!r}; export the column again as text"
        )
    if text[0] == "#" and _SPREADSHEET_ERROR.fullmatch(text):
        raise ValueError(f"{text!r} is a spreadsheet's error")


def _without_exponent(text: str) -> str:
    """Only if every digit is there, as in 4.8100000001E+10."""
    match = _EXPONENT.fullmatch(text)
    return match[1] + match[2] if match and len(match[2]) == int(match[3]) else text


def read_name(text: str) -> str:
    _require_undamaged(text)
    if "\ufffd" in text:
        raise ValueError(f"{text!r} has a damaged letter; name the file's encoding with --encoding")
    if _CONTROL.search(text):
        raise ValueError(f"{text[:60]!r} holds a line break or a control character")
    if len(text) > limits.NAME_CHARACTERS:
        raise ValueError(f"longer than {limits.NAME_CHARACTERS} characters")
    return text.replace("\xa0", " ")


def read_number(text: str, numbering: Catalog) -> str:
    if not text.isdigit():
        text = _without_exponent(text.removeprefix("'") or text)
        _require_undamaged(text)
        if fraction := _FRACTION.fullmatch(text):
            if fraction[2] not in ("0", "00"):
                raise ValueError(f"{text!r} has a fraction")
            text = fraction[1]
        elif _GROUPED.fullmatch(text):
            text = re.sub(r"\D", "", text)
    try:
        number = read_subscriber(text, numbering)
    except Refusal as refusal:
        raise ValueError(refusal.message.removeprefix("subscriber: ")) from None
    code, digits = numbering.country_code, numbering.national_digits
    if len(number) < digits + (len(code) if number.startswith(code) else 0):
        raise ValueError(f"{text!r} has too few digits")
    return number


def read_whole(text: str) -> int:
    if whole := _WHOLE.fullmatch(_without_exponent(text)):
        return int(whole[1])
    if _GROUPED.fullmatch(text):
        return int(re.sub(r"\D", "", text))
    _require_undamaged(text)
    raise ValueError(f"expected a whole number, got {text[:60]!r}")


def read_size(text: str, kilobyte: int) -> int:
    if text[-1] not in "Bb":
        try:
            return read_whole(text)
        except ValueError:
            _require_undamaged(text)
            raise ValueError(
                f"expected bytes or a size such as 1.5 GB, got {text[:60]!r}"
            ) from None
    return parse_size(_with_point(text).upper(), kilobyte)


def read_money(text: str, currency: str) -> int:
    if text.casefold().endswith(currency.casefold()):
        return parse_money(_with_point(text[: -len(currency)] + currency), currency)
    if not _HUNDREDTHS.fullmatch(text):
        # Even 12.00 may be twelve hundredths or twelve whole.
        raise ValueError(f"expected 1230 (hundredths) or 12.30 {currency}, got {text[:60]!r}")
    return read_whole(text)


def _with_point(text: str) -> str:
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return text
    whole, fraction = re.sub(r"\s", "", match[1]), match[2] or "0"
    if len(fraction) == 3 and len(whole) <= 3 and int(whole):
        raise ValueError(f"{text!r} is ambiguous: write {whole}{fraction} or {whole}.{fraction}0")
    return f"{whole}.{fraction} {match[3]}"


def read_flag(text: str) -> bool:
    if (flag := _FLAGS.get(text.casefold())) is None:
        raise ValueError(f"expected true or false, got {text[:60]!r}")
    return flag


def read_date(text: str, order: DateOrder | None, catalog: Catalog) -> date:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = int(match[1]), int(match[3]), int(match[4])
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if order is None and match[2] != ".":
            if day != month and max(day, month) <= 12:
                raise ValueError(f"{text!r} is ambiguous; write an ISO date, or give --date-order")
            order = "mdy" if month > 12 else "dmy"
        if order == "mdy":
            day, month = month, day
    else:
        return _read_rare_date(text, catalog)
    try:
        return date(year, month, day)
    except ValueError:
        raise ValueError(f"there is no such day as {text!r}") from None


def _read_rare_date(text: str, catalog: Catalog) -> date:
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return (moment.astimezone(catalog.calendar.zone) if moment.tzinfo else moment).date()
    for form in _MONTH_NAMED:
        with contextlib.suppress(ValueError):
            return datetime.strptime(re.sub(r"[-,\s]+", " ", text), form).date()
    raise ValueError(f"expected a date such as 2025-01-15 or 15.01.2025, got {text[:60]!r}")


def read_pairs(text: str) -> Iterator[tuple[str, str]]:
    """`a=1; b=2` or a JSON object. A name by itself stands for `name=true`."""
    if text[0] == "{":
        try:
            pairs = json.loads(text, object_pairs_hook=list)
        except (ValueError, RecursionError):
            raise ValueError(f"{text[:60]!r} is not JSON") from None
    else:
        parts = [part for part in _PAIR_BREAK.split(text) if part.strip()]
        pairs = [(*re.split("[=:]", part, maxsplit=1), "true")[:2] for part in parts]
    for name, value in pairs:
        if not str(value).strip():
            raise ValueError(f"{name.strip()!r} has no value")
        yield plain_name(name), str(value).strip()
