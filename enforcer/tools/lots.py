"""The lots in an import file: what is left of a pass or of rollover, and when it ends.

- A time without an offset is the operator's.
- A day without a time is the lot's last, as "valid until" is on a bill.
"""

import json
import re
from datetime import UTC, datetime, time, timedelta
from typing import Any

from enforcer.catalog.model import Catalog
from enforcer.tools.cells import plain_name
from enforcer.tools.dates import DateOrder, read_date
from enforcer.tools.quantities import DecimalMark, read_size

Lot = list[Any]  # a bucket, a size and an end; not a tuple, which msgpack would not give back

FOREVER = "forever"
_LAST_YEAR = 2199
_LOT = re.compile(r"([^=:]+)[=:]\s*(\S.*?)(?:\s+until\s+(.+))?", re.IGNORECASE)
_LOT_BREAK = re.compile(r"[;|\n]|,\s*(?=[^\W\d][\w -]*=)")
_DAY_AND_TIME = re.compile(
    r"(.+?)[T,\s]+([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?)(?:[.,][0-9]+)?\s*([AP]M)?"
    r"\s*(Z|UTC|[+-][0-9]{2}(?::?[0-9]{2})?)?",
    re.IGNORECASE,
)


def read_end(text: str, order: DateOrder | None, catalog: Catalog) -> str:
    """RFC 3339 in UTC, or FOREVER."""
    if text.casefold() in (FOREVER, "never", "bezterminowo"):
        return FOREVER
    match = _DAY_AND_TIME.fullmatch(text)
    if match is None and (":" in text or re.search(r"[0-9][T ][0-9]{2}($|[0-9]{4}|[Z+-])", text)):
        raise ValueError(f"expected a day, or a time such as 2025-06-30 18:00, got {text[:60]!r}")
    day = read_date(match[1] if match else text, order, catalog.calendar.zone)
    if not 1970 < day.year < _LAST_YEAR:
        raise ValueError(f"{text!r} is out of range; for a lot with no end, write {FOREVER}")
    if match is None:
        end = datetime.combine(day + timedelta(days=1), time(), catalog.calendar.zone)
    else:
        end = _on_clock(text, datetime.combine(day, time()), match, catalog)
    return end.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _on_clock(text: str, midnight: datetime, match: re.Match[str], catalog: Catalog) -> datetime:
    _, clock, half, offset = match.groups()
    hour, minute, second = map(int, f"{clock}:0".split(":")[:3])
    if max(minute, second) > 59 or (hour, minute, second) > ((12, 59, 59) if half else (24, 0, 0)):
        raise ValueError(f"there is no such time as {text!r}")
    if half:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    shown = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    if offset:
        return datetime.fromisoformat(shown.isoformat() + offset.upper().replace("UTC", "Z"))
    end = shown.replace(tzinfo=catalog.calendar.zone)
    if end.utcoffset() != end.replace(fold=1).utcoffset():
        raise ValueError(f"{text!r} is ambiguous, as the clocks change then; add an offset")
    return end


def read_lots(
    text: str, order: DateOrder | None, mark: DecimalMark | None, catalog: Catalog
) -> list[Lot]:
    """`pass=5 GB until 2025-06-30; bank=1 GB`, or the JSON of `open_account`."""
    return sorted(
        [
            plain_name(bucket),
            read_size(size.strip(), catalog.operator.kilobyte, mark=mark),
            read_end(end.strip(), order, catalog) if end else FOREVER,
        ]
        for bucket, size, end in (_from_json(text) if text[0] == "[" else _from_words(text))
    )


def _from_words(text: str) -> list[tuple[str, str, str | None]]:
    written = []
    for part in filter(None, map(str.strip, _LOT_BREAK.split(text))):
        if (match := _LOT.fullmatch(part)) is None:
            raise ValueError(
                f"expected a lot such as pass=5 GB until 2025-06-30, got {part[:60]!r}"
            )
        written.append((match[1], match[2], match[3]))
    return written


def _from_json(text: str) -> list[tuple[str, str, str | None]]:
    try:
        items = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(f"{text[:60]!r} is not JSON") from None
    for item in items:
        has_keys = isinstance(item, dict) and item.keys() - {"ends"} == {"bucket", "size"}
        if not has_keys or not str(item["size"]).strip():
            raise ValueError(f"a lot has bucket, size and ends, got {json.dumps(item)[:60]}")
    return [
        (str(it["bucket"]), str(it["size"]), None if it.get("ends") is None else str(it["ends"]))
        for it in items
    ]


def mistakes_in(fields: dict[str, Any]) -> list[str]:
    """Those that no one cell of a row shows."""
    causes = [
        f"{name}: the lot has no size; write 0 if it holds no data"
        for name in fields
        if name.startswith("ends.") and name.replace("ends.", "lots.", 1) not in fields
    ]
    twice = {bucket for bucket, _, _ in fields.get("lots", []) if fields.get(f"lots.{bucket}")}
    return causes + [
        f"{name!r} is in both lots and lots.{name}; keep one" for name in sorted(twice)
    ]


def take_from(fields: dict[str, Any]) -> list[dict[str, Any]]:
    """Removes an account's `lots`, `lots.NAME` and `ends.NAME`, and gives the command's lots."""
    lots: list[Lot] = fields.pop("lots", [])
    for name in [name for name in fields if name.startswith("lots.")]:
        bucket = name.removeprefix("lots.")
        size, end = fields.pop(name), fields.pop(f"ends.{bucket}", None)
        if size or end:  # exports put 0 under every bucket that an account does not have
            lots.append([bucket, size, end or FOREVER])
    return [
        {"bucket": bucket, "size": size, "ends": None if end == FOREVER else end}
        for bucket, size, end in sorted(lots)
    ]
