"""Writes a large xlsx as Excel would: shared strings, numbers, and dates with a format.

openpyxl gives the frame. Its own rows have inline strings, and a million take it minutes.
"""

import io
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook

_SCHEMAS = "http://schemas.openxmlformats.org"
_SPACE = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_SHEET, _STRINGS = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"
_STRINGS_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
_ADDITIONS = {
    "</Relationships>": f'<Relationship Id="strings" Target="/{_STRINGS}" '
    f'Type="{_SCHEMAS}/officeDocument/2006/relationships/sharedStrings"/>',
    "</Types>": f'<Override PartName="/{_STRINGS}" ContentType="{_STRINGS_TYPE}"/>',
}
_EPOCH = date(1899, 12, 30)


def write_workbook(path: Path, rows: Iterable[list[object]]) -> None:
    strings: dict[str, int] = {}

    def cell(place: str, value: object) -> str:
        if isinstance(value, date):
            return f'<c r="{place}" s="1"><v>{(value - _EPOCH).days}</v></c>'
        if isinstance(value, str):
            return f'<c r="{place}" t="s"><v>{strings.setdefault(value, len(strings))}</v></c>'
        return f'<c r="{place}"><v>{value}</v></c>'

    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as book:
        _write_frame(book)
        with io.TextIOWrapper(book.open(_SHEET, "w"), "utf-8") as sheet:
            sheet.write(f"<worksheet {_SPACE}><sheetData>")
            for number, row in enumerate(rows, 1):
                cells = (
                    cell(f"{chr(65 + at)}{number}", it) for at, it in enumerate(row) if it != ""
                )
                sheet.write(f'<row r="{number}">{"".join(cells)}</row>')
            sheet.write("</sheetData></worksheet>")
        items = "".join(f"<si><t>{escape(text)}</t></si>" for text in strings)
        book.writestr(_STRINGS, f"<sst {_SPACE}>{items}</sst>")


def _write_frame(book: ZipFile) -> None:
    """Every part but the sheet and its strings, with a date's format as style 1."""
    frame = Workbook()
    frame.worksheets[0].append([_EPOCH])
    frame.save(content := io.BytesIO())
    with ZipFile(content) as source:
        for name in source.namelist():
            text = source.read(name).decode()
            if name in ("xl/_rels/workbook.xml.rels", "[Content_Types].xml"):
                for end, addition in _ADDITIONS.items():
                    text = text if "sharedStrings" in text else text.replace(end, addition + end)
            if name not in (_SHEET, _STRINGS):
                book.writestr(name, text)
