"""A workbook up to its rows: the zip itself, each XML part within a sound zip, and number formats.

- Only EnforcerError is raised, and no row is wider than a spreadsheet can be.
- Where openpyxl reads a cell with no format as text or as a whole number, we read the same.
"""

import atexit
import io
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from datetime import date
from functools import cache
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import openpyxl
from openpyxl.utils.datetime import WINDOWS_EPOCH

from enforcer.errors import EnforcerError
from enforcer.tools.cell_types import Unreadable
from enforcer.tools.number_formats import NumberFormat
from enforcer.tools.sheets import Row, open_sheet
from enforcer.tools.workbook import Workbook
from loadtest.fuzzing.targets import Part
from loadtest.workbooks import write_workbook

_HEADER: list[object] = ["account", "plan", "subscriber", "activated"]
_MOST_COLUMNS = 18_278  # ZZZ
_FORMATS = [
    r'#,##0.00\ [$zł-415];[Red]\-0.0#;"-"??;_-@_-',
    r"[<=9999999]###\-##;[>1e9]0.0E+00;0%",
    "d mmm yy h:mm AM/PM",
    r"General\ \G\B",
]


@cache
def _path() -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return Path(folder) / "fuzzed.xlsx"


def _parts_of(file: Path | io.BytesIO) -> dict[str, bytes]:
    """Without those that no reader needs, one of which holds the time."""
    with ZipFile(file) as archive:
        names = [it for it in archive.namelist() if "theme" not in it and "docProps" not in it]
        return {name: archive.read(name) for name in sorted(names)}


@cache
def _samples() -> list[dict[str, bytes]]:
    """One with shared strings, and one with inline strings and all that is rare."""
    write_workbook(_path(), [_HEADER, ["ż_x000A_", "ja-50", 48100000001, date(2025, 1, 15)]])
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for row in (_HEADER, ["a", "ja-50", 48100000001, 1.5], [None, True, "=1+1", "#N/A"]):
        sheet.append(row)
    sheet["D2"].number_format = _FORMATS[0]
    sheet.merge_cells("A2:A3")
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["D"].hidden = True
    book.create_sheet("other").sheet_state = "hidden"
    book.save(content := io.BytesIO())
    return [_parts_of(_path()), _parts_of(content)]


def _zipped(parts: dict[str, bytes], method: int = ZIP_STORED) -> bytes:
    with ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(ZipInfo(name), part, method)
    return content.getvalue()


def _rows(content: bytes) -> list[Row] | None:
    _path().write_bytes(content)
    try:
        with open_sheet(_path()) as sheet:
            rows = [sheet.header, *sheet.rows]
    except EnforcerError:
        return None
    assert all(len(cells) <= _MOST_COLUMNS for _, cells in rows)
    return rows


def _compare_with_openpyxl(content: bytes) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            # Its other reader makes an object of every merged cell, however many.
            sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets[0]
            theirs = {
                (cell.row, cell.column): str(cell.value)
                for row in sheet.iter_rows(max_row=20, max_col=20)
                for cell in row
                if cell.data_type in "sn" and type(cell.value) in (str, int)
                if cell.number_format == "General"
            }
        rows = list(Workbook(io.BytesIO(content)).plain_rows(sheet.title, set()))
    except Exception:  # it has no error of its own, and ours were checked before
        return
    for number, cells in rows:
        for column, cell in enumerate(cells, 1):
            other = theirs.get((number, column), cell)
            is_plain = other.isalnum() and len(other) < 16 and not isinstance(cell, Unreadable)
            assert cell == other or not is_plain, (number, column, cell, other)


def check_part(data: bytes) -> object:
    """The first byte chooses a sample, and the second the part whose place the rest takes."""
    parts = _samples()[data[0] % len(_samples())]
    name = list(parts)[data[1] % len(parts)]
    content = _zipped(parts | {name: data[2:]})
    if (rows := _rows(content)) is None:
        return None
    if "sheet1" in name or "Strings" in name:
        _compare_with_openpyxl(content)
    return rows


def part_seeds() -> Iterator[bytes]:
    for at, parts in enumerate(_samples()):
        yield from (bytes([at, place]) + part for place, part in enumerate(parts.values()))


def check_zip(data: bytes) -> object:
    return _rows(b"PK\3\4" + data)


def zip_seeds() -> Iterator[bytes]:
    return (_zipped(parts, ZIP_DEFLATED)[4:] for parts in _samples())


def check_format(data: bytes) -> object:
    """A value, a space and a format. The sheet's reader names a ValueError as damage."""
    value, _, code = data.decode(errors="replace").partition(" ")
    try:
        form = NumberFormat(code, WINDOWS_EPOCH)
        return form.show_number(value or "0"), form.show_text(value)
    except ValueError:
        return None


def format_seeds() -> Iterator[bytes]:
    return (f"{value} {code}".encode() for value in ("45672.75", "-5") for code in _FORMATS)


PARTS = [Part(check_part, part_seeds), Part(check_zip, zip_seeds), Part(check_format, format_seeds)]
