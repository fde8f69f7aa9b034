"""The cells of an xlsx workbook as they are shown, streamed from its XML.

No library will do. calamine has no number formats and holds a whole sheet in memory. openpyxl's
streaming reader is slow, knows no merged or hidden cells, and takes a formula without a value for
an empty cell. Only its helpers are used here.
"""

import posixpath
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.utils.escape import unescape

from enforcer.tools.cell_types import Day, Unreadable
from enforcer.tools.number_formats import NumberFormat

_CHUNK_BYTES = 64 * 1024
_STRINGS_REMEMBERED = 1024
_MOST_COLUMNS = 16_384
_TRUE = ("1", "true")
_MERGE = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+)([0-9]+):([A-Z]+)([0-9]+)["']""")
_UNWORKED = Unreadable.of("#N/A", "a formula with no saved value; open the workbook and save it")
_COVERED = Unreadable.of("", "merged with the cell on its left")

_Rows = Iterator[tuple[int, list[str]]]


class _SharedStrings:
    """End to end, since a million objects would take several times the room."""

    def __init__(self) -> None:
        self._content, self._ends = bytearray(), array("Q", [0])

    def add(self, text: str) -> None:
        self._content += text.encode(errors="replace")
        self._ends.append(len(self._content))

    def get(self, index: str) -> str:
        if (at := int(index)) < 0:
            raise IndexError(f"there is no shared string {at}")
        return self._content[self._ends[at] : self._ends[at + 1]].decode()


class Workbook:
    def __init__(self, file: BinaryIO) -> None:
        self._zip = ZipFile(file)
        if {each.compress_type for each in self._zip.infolist()} - {ZIP_STORED, ZIP_DEFLATED}:
            raise ValueError("a part is compressed in a way that no workbook's is")
        [path] = [path for _, kind, path in self._relations("") if kind == "officeDocument"]
        book, relations = self._tree(path), self._relations(path)
        self._space = book.tag.removesuffix("workbook")  # Strict and ordinary files differ in it
        paths = {key: path for key, kind, path in relations if kind == "worksheet"}
        sheets = book.findall("{*}sheets/{*}sheet")
        self.sheets: dict[str, str] = {  # each title, with its path in the archive
            sheet.attrib["name"]: paths[value]
            for sheet in sheets
            for name, value in sheet.items()
            if name.endswith("}id") and value in paths
        }
        self.hidden_sheets = {
            e.get("name") for e in sheets if e.get("state", "visible") != "visible"
        }
        on_mac = any(e.get("date1904") in _TRUE for e in book.iterfind("{*}workbookPr"))
        self.epoch = MAC_EPOCH if on_mac else WINDOWS_EPOCH
        strings = _SharedStrings()
        self._string_at = lru_cache(_STRINGS_REMEMBERED)(strings.get)
        self._formats: dict[str, NumberFormat] = defaultdict(partial(NumberFormat, "", self.epoch))
        for _, kind, path in relations:
            if kind == "sharedStrings":
                for each in self._stream(path, "*"):
                    strings.add(self._text(each))
            elif kind == "styles":
                self._read_formats(self._tree(path))

    def _read_formats(self, styles: Element) -> None:
        codes = dict(BUILTIN_FORMATS)
        for each in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(each.attrib["numFmtId"])] = each.get("formatCode", "")
        parsed = lru_cache(None)(partial(NumberFormat, epoch=self.epoch))
        for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            self._formats[str(place)] = parsed(codes.get(int(style.get("numFmtId", 0)), ""))

    def rows(self, title: str, hidden: set[int]) -> _Rows:
        """A merged cell is in each of its rows. Adds to `hidden` each such row before giving it."""
        starting, spans = self._merges(title), list[tuple[int, int, int, str]]()
        for number, cells in self.plain_rows(title, hidden):
            for first, last, last_row in starting.pop(number, ()):
                spans.append((first, last, last_row, cells[first] if first < len(cells) else ""))
            if spans:
                spans = [span for span in spans if span[2] >= number]
                for first, last, _, shown in spans:
                    cells += [""] * (last + 1 - len(cells))
                    cells[first : last + 1] = [shown] + [_COVERED if shown else ""] * (last - first)
            yield number, cells

    def plain_rows(self, title: str, hidden: set[int]) -> _Rows:
        number, value_tag, text_of = 0, self._space + "v", self._cell_text
        for row in self._stream(self.sheets[title], "*/{*}sheetData"):
            before, number = number, int(row.get("r") or number + 1)
            if number <= before:
                raise ValueError(f"row {number} is out of order")
            if row.get("hidden") in _TRUE:
                hidden.add(number)
            cells: list[str] = []
            for cell in row:
                if (place := _place(cell.get("r", "").rstrip("0123456789"))) > len(cells):
                    cells += [""] * (place - len(cells))  # empty cells are not stored
                elif place < len(cells) and cell.get("r"):  # it would land in another's column
                    raise ValueError(f"cell {cell.get('r')!r} is out of order")
                cells.append(text_of(cell, cell.findtext(value_tag)))
            yield number, cells

    def hidden_columns(self, title: str) -> set[int]:
        places: set[int] = set()
        with self._zip.open(self.sheets[title]) as part:
            for _, each in ElementTree.iterparse(part, ("start",)):
                if each.tag == self._space + "sheetData":
                    break
                if each.tag == self._space + "col" and each.get("hidden") in _TRUE:
                    first, last = int(each.attrib["min"]), int(each.attrib["max"])
                    places.update(range(max(first - 1, 0), min(last, _MOST_COLUMNS)))
        return places

    def _merges(self, title: str) -> dict[int, list[tuple[int, int, int]]]:
        """By first row: the first and last column, and the last row. They follow all the rows."""
        merges, rest = defaultdict(list), b""
        with self._zip.open(self.sheets[title]) as part:
            while chunk := part.read(16 * _CHUNK_BYTES):
                tags, _, rest = (rest + chunk).rpartition(b">")
                for left, top, right, bottom in _MERGE.findall(tags):
                    span = _place(left.decode()), _place(right.decode()), int(bottom)
                    if span[1] < span[0]:
                        raise ValueError(f"the merged cells of row {int(top)} run backwards")
                    merges[int(top)].append(span)
        return merges

    def _cell_text(self, cell: Element, value: str | None) -> str:
        kind, form = cell.get("t", "n"), self._formats[cell.get("s", "0")]
        if kind == "inlineStr":
            string = cell.find(self._space + "is")
            return "" if string is None else form.show_text(self._text(string))
        if not value:
            # A program can save a formula without working it out. That is no empty cell.
            is_blank = (kind == "str" and value == "") or cell.find(self._space + "f") is None
            return "" if is_blank else _UNWORKED
        if kind == "s":
            return form.show_text(self._string_at(value))
        if kind == "n":
            return form.show_number(value)
        if kind == "b":
            return "FALSE" if value in ("0", "false") else "TRUE"
        if kind == "e":
            return Unreadable.of(value, f"{value!r} is a spreadsheet's error")
        return Day(value.removesuffix("T00:00:00")) if kind == "d" else form.show_text(value)

    def _text(self, string: Element) -> str:
        """Plain, or in runs of different fonts."""
        text = string.findtext(self._space + "t")
        if text is None:
            text = "".join(run.text or "" for run in string.iterfind("{*}r/{*}t"))
        return unescape(text) if "_x" in text else text

    def _tree(self, path: str) -> Element:
        return ElementTree.fromstring(self._zip.read(path))

    def _relations(self, path: str) -> list[tuple[str, str, str]]:
        """The id, kind and path of each part that this part refers to."""
        folder, name = posixpath.split(path)
        return [
            (
                each.attrib["Id"],
                posixpath.basename(each.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, each.attrib["Target"])).lstrip("/"),
            )
            for each in self._tree(posixpath.join(folder, "_rels", f"{name}.rels"))
        ]

    def _stream(self, path: str, parent_path: str) -> Iterator[Element]:
        """The children of one element. The tree is built in C, and pruned after each chunk."""
        builder = ElementTree.TreeBuilder()
        top, parser = builder.start("top", {}), ElementTree.XMLParser(target=builder)
        parent = None
        with self._zip.open(path) as part:
            while chunk := part.read(_CHUNK_BYTES):
                parser.feed(chunk)
                if (parent := top.find(parent_path)) is not None:
                    yield from parent[:-1]  # the last may be unfinished
                    del parent[:-1]
                    for sibling in top[0]:  # such as a link for each row
                        del sibling[: 0 if parent in (sibling, top[0]) else -1]
        parser.close()
        if (parent := top.find(parent_path)) is not None:
            yield from parent


@lru_cache(maxsize=16_384)
def _place(column: str) -> int:
    return column_index_from_string(column) - 1 if column else 0
