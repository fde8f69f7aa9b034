"""A workbook's cell is read as it is shown, or refused."""

import io
from datetime import datetime
from zipfile import ZipFile

import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from support.engine import GB, MAIN, SECOND
from support.import_files import read_content, workbook

from enforcer.errors import EnforcerError
from enforcer.tools.cell_types import Unreadable
from enforcer.tools.number_formats import NumberFormat
from enforcer.tools.workbook import Workbook
from loadtest.workbooks import write_workbook

HEADER = ["account", "plan", "subscriber"]
ACCOUNTING = r'_-* #,##0.00\ "zł"_-;\-* #,##0.00\ "zł"_-;_-* "-"??\ "zł"_-;_-@_-'


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        ("10", r'#,##0.00\ "zł"', "10.00 zł"),
        ("1234.5", r"#,##0.00\ [$zł-415];[Red]\-#,##0.00\ [$zł-415]", "1234.50 zł"),
        ("10", "[$€-2] 0.00", "€ 10.00"),
        ("12.3", ACCOUNTING, "12.30 zł"),
        ("0", ACCOUNTING, "0"),
        ("45.05", '0.0" GB"', "45.1 GB"),
        ("45", r"General\ \G\B", "45 GB"),
        ("2.5", '0.##" MB"', "2.5 MB"),
        ("71", "00000000", "00000071"),
        ("71", '"K-"0000', "K-0071"),
        ("0", '"K-"0000', "K-0000"),
        ("48600100200", r"\+00\ 000\-000\-000", "+48 600-100-200"),
        ("600100200", r"[<=9999999]###\-##\-##;\(###\)\ ###\-###", "(600) 100-200"),
        ("0.1", "0%", "10%"),
        ("1", '"TAK";;"NIE"', "TAK"),
        ("0", '"TAK";;"NIE"', "NIE"),
        ("-5", "0;[Red]0", "-5"),
        ("12.299999999999999", "General", "12.3"),
        ("48100000001", "0.00E+00", "48100000001"),
        ("45672.75", "dd/mm/yyyy", "2025-01-15"),
        ("45672.75", "d mmm yy h:mm AM/PM", "2025-01-15 18:00:00"),
    ],
)
def test_a_number_as_its_format_shows_it(value, code, shown):
    cell = NumberFormat(code, WINDOWS_EPOCH).show_number(value)
    assert (cell, isinstance(cell, Unreadable)) == (shown, False)


@pytest.mark.parametrize("code", ['0.0,,," GB"', "#,##0,", ";;;", "# ?/?", "[h]:mm", "[<5]0;[<9]0"])
def test_a_format_that_hides_what_the_value_means(code):
    assert isinstance(NumberFormat(code, WINDOWS_EPOCH).show_number("45000.5"), Unreadable)


def formatted(cells):
    book = workbook([*HEADER, *cells], ["a", "ja-50", int(MAIN), *(it[0] for it in cells.values())])
    for cell, (_, code) in zip(book.active[2][3:], cells.values(), strict=True):
        cell.number_format = code
    return book


def test_formats_reach_the_account(tmp_path):
    cells = {
        "discount": (10, ACCOUNTING),
        "used.base": (1.125, '0.000" GB"'),
        "used.lte": ("2", '@" GB"'),
        "activated": (44210, "General"),
        "Saldo": (5000, "0,"),
    }
    book = formatted(cells)
    book.epoch = MAC_EPOCH
    reading = read_content(tmp_path, book)
    [command] = reading.commands
    assert reading.mistakes == []
    assert (command["discount"], command["activated"]) == (1000, "2025-01-15")
    assert command["used"] == {"base": 9 * GB // 8, "lte": 2 * GB}


def test_each_unreadable_cell_is_refused_by_row_and_column(tmp_path):
    cells = {
        "discount": (0.1, "0%"),
        "used.base": (5 * 10**9, '0,,," GB"'),
        "cycle_day": (15, ";;;"),
        "contract_months": ("=12*3", "0"),
        "user_name": (datetime(2025, 1, 2), "d-m"),
    }
    mistakes = read_content(tmp_path, formatted(cells)).mistakes
    assert [(row, cause.partition(":")[0]) for row, cause in mistakes] == [(2, it) for it in cells]


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    book = workbook(["Report"], HEADER, ["a", "ja-50", MAIN], [None, None, SECOND], ["Razem"])
    for cells in ("A1:C1", "A3:A4", "B3:B4", "A5:C5"):
        book.active.merge_cells(cells)
    reading = read_content(tmp_path, book)
    assert reading.commands == [{"account": "a", "plan": "ja-50", "subscribers": (MAIN, SECOND)}]
    assert (reading.mistakes, reading.passed_over) == ([], [5])


def test_hidden_rows_and_columns_are_read_and_named_unless_skipped(tmp_path):
    book = workbook([*HEADER, "cycle_day"], ["a", "ja-50", MAIN, 5], ["b", "ja-50", SECOND, 5])
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["D"].hidden = True
    usual = read_content(tmp_path, book)
    assert usual.layout.notes == [
        "Hidden rows were read: 1, from row 3. To leave them out, give --hidden skip.",
        "Hidden columns were read: 'cycle_day'. To leave them out, give --hidden skip.",
    ]
    skipped, read = (read_content(tmp_path, book, hidden=it) for it in ("skip", "read"))
    assert skipped.commands == [{"account": "a", "plan": "ja-50", "subscribers": (MAIN,)}]
    assert (skipped.passed_over, skipped.layout.ignored) == ([3], ["cycle_day"])
    assert [command["cycle_day"] for command in read.commands] == [5, 5]
    assert (usual.commands, usual.mistakes, read.layout.notes) == (read.commands, [], [])


def test_our_own_headings_outweigh_others(tmp_path):
    labels = ["Konto", "Taryfa", "Telefon", "Rabat"]
    book = workbook(labels, [*HEADER, "discount"], ["a", "ja-50", MAIN, 1230])
    book.create_sheet("Legend", 0).append(labels)
    [command] = read_content(tmp_path, book).commands
    assert command["discount"] == 1230


def test_skipped_sheets_are_named(tmp_path):
    book = workbook(HEADER, ["a", "ja-50", MAIN])
    old = book.copy_worksheet(book.active)
    old.title, old.sheet_state = "Old", "hidden"
    book.create_sheet("Page 2").append(["b", "ja-50", SECOND])
    book.create_sheet("Empty")
    assert read_content(tmp_path, book).sheet.skipped_sheets == ["Old", "Page 2"]


def test_a_format_with_an_unclosed_bracket():
    assert NumberFormat("0.0[", WINDOWS_EPOCH).show_number("5") == "5.0"


def with_changed_sheet(folder, old, new):
    write_workbook(folder / "sound", [HEADER, ["a", "ja-50", MAIN]])
    with ZipFile(folder / "sound") as sound, ZipFile(content := io.BytesIO(), "w") as changed:
        for name in sound.namelist():
            part = sound.read(name)
            changed.writestr(name, part.replace(old, new) if "sheet1" in name else part)
    return content.getvalue()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"A2"', b'"D2"', "cell 'B2' is out of order"),
        (b'<row r="2"', b'<row r="1"', "row 1 is out of order"),
        (b"<v>3</v>", b"<v>-2</v>", "no shared string -2"),
        (b"</sheetData>", b'</sheetData><mergeCell ref="B2:A2"/>', "run backwards"),
    ],
)
def test_a_value_is_never_read_into_another_cell(tmp_path, old, new, cause):
    with pytest.raises(EnforcerError, match=cause):
        read_content(tmp_path, with_changed_sheet(tmp_path, old, new))


def test_hidden_columns_begin_with_the_first(tmp_path):
    columns = b'<cols><col hidden="1" min="-9" max="1"/></cols><sheetData>'
    content = io.BytesIO(with_changed_sheet(tmp_path, b"<sheetData>", columns))
    assert Workbook(content).hidden_columns("Sheet") == {0}


@pytest.mark.parametrize(
    ("mark", "offset", "value"),
    [(b"PK\1\2", 10, 12), (b"PK\1\2", 10, 14), (b"PK\5\6", 19, 255)],
    ids=["said to be bzip2", "said to be LZMA", "parts before the file's start"],
)
def test_a_damaged_zip_is_named(tmp_path, mark, offset, value):
    content = bytearray(with_changed_sheet(tmp_path, b"", b""))
    content[content.rindex(mark) + offset] = value
    with pytest.raises(EnforcerError, match="a damaged one"):
        read_content(tmp_path, bytes(content))
