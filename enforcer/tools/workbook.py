"""The cells of an xlsx workbook as text, streamed from its XML.

openpyxl's reader makes an object of every cell and string, which is too slow for a million rows,
and it reads a formula that has no value as an empty cell. Only its helpers are used here.
"""

import posixpath
from collections.abc import Iterator
from functools import lru_cache
from typing import BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, STRIP_RE, is_date_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel
from openpyxl.utils.escape import unescape

_EXACT_IN_SPREADSHEET = 10**15


class Workbook:
    def __init__(self, file: BinaryIO) -> None:
        self._zip = ZipFile(file)
        [path] = [path for _, kind, path in self._relations("") if kind == "officeDocument"]
        book, relations = self._tree(path), self._relations(path)
        self._space = book.tag.removesuffix("workbook")  # Strict and ordinary files differ in it
        paths = {key: path for key, kind, path in relations if kind == "worksheet"}
        self.sheets: dict[str, str] = {  # each title, with its path in the archive
            sheet.attrib["name"]: paths[value]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for name, value in sheet.items()
            if name.endswith("}id") and value in paths
        }
        on_mac = any(e.get("date1904") in ("1", "true") for e in book.iterfind("{*}workbookPr"))
        self._epoch = MAC_EPOCH if on_mac else WINDOWS_EPOCH
        self._strings: list[str] = []
        self._date_styles: dict[str, bool] = {}
        for _, kind, path in relations:
            if kind == "sharedStrings":
                self._strings = [self._text(each) for each in self._stream(path, "sst", "si")]
            elif kind == "styles":
                self._date_styles = _date_styles(self._tree(path))

    def rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        number, value_tag = 0, self._space + "v"
        for row in self._stream(self.sheets[title], "sheetData", "row"):
            number = int(row.get("r") or number + 1)
            cells: list[str] = []
            for cell in row:
                if (place := _place(cell.get("r", "").rstrip("0123456789"))) > len(cells):
                    cells += [""] * (place - len(cells))  # empty cells are not stored
                cells.append(self._cell_text(cell, cell.findtext(value_tag)))
            yield number, cells

    def _cell_text(self, cell: Element, value: str | None) -> str:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            return "".join(self._text(each) for each in cell if each.tag == self._space + "is")
        if not value:
            # A program can save a formula without working it out. That is no empty cell.
            unworked = kind != "str" and cell.find(self._space + "f") is not None
            return "#N/A" if unworked else ""
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return "false" if value in ("0", "false") else "true"
        if kind != "n":  # a formula's text, an error or an ISO date
            return value
        number = float(value)
        if cell.get("s", "0") in self._date_styles and 1 <= number < 2_000_000:
            moment = str(from_excel(number, self._epoch))
            shows_time = self._date_styles[cell.get("s", "0")]
            return moment if shows_time else moment.removesuffix(" 00:00:00")
        if abs(number) >= _EXACT_IN_SPREADSHEET:
            return f"{number:.14E}"  # its last digits are lost, and this form is refused
        return str(int(number) if number.is_integer() else number)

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

    def _stream(self, path: str, parent_name: str, name: str) -> Iterator[Element]:
        """Each element once it is whole, which it is when the next one starts."""
        parent_tag, tag = self._space + parent_name, self._space + name
        parent = previous = None
        with self._zip.open(path) as part:
            for _, element in ElementTree.iterparse(part, ("start",)):
                if element.tag == tag and parent is not None:
                    if previous is not None:
                        yield previous
                        parent.remove(previous)
                    previous = element
                elif element.tag == parent_tag:
                    parent = element
        if previous is not None:
            yield previous


@lru_cache(maxsize=16_384)
def _place(column: str) -> int:
    return column_index_from_string(column) - 1 if column else 0


def _date_styles(styles: Element) -> dict[str, bool]:
    """With whether each shows a time, since a lot lasts through a day that has none."""
    formats = dict(BUILTIN_FORMATS)
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        formats[int(each.attrib["numFmtId"])] = each.get("formatCode", "")
    return {
        str(place): "h" in STRIP_RE.sub("", form).lower()
        for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if is_date_format(form := formats.get(int(style.get("numFmtId", 0)), ""))
    }
