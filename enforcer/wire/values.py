"""Single values, in every spelling that senders use. Each reader raises an `invalid` Refusal."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Final

from mypy_extensions import i64

from enforcer.catalog.model import Catalog
from enforcer.limits import COUNTER, LATEST_TIME_MS
from enforcer.rating.refusal import Refusal

_SEPARATORS: Final = re.compile(r"[\s().\-\u2010-\u2015]")
_NUMBER: Final = re.compile(r"(\+|00)?([1-9][0-9]{6,14})")
_DIGITS: Final = re.compile(r"[0-9]{1,30}")
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND: Final = timedelta(milliseconds=1)
_SURROGATE: Final = re.compile(r"[\ud800-\udfff]")
MILLISECONDS_ABOVE: Final = 10**11
_EXACT_FLOATS_TO: Final = 2**53


def invalid(field: str, expected: str, value: object) -> Refusal:
    if value is None:
        return Refusal("invalid", f"{field}: missing")
    shown = "a nested value" if isinstance(value, (list, dict)) else repr(value)[:60]
    return Refusal("invalid", f"{field}: expected {expected}, got {shown}")


def _is_plain_number(text: str) -> bool:
    if not 7 <= len(text) <= 15 or ord(text[0]) == ord("0"):
        return False
    return text.isdigit() and text.isascii()


def read_subscriber(value: object, catalog: Catalog, field: str = "subscriber") -> str:
    if isinstance(value, str) and _is_plain_number(value):
        digits, international = value, False
    else:
        is_text_or_whole = isinstance(value, (str, int)) and not isinstance(value, bool)
        match = _NUMBER.fullmatch(_SEPARATORS.sub("", str(value))) if is_text_or_whole else None
        if match is None:
            raise invalid(field, f"a number such as {catalog.country_code}100000001", value)
        digits, international = match[2], match[1] is not None
    if not international and len(digits) == catalog.national_digits:
        return catalog.country_code + digits
    return digits


def read_counter(value: object, field: str) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        counter = value
    else:
        counter = _respelt_counter(value)
    if counter >> 32 >> 31:  # as 0 <= counter <= COUNTER, which compiles to slower code
        raise invalid(field, f"a whole number from 0 to {COUNTER}", value)
    return counter


def _respelt_counter(value: object) -> int:
    if isinstance(value, float):
        return int(value) if value.is_integer() and value <= _EXACT_FLOATS_TO else -1
    return int(value) if isinstance(value, str) and _DIGITS.fullmatch(value) else -1


def read_text(value: object, field: str, most_characters: int) -> str:
    """A JSON number is read as its digits."""
    if isinstance(value, str):
        text = value
    elif isinstance(value, int) and not isinstance(value, bool):
        text = str(value)
    else:
        raise invalid(field, "text", value)
    if not 0 < len(text) <= most_characters:
        raise invalid(field, f"1 to {most_characters} characters", value)
    if not text.isascii() and _SURROGATE.search(text):
        raise invalid(field, "valid Unicode text", value)
    return text


def read_time_ms(value: object, field: str = "time") -> int:
    time_ms = 0
    if isinstance(value, int) and not isinstance(value, bool):
        in_seconds = 0 <= value <= MILLISECONDS_ABOVE
        time_ms = int(i64(value) * 1000) if in_seconds else value
    elif isinstance(value, float) and 0 <= value < LATEST_TIME_MS:
        time_ms = round(value if value > MILLISECONDS_ABOVE else value * 1000)
    elif isinstance(value, str):
        if _DIGITS.fullmatch(value):
            return read_time_ms(int(value), field)
        time_ms = _read_rfc3339_ms(value, field)
    else:
        raise invalid(field, "RFC 3339 or Unix seconds", value)
    if not 0 <= time_ms < LATEST_TIME_MS:
        raise invalid(field, "a time from 1970 to 2199", value)
    return time_ms


def _read_rfc3339_ms(text: str, field: str) -> int:
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise invalid(field, "RFC 3339 or Unix seconds", text) from None
    if moment.tzinfo is None:
        raise Refusal("invalid", f"{field}: {text!r} is ambiguous; add Z or an offset like +02:00")
    return (moment - _EPOCH) // _MILLISECOND


@lru_cache(maxsize=256)  # decisions that come together have the same few
def time_text(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms // 1000, UTC).isoformat()[:19] + "Z"
