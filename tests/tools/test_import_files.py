"""Reading an import file, which needs no service."""

import io
import re
from datetime import datetime
from zipfile import ZipFile

import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils.datetime import MAC_EPOCH
from support.import_files import one_cell, read_content, workbook
from support.stack import GB

from enforcer.errors import EnforcerError

CLEAN = """\
account,plan,subscriber,activated,used.base,option.e-invoice
Żółć,ja-50,48100000001,2025-01-15,1610612736,true
b2,family-example,48100000003,2024-12-31,,
Żółć,ja-50,48100000002,,,
"""
EXPECTED = [
    {
        "account": "Żółć",
        "subscribers": ("48100000001", "48100000002"),
        "plan": "ja-50",
        "activated": "2025-01-15",
        "used": {"base": 3 * GB // 2},
        "options": {"e-invoice": True},
    },
    {
        "account": "b2",
        "subscribers": ("48100000003",),
        "plan": "family-example",
        "activated": "2024-12-31",
    },
]


@pytest.fixture
def read(tmp_path):
    """Gives the commands without their type and id, and the mistakes."""

    def read_file(content, date_order=None, **options):
        reading = read_content(tmp_path, content, date_order, **options)
        return reading.commands, reading.mistakes

    return read_file


SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1250")},
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " ,\xa0 "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>" ', CLEAN),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,,\n \n"),
    "title": "sep=;\nAccounts, January, by plan\n\n" + CLEAN.replace(",", ";"),
    "upper case": CLEAN.upper().replace("ŻÓŁĆ", "Żółć").replace("B2", "b2"),
    "polish": CLEAN.replace(",", ";")
    .replace("2025-01-15", "15.01.2025")
    .replace("1610612736", "1,5 GB")
    .replace("true", "PRAWDA"),
    "joined": CLEAN.replace("b2", "\ufeff" + CLEAN.splitlines()[0] + "\nb2"),
    "other columns": re.sub(r"(?m)^(?=.)", '"street\nand town",', CLEAN),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(read, way):
    assert read(SAVED_AS[way]) == (EXPECTED, [])


def test_windows_1250_that_happens_to_be_valid_utf8(read):
    [[command], []] = read(one_cell("account", "SPÓŁKA").encode("cp1250"))
    assert command["account"] == "SPÓŁKA"


def test_a_bad_byte_in_utf8_does_not_turn_the_file_into_windows_1250(read):
    _, [(row, cause)] = read(CLEAN.encode().replace(b"b2", b"b\xff"))
    assert row == 3
    assert "damaged letter" in cause


def test_a_workbook_with_typed_cells(read):
    book = workbook(
        ["Accounts"],
        [],
        [None, *CLEAN.splitlines()[0].split(",")],
        [None, "Żółć", "ja-50", 48100000001, datetime(2025, 1, 15), 1610612736.0, True],
        [None, "b2", "family-example", 100000003.0, "31.12.2024"],
        [None, "Żółć", None, "+48 100 000 002"],
    )
    book.create_sheet("Notes", 0).append(["Exported on Monday"])
    assert read(book) == (EXPECTED, [])


def test_a_workbook_with_old_mac_dates_runs_of_fonts_and_cells_without_values(read):
    name = CellRichText("Żó", TextBlock(InlineFont(b=True), "łć"))
    book = workbook(
        ["account", "plan", "subscriber", "activated", "used.base"],
        [name, "ja-50", 48100000001, datetime(2025, 1, 15)],
        ["b", "ja-50", 48100000002, None, "=1+1"],
        ["c", "ja-50", 48100000003, None, "#DIV/0!"],
    )
    book.epoch = MAC_EPOCH
    [command], mistakes = read(book)
    assert (command["account"], command["activated"]) == ("Żółć", "2025-01-15")
    assert [row for row, _ in mistakes] == [3, 4]


def test_a_workbook_with_shared_strings_as_excel_writes_them(read):
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    words = ["account", "plan", "subscriber", "a_x005F_x0041_", "ja-50"]
    strings = "".join(f"<si><t>{word}</t></si>" for word in words)
    cells = [f'<c t="s"><v>{place}</v></c>' for place in range(len(words))]
    number = '<c r="C3"><v>4.8100000001E10</v></c>'
    rows = f'<row r="2">{"".join(cells[:3])}</row><row r="3">{"".join(cells[3:])}{number}</row>'
    relation = '<Relationship Id="s" Type="x/sharedStrings" Target="strings.xml"/></Relationships>'
    workbook().save(empty := io.BytesIO())
    with ZipFile(empty) as source, ZipFile(content := io.BytesIO(), "w") as book:
        parts = {name: source.read(name).decode() for name in source.namelist()}
        parts["xl/strings.xml"] = f"<sst {space}>{strings}</sst>"
        parts["xl/worksheets/sheet1.xml"] = (
            f"<worksheet {space}><sheetData>{rows}</sheetData></worksheet>"
        )
        for name, text in parts.items():
            is_index = name == "xl/_rels/workbook.xml.rels"
            book.writestr(name, text.replace("</Relationships>", relation) if is_index else text)
    expected = {"account": "a_x0041_", "plan": "ja-50", "subscribers": ("48100000001",)}
    assert read(content.getvalue()) == ([expected], [])


def test_a_long_workbook_is_read_to_its_end(read):
    rows = [[f"a{n}", "ja-50", 48100000000 + n] for n in range(2000)]
    commands, _ = read(workbook(["account", "plan", "subscriber"], *rows))
    assert [[c["account"], c["plan"], int(*c["subscribers"])] for c in commands] == rows


def test_a_workbook_with_two_tables_needs_a_choice(read):
    book = workbook(["account", "plan", "subscriber"], ["a", "ja-50", 48100000001])
    book.copy_worksheet(book.active).title = "Other"
    book["Other"]["A2"] = 12345678901234567890
    with pytest.raises(EnforcerError, match="choose with --sheet"):
        read(book)
    _, [(row, cause)] = read(book, title="other")
    assert row == 2
    assert "shortened" in cause


@pytest.mark.parametrize(
    ("heading", "text", "field", "value"),
    [
        *[
            ("subscriber", text, "subscribers", ("48100000001",))
            for text in ("100 000 001", "48100000001.0", '="48100000001"', "48,100,000,001")
        ],
        *[
            ("activated", text, "activated", "2025-01-15")
            for text in ("15/01/2025", "1/15/2025", "2025-01-15 08:30:00", "15-Jan-2025")
        ],
        ("activated", "2025-01-14T23:30:00Z", "activated", "2025-01-15"),
        ("activated", "01.02.2025", "activated", "2025-02-01"),
        ("subscriber", "4.8100000001E+10", "subscribers", ("48100000001",)),
        ("discount", "0,00", "discount", 0),
        ("discount", "1\xa0230", "discount", 1230),
        ("Cycle Day", "15.0", "cycle_day", 15),
        ("discount", "1230", "discount", 1230),
        ("discount", "12,30 zł", "discount", 1230),
        ("used_base", "1 000 000", "used", {"base": 10**6}),
        ("used", "base=1,5 gb; lte=7; promo=0", "used", {"base": 3 * GB // 2, "lte": 7}),
        ("used", '{"base": 5}', "used", {"base": 5}),
        (
            "options",
            "E-invoice, free-months=no",
            "options",
            {"e-invoice": True, "free-months": False},
        ),
        ("options", "e-invoice; bundle=nie", "options", {"e-invoice": True}),  # the plan lacks it
    ],
)
def test_spellings(read, heading, text, field, value):
    [[command], []] = read(one_cell(heading, text))
    assert command[field] == value


@pytest.mark.parametrize(
    ("heading", "text", "cause"),
    [
        ("subscriber", "4.81E+10", "shortened"),
        ("subscriber", "4,81E+10", "shortened"),
        ("subscriber", "48100000001.5", "fraction"),
        ("subscriber", "4810000000", "too few digits"),
        ("subscriber", "", "missing"),
        ("account", "1.2E+15", "shortened"),
        ("subscriber", "4.810000001E+10", "shortened"),
        ("account", "#REF!", "error"),
        ("activated", "01/02/2025", "ambiguous"),
        ("activated", "01-02-2025", "ambiguous"),
        ("activated", "15.01.25", "--date-order"),
        ("activated", "150125", "expected a date"),
        ("activated", "30.02.2025", "no such day"),
        ("discount", "12.00", "hundredths"),
        ("used.base", "5.37E+10", "shortened"),
        ("used.base", "1,500", "expected bytes"),
        ("used.base", "1.500 GB", "ambiguous"),
        ("used.base", "-1", "expected bytes"),
        ("option.bundle", "maybe", "true or false"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_row(read, heading, text, cause):
    commands, [(row, said)] = read("Title\n\n" + one_cell(heading, text))
    assert (commands, row) == ([], 4)
    assert said.startswith(f"{heading}: ")
    assert cause in said


@pytest.mark.parametrize(("order", "day"), [("dmy", "2025-02-01"), ("mdy", "2025-01-02")])
def test_the_date_order_can_be_given(read, order, day):
    [[command], []] = read(one_cell("activated", "01/02/2025"), order)
    assert command["activated"] == day


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("b3,ja-50,100000001", "in row 2 too"),
        ("b2,ja-50,48100000009", "has family-example"),
        ("B2,family-example,48100000009", "letter case"),
        ("b3,,48100000009", "plan"),
        ("b3,ja-50,48100000009,,1,5,true", "more cells than the header"),
    ],
)
def test_rows_that_disagree(read, line, cause):
    _, [(row, said)] = read(CLEAN + line)
    assert row == 5
    assert cause in said


def test_a_misspelt_heading_is_not_ignored(read):
    assert read(one_cell("cycle_dya", "5"))[1] == [
        (1, "rename the column 'cycle_dya' to 'cycle_day', or remove it")
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no header row"),
        (b"account,colour,subscriber\n", "missing: plan"),
        (b'account,plan,subscriber,note\na,p,100000001,"x\nb,p,100000002,\n', "row 2: a quotation"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ],
)
def test_a_file_that_cannot_be_read_at_all(read, content, cause):
    with pytest.raises(EnforcerError, match=cause):
        read(content)
