"""The rows of a CSV or xlsx file as text, numbered as a spreadsheet numbers them."""

import contextlib
import csv
import io
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from enforcer.errors import EnforcerError
from enforcer.files.text import open_binary
from enforcer.tools.dates import USUAL_EPOCH
from enforcer.tools.encodings import checked_encoding, detect_encoding
from enforcer.tools.headings import ACCOUNTS, Headings

Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
_ROWS_ABOVE_HEADER = 100
_ZIP_MARK = b"PK\x03\x04"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    BadZipFile,
    zlib.error,
    ParseError,
    EOFError,
    LookupError,
    ValueError,
    RuntimeError,
    OSError,
)


@dataclass
class Sheet:
    header: Row
    rows: Iterator[Row]  # those below the header
    kind: str  # how the file was read, for people
    share_read: Callable[[], float] = float
    epoch: datetime = USUAL_EPOCH  # of dates that are written as numbers
    skipped_sheets: list[str] = field(default_factory=list)  # those that hold anything
    hidden_rows: set[int] = field(default_factory=set)  # it grows as the rows are read
    hidden_columns: set[int] = field(default_factory=set)


@contextlib.contextmanager
def open_sheet(
    path: Path, encoding: str | None = None, title: str | None = None, headings: Headings = ACCOUNTS
) -> Iterator[Sheet]:
    """The content decides the format, and not the file's name. `-` is standard input."""
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(open_binary(path))
        if not file.seekable():
            piped, file = file, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(piped, file)
        size_bytes = file.seek(0, io.SEEK_END)
        file.seek(0)
        mark = file.read(4)
        file.seek(0)
        if mark == _OLD_EXCEL_MARK:
            raise EnforcerError(f"{path}: an xls or password-protected workbook; save it as xlsx")
        if mark == _ZIP_MARK:
            sheet = _sheet_of_workbook(path, file, title, headings)
        else:
            encoding = checked_encoding(encoding) if encoding else detect_encoding(file)
            text = stack.enter_context(io.TextIOWrapper(file, encoding, "replace", newline=""))
            rows, kind = _csv_rows(path, text, headings), f"CSV in {encoding.removesuffix('-sig')}"
            sheet = Sheet(*_find_header(path, rows, headings), kind)
        sheet.share_read = lambda: file.tell() / size_bytes
        yield sheet


def _find_header(path: Path, rows: Iterator[Row], headings: Headings) -> tuple[Row, Iterator[Row]]:
    """Gives the rows below it too."""
    best: set[str] = set()
    for row in islice(rows, _ROWS_ABOVE_HEADER):
        if len(found := headings.required_in(row[1])) == len(headings.required):
            below = list(islice(rows, 1))
            if below and headings.are_ours(below[0][1]) and not headings.are_ours(row[1]):
                return below[0], rows  # the row above only labels them
            return row, chain(below, rows)
        best = max(best, found, key=len)
    missing = ", ".join(name for name in headings.required if name not in best)
    cause = f"no header row has all of {', '.join(headings.required)}; missing: {missing}"
    raise EnforcerError(f"{path}: {cause}{headings.advice}")


def _header_score(rows: Iterable[Iterable[str]], headings: Headings) -> int:
    return max(
        (len(headings.required_in(row)) for row in islice(rows, _ROWS_ABOVE_HEADER)), default=0
    )


def _csv_rows(path: Path, text: io.TextIOWrapper, headings: Headings) -> Iterator[Row]:
    record: list[str] = []  # the lines of the row being read

    def lines() -> Iterator[str]:
        for line in text:
            record.append(line)
            yield line.lstrip("\ufeff")  # files that were joined end to end keep their marks

    number = 0
    try:
        head = [line[:10_000] for line in islice(text, _ROWS_ABOVE_HEADER)]
        delimiter = max(
            _DELIMITERS, key=lambda d: _header_score((line.split(d) for line in head), headings)
        )
        text.seek(0)
        for number, cells in enumerate(_reader(lines(), delimiter), 1):
            # A stray quote would swallow the rows after it without a word.
            if (len(record) > 1 or record[0].count('"') % 2) and _is_unclosed(record, delimiter):
                raise EnforcerError(f"{path}: row {number}: a quotation mark is not closed")
            record.clear()
            yield number, cells
    except csv.Error as error:
        cause = f"{error}; a quotation mark may not be closed"
        raise EnforcerError(f"{path}: row {number + 1}: {cause}") from None
    except UnicodeError as error:
        raise EnforcerError(f"{path}: not in this encoding: {error}") from None


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _is_unclosed(lines: list[str], delimiter: str) -> bool:
    try:
        list(_reader([line.replace(" ", "") for line in lines], delimiter, strict=True))
    except csv.Error:
        return True
    return False


@contextlib.contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise EnforcerError(f"{path}: not an xlsx workbook, or a damaged one: {error}") from error


def _sheet_of_workbook(path: Path, file: BinaryIO, title: str | None, headings: Headings) -> Sheet:
    from enforcer.tools.workbook import Workbook

    with _damage_named(path):
        book = Workbook(file)
        heads = {
            name: [cells for _, cells in islice(book.plain_rows(name, set()), _ROWS_ABOVE_HEADER)]
            for name in book.sheets
        }
    if title is None:
        scores = {
            name: (
                _header_score(head, headings),
                name not in book.hidden_sheets,
                any(map(headings.are_ours, head)),
            )
            for name, head in heads.items()
        }
        title = max(scores, key=scores.__getitem__, default="")
        tables = [name for name, score in scores.items() if score == scores[title]]
        if len(tables) > 1 and scores[title][0] == len(headings.required):
            raise EnforcerError(f"{path}: the sheets {tables} {headings.rivals}")
    chosen = next((name for name in book.sheets if name.casefold() == title.casefold()), None)
    if chosen is None:
        raise EnforcerError(f"{path}: no sheet is called {title!r}, only {[*book.sheets]}")

    def read_rows() -> Iterator[Row]:
        with _damage_named(path):
            yield from book.rows(chosen, hidden_rows)

    rows, hidden_rows = read_rows(), set[int]()
    kind = f"xlsx, {'hidden ' * (chosen in book.hidden_sheets)}sheet {chosen!r}"
    sheet = Sheet(*_find_header(path, rows, headings), kind, epoch=book.epoch)
    sheet.skipped_sheets = [it for it in heads if it != chosen and any(map(any, heads[it]))]
    with _damage_named(path):
        sheet.hidden_rows, sheet.hidden_columns = hidden_rows, book.hidden_columns(chosen)
    return sheet
