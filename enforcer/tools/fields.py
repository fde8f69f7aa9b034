"""The fields of `open_account` that a cell sets, by the kind of its column."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from typing import Any, cast

from enforcer.catalog.model import Catalog
from enforcer.tools import cells, dates, lots, quantities
from enforcer.tools.cell_types import Day, Figure, Unreadable
from enforcer.tools.columns import Column
from enforcer.tools.phone_numbers import read_subscriber

Pairs = tuple[tuple[str, Any], ...]  # with `used.base` standing for a key of `used`

_VALUES_REMEMBERED = 8192  # a column has few distinct plans, dates and options
_EMPTY = ("", "NULL", "null", "(null)", "\\N")
_NO_DATE = ("00.00.0000", "00000000", "0000-00-00", "0000-00-00 00:00:00")  # SAP and MySQL
_DASHES = ("-", "–", "—")
# An accounting format shows zero as a dash beside the currency.
_NONE = re.compile(r"brak|none|[-–]\s+\D{1,3}|\D{1,3}\s+[-–]", re.IGNORECASE)
_STATUS_CODES = {"A": "active", "S": "suspended", "Z": "suspended"}
_PAIR_MARK = re.compile("[=:{]")
_LAST_DAY = re.compile(r"ostatni( dzien)?( miesiaca)?|last( day)?|eom")
_ORDINAL = re.compile(r"(?<=[0-9])(\.|st|nd|rd|th|-?go)$")


@dataclass(frozen=True, slots=True)
class Notation:
    """How a file writes what has several readings."""

    date_order: dates.DateOrder | None = None
    decimal_mark: quantities.DecimalMark | None = None
    epoch: datetime = dates.USUAL_EPOCH
    usage_per_sim: bool = False


def cell_reader(column: Column, catalog: Catalog, notation: Notation) -> Callable[[str], Pairs]:
    """It raises ValueError with the cause."""
    read_text = _text_reader(column, catalog, notation)
    read_figure = _text_reader(column, catalog, replace(notation, decimal_mark="."))
    is_key = column.field in ("account", "subscriber")
    # A dash for a contract may mean that there is none, which is not the default.
    empty: tuple[str, ...] = _EMPTY if column.field == "contract_months" else _EMPTY + _DASHES
    takes_days = column.field in ("activated", "ends")
    is_alias = column.field in ("imsi", "user_name")
    if column.field == "activated":
        empty += _NO_DATE

    def read(cell: str) -> Pairs:
        if (kind := type(cell)) is not str:
            if isinstance(cell, Unreadable):
                raise ValueError(cell.cause)
            if kind is Day and not takes_days:
                raise ValueError(f"the workbook has made a date of it, {cell}")
        text = cells.trimmed(cell)
        if is_key and not text:
            raise ValueError("missing")
        if (not is_key and text in empty) or (is_alias and cells.is_absent(text)):
            return ()
        return (read_figure if kind is Figure else read_text)(text)

    if is_key or is_alias:
        return read
    return lru_cache(_VALUES_REMEMBERED, typed=True)(read)


def _text_reader(column: Column, catalog: Catalog, notation: Notation) -> Callable[[str], Pairs]:
    field, target, read = column.field, column.target, _value_reader(column, catalog, notation)

    def read_one(text: str) -> Pairs:
        return ((target, read(text)),)

    def read_amount(text: str) -> Pairs:
        return ((target, 0 if _NONE.fullmatch(text) else read(text)),)

    def read_many(text: str) -> Pairs:
        if _NONE.fullmatch(text):
            return ((target, False),) if field == "options" and column.key else ()
        if column.key or (field == "used" and not _PAIR_MARK.search(text)):
            pairs = [(column.key or "total", text)]
            if not (column.key or column.unit or text[-1].isalpha()) and text.strip("0.,"):
                raise ValueError(quantities.NO_SIZE_UNIT.format(text))
        else:
            pairs = list(cells.read_pairs(text, "1"))
        values = [(f"{field}.{key}", read(value)) for key, value in pairs]
        if field == "packs":  # one that is listed twice was bought twice
            values = [(name, sum(n for it, n in values if it == name)) for name in dict(values)]
        # Exports put 0 under every bucket that an account does not have.
        return tuple(each for each in values if field == "options" or each[1])

    if field in ("options", "used", "packs"):
        return read_many
    return read_amount if field == "discount" else read_one


def _value_reader(column: Column, catalog: Catalog, notation: Notation) -> Callable[[str], Any]:
    operator, mark = catalog.operator, notation.decimal_mark
    order = notation.date_order or cast(dates.DateOrder | None, column.unit or None)
    # Only under our own headings is a bare number known to be bytes or hundredths.
    is_ours = column.has_own_name
    match column.field:
        case "suspended" if column.is_chosen:  # a status in codes, which --column has vouched for
            read = _PLAIN_READERS["suspended"]
            return lambda text: read(_STATUS_CODES.get(text.upper(), text))
        case "subscriber":
            return partial(read_subscriber, numbering=catalog)
        case "plan":
            return lambda text: cells.plain_name(cells.read_name(text))
        case "activated":
            return lambda text: dates.read_date(
                dates.without_serial(text, notation.epoch), order, catalog.calendar.zone
            ).isoformat()
        case "ends":
            return lambda text: lots.read_end(
                dates.without_serial(text, notation.epoch), order, catalog
            )
        case "cycle_day":
            return _read_cycle_day
        case "contract_months":
            return partial(quantities.read_months, unit=column.unit)
        case "discount":
            unit = column.unit or "gr" * is_ours
            return partial(quantities.read_money, currency=operator.currency, unit=unit, mark=mark)
        case "lots" if column.key is None:
            return partial(lots.read_lots, order=notation.date_order, mark=mark, catalog=catalog)
        case "used" | "lots":
            unit = column.unit or "b" * is_ours
            return partial(quantities.read_size, kilobyte=operator.kilobyte, unit=unit, mark=mark)
    return _PLAIN_READERS[column.field]


def _read_cycle_day(text: str) -> int:
    if _LAST_DAY.fullmatch(cells.folded(text)):
        return 31
    return cells.read_whole(_ORDINAL.sub("", text))


def _either(first: Callable[[str], Any], second: Callable[[str], Any]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return first(text)
        except ValueError:
            return second(text)

    return read


_PLAIN_READERS: dict[str, Callable[[str], Any]] = {
    "account": cells.read_name,
    "user_name": cells.read_name,
    "imsi": cells.read_imsi,
    "options": _either(lambda text: not cells.read_state(text), cells.read_tick),
    "packs": _either(lambda text: int(cells.read_tick(text)), cells.read_whole),
    "status": cells.read_state,
    "suspended": _either(cells.read_state, cells.read_tick),
    "active": _either(cells.read_state, lambda text: not cells.read_tick(text)),
}
