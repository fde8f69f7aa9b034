"""Dates, as billing systems and spreadsheets write them. What has two readings is refused."""

import contextlib
import re
from datetime import date, datetime, timedelta
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from enforcer.tools.cells import folded

DateOrder = Literal["dmy", "mdy", "ymd"]
DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

USUAL_EPOCH = datetime(1899, 12, 30)
_SERIAL_YEARS = range(1990, 2100)  # any other number is more likely something else
_SERIAL = re.compile(r"[0-9]{2}\s?[0-9]{3}([.,][0-9]+)?")
_END = r"(?: ?r\.?| roku)?(?:[t,: ]\s*[0-9]{1,2}[:.][0-9]{2}(?:[:.][0-9.,]+)?(?: ?[ap]m)?)?"
_NUMERIC = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})" + _END)
_WEEKDAY = r"(?:[a-z]+, )?"
_DAY_FIRST = re.compile(
    _WEEKDAY + r"([0-9]{1,2}|[0-9]{4})(?:st|nd|rd|th)?[-/. ]*([a-z]+)[-/., ]*([0-9]{1,4})" + _END
)
_MONTH_FIRST = re.compile(
    _WEEKDAY + r"([a-z]+)[-/. ]+([0-9]{1,2})(?:st|nd|rd|th)?[-/, ]+([0-9]{2}|[0-9]{4})" + _END
)
_MONTH_NAMES = (
    "jan january sty styczen stycznia i",
    "feb february lut luty lutego ii",
    "mar march marzec marca iii",
    "apr april kwi kwiecien kwietnia iv",
    "may maj maja v",
    "jun june cze czerwiec czerwca vi",
    "jul july lip lipiec lipca vii",
    "aug august sie sierpien sierpnia viii",
    "sep sept september wrz wrzesien wrzesnia ix",
    "oct october paz pazdziernik pazdziernika x",
    "nov november lis listopad listopada xi",
    "dec december gru grudzien grudnia xii",
)
_MONTHS = {name: str(at) for at, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}


def without_serial(text: str, epoch: datetime) -> str:
    """A spreadsheet's count of days as an ISO date, with its time if it has one."""
    if not _SERIAL.fullmatch(text):
        return text
    days = float(re.sub(r"\s", "", text).replace(",", "."))
    moment = epoch + timedelta(seconds=round(days * 86_400))
    return str(moment).removesuffix(" 00:00:00") if moment.year in _SERIAL_YEARS else text


def read_date(text: str, order: DateOrder | None, zone: ZoneInfo) -> date:
    local = folded(text).removesuffix(f" {zone.key.lower()}")  # Oracle may name the zone
    if (parts := _year_month_day(local, order)) is None:
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text))
            return (moment.astimezone(zone) if moment.tzinfo else moment).date()
    elif len(parts[0]) in (2, 4) and len(parts[2]) <= 2:
        year, month, day = map(int, parts)
        if len(parts[0]) == 2:
            year += 2000 if year < 70 else 1900
        try:
            return date(year, month, day)
        except ValueError:
            raise ValueError(f"there is no such day as {text!r}") from None
    raise ValueError(f"expected a date such as 2025-01-15 or 15.01.2025, got {text[:60]!r}")


def _year_month_day(text: str, order: DateOrder | None) -> tuple[str, str, str] | None:
    plain = folded(text)
    if (match := _MONTH_FIRST.fullmatch(plain)) and match[1] in _MONTHS:
        return match[3], _MONTHS[match[1]], match[2]
    if (match := _DAY_FIRST.fullmatch(plain)) and match[2] in _MONTHS:
        first, month, last = match[1], _MONTHS[match[2]], match[3]
        is_year_first = len(first) == 4 or (order == "ymd" and len(last) < 4)
        return (first, month, last) if is_year_first else (last, month, first)
    if (match := _NUMERIC.fullmatch(plain)) is None:
        return None
    first, mark, second, last = match.groups()
    if len(first) == 4 or (order == "ymd" and len(last) < 4):
        return first, second, last
    if order in (None, "ymd"):
        low, high = sorted((int(first), int(second)))
        # Oracle writes 25/01/15 for 15 January 2025 in Poland.
        if len(last) == 2 or (mark != "." and low != high and high <= 12):
            raise ValueError(f"{text!r} is ambiguous; write an ISO date, or give --date-order")
        order = "mdy" if int(second) > 12 and mark != "." else "dmy"
    return (last, first, second) if order == "mdy" else (last, second, first)
