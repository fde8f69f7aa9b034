"""Usage totals as a table that a spreadsheet opens correctly and in which no cell is a formula."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZipFile

import msgspec

from enforcer.catalog.parts import GOODWILL_NAMES
from enforcer.errors import EnforcerError

Json = dict[str, Any]
Row = list[Any]

_ROWS_IN_SHEET = 1_048_576
_TOTALS = ("free", "throttled", "out_of_plan", "surcharged", "surcharge_due")
# Some spreadsheets skip spaces before a formula, and some take full-width signs for these.
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
# A spreadsheet that splits at another delimiter than ours starts a cell after it.
_FORMULA_INSIDE = re.compile(r"([,;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


class Totals:
    """The lines of `GET /v1/usage`, with those that stand for unreadable accounts set aside."""

    def __init__(self, lines: Iterable[bytes]) -> None:
        self._lines = lines
        self.count = 0
        self.gaps: list[str] = []

    def __iter__(self) -> Iterator[Json]:
        for line in self._lines:
            item = msgspec.json.decode(line)
            if "error" not in item:
                self.count += 1
                yield item
            elif "account" in item:
                self.gaps.append(item["message"])
            else:
                raise EnforcerError(item["message"])


def as_text(value: str) -> str:
    """An apostrophe makes a spreadsheet take what follows as text."""
    guarded = _FORMULA_INSIDE.sub(r"\1'", value)
    return "'" + guarded if _FORMULA_START.match(value) else guarded


def write_json_lines(totals: Iterable[Json], out: BinaryIO) -> None:
    for item in totals:
        out.write(msgspec.json.encode(item) + b"\n")


def write_csv(rows: Iterable[Row], out: BinaryIO, delimiter: str) -> None:
    # Without the byte-order mark, Excel reads the file in a legacy code page.
    writer = csv.writer(codecs.getwriter("utf-8-sig")(out), delimiter=delimiter)
    for account, plan, *figures in rows:
        writer.writerow([as_text(account), as_text(plan), *figures])


def write_xlsx(rows: Iterable[Row], out: BinaryIO) -> None:
    """Its cells have types, so an account such as 007 or =A1 is shown just as it is."""
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    _fill(book.create_sheet("usage"), rows)
    # Not `book.save`, which after a failure leaves its archive to fail again when it is collected.
    with ZipFile(out, "w", ZIP_DEFLATED) as archive:
        ExcelWriter(book, archive).write_data()


def _fill(sheet: Any, rows: Iterable[Row]) -> None:
    """openpyxl keeps the sheet in a temporary file."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    try:
        for number, (account, *others) in enumerate(rows, 1):
            if number > _ROWS_IN_SHEET:
                raise EnforcerError(f"a sheet holds at most {_ROWS_IN_SHEET} rows; export CSV")
            cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(_escaped, account))
            cell.data_type = "s"
            sheet.append([cell, *others])
        sheet.close()
    except BaseException as error:
        for _ in range(2):  # it has two writers, and each that is left open prints a traceback
            with suppress(Exception):
                sheet.close()
        # The second is lxml's, which openpyxl uses where it is installed.
        if isinstance(error, OSError) or type(error).__name__ == "SerialisationError":
            cause = getattr(error, "strerror", error)
            raise EnforcerError(f"cannot write a temporary file (TMPDIR): {cause}") from None
        raise


def _escaped(control_character: re.Match[str]) -> str:
    return f"_x{ord(control_character[0]):04X}_"


def table_rows(totals: Iterable[Json], plans: list[Json]) -> Iterator[Row]:
    """The header first. Every bucket of these plans has columns, which may stay empty."""
    buckets = dict.fromkeys(bucket["name"] for plan in plans for bucket in plan["buckets"])
    caps = ["roaming"] if any(plan["roaming_zone"] for plan in plans) else []
    headings = ["account", "plan", "subscribers", "first_day", "last_day", "used", *_TOTALS]
    headings += [f"{part}.{name}" for name in buckets for part in ("used", "size")]
    headings += [f"{part}.{name}" for name in caps for part in ("cap_used", "cap_size")]
    automatic = (it["name"] for plan in plans for it in plan["buckets"] if it.get("automatic"))
    headings += [f"bought.{name}" for name in dict.fromkeys(automatic)]
    named = {*buckets, *(limit["name"] for plan in plans for limit in plan.get("limits", []))}
    granted = [name for name in GOODWILL_NAMES[: 1 + ("goodwill" in named)] if name not in buckets]
    headings += [f"{part}.{name}" for name in granted for part in ("used", "size")]
    headings += ["closed", "closed_at"]
    yield headings
    for item in totals:
        cells = _cells(item)
        for bucket in item.get("former_buckets", []):
            cells["used"] += bucket["used"]
            for part in ("used", "bought"):
                if (heading := f"{part}.{bucket['name']}") in headings:
                    cells[heading] = bucket.get(part)
        row = [cells.pop(heading, None) for heading in headings]
        if cells:
            raise EnforcerError("the catalogue changed during the export")
        yield row


def _cells(item: Json) -> Json:
    cells = {name: item[name] for name in ("account", "plan", "first_day", "last_day", *_TOTALS)}
    cells["subscribers"] = " ".join(item["subscribers"])
    cells["closed"] = "true" if item.get("closed") else "false"
    cells["closed_at"] = item.get("closed_at")
    cells["used"] = 0
    for bucket in item["buckets"]:
        # The `used` and `size` of a day, a week or lots are of this moment, not of the period.
        name, used = bucket["name"], bucket.get("drawn", bucket["used"])
        cells["used"] += used
        cells[f"used.{name}"] = used
        cells[f"size.{name}"] = used if "drawn" in bucket else bucket["size"]
        if "bought" in bucket:
            cells[f"bought.{name}"] = bucket["bought"]
    for cap in item["caps"]:
        if cap["name"] == "roaming":  # limits are no matter for billing
            cells["cap_used.roaming"], cells["cap_size.roaming"] = cap["used"], cap["size"]
    return cells
