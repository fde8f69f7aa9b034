"""Opening balances of lots, days and weeks."""

import csv
import io
from datetime import date, datetime

import openpyxl
import pytest
from support.examples import EXAMPLES, offset_to
from support.module_service import running_service
from support.stack import GB, MB, run_enforcer

from enforcer.catalog.loading import load_catalog
from enforcer.tools.columns import read_header
from enforcer.tools.fields import Notation
from enforcer.tools.openings import Openings
from enforcer.tools.sheets import open_sheet

CATALOG = load_catalog(EXAMPLES)
EVENING, MIDNIGHT = "2025-06-30T16:00:00Z", "2025-06-30T22:00:00Z"


def lots_in(header, *rows, mark=None):
    openings = Openings((1, header), read_header(header), CATALOG, Notation(None, mark), {})
    openings.take(enumerate(rows, 2))
    lots = [it for each in openings.by_account.values() for it in each.command().get("lots", [])]
    return [tuple(lot.values()) for lot in lots], [cause for _, cause in openings.mistakes.first]


def read(cells, mark=None):
    return lots_in(
        ["account", "plan", "subscriber", *cells],
        ["a", "p", "100000001", *cells.values()],
        mark=mark,
    )


@pytest.mark.parametrize(
    ("written", "end"),
    [
        ("2025-06-30", MIDNIGHT),
        ("30.06.2025", MIDNIGHT),
        ("30 Jun 2025", MIDNIGHT),
        ("45838", MIDNIGHT),
        ("45838,75", EVENING),
        ("2025-06-30 24:00", MIDNIGHT),
        ("2025-07-01 00:00:00", MIDNIGHT),
        ("2025/7/1 12:00 AM", MIDNIGHT),
        ("2025-06-30 18:00", EVENING),
        ("30.06.2025, 18:00:00", EVENING),
        ("6/30/2025 6:00 PM", EVENING),
        ("2025-06-30T16:00:00.000Z", EVENING),
        ("2025-06-30 19:00:00+03", EVENING),
        ("2025-06-30 16:00 UTC", EVENING),
        ("Never", None),
        ("", None),
    ],
)
def test_an_end_is_read_in_the_operators_time(written, end):
    assert read({"lots.pass": "1,5 GB", "ends.pass": written}) == ([("pass", 1536 * MB, end)], [])


@pytest.mark.parametrize(
    "cell",
    [
        "Week Pass=1 GB until 2025-06-30 18:00; bank=2 GB | week-pass: 0 until 30.06.2025",
        "bank=2 GB, week-pass=0 B until 2025-06-30, week-pass=1 GB until 2025-06-30 18:00;",
        '[{"bucket": "bank", "size": 2147483648, "ends": null},'
        f'{{"bucket": "week-pass", "size": "1 GB", "ends": "{EVENING}"}},'
        f'{{"bucket": "week-pass", "size": 0, "ends": "{MIDNIGHT}"}}]',
    ],
)
def test_one_cell_may_hold_several_lots(cell):
    lots = [("bank", 2 * GB, None), ("week-pass", 0, MIDNIGHT), ("week-pass", GB, EVENING)]
    assert read({"lots": cell}) == (lots, [])


def test_the_decimal_mark_settles_a_size_in_a_list_of_lots():
    cells = {"lots": "bank=1,500 GB"}
    assert "give --decimal-mark" in read(cells)[1][0]
    assert read(cells, ",") == ([("bank", 1536 * MB, None)], [])
    assert read(cells, ".") == ([("bank", 1500 * GB, None)], [])


def test_zero_is_a_lot_only_with_an_end():
    cells = {"lots.bank": "0", "Lot_Recharge": "0", "End (recharge)": "2025-06-30"}
    assert read(cells) == ([("recharge", 0, MIDNIGHT)], [])


def test_other_columns_that_begin_alike_are_ignored():
    assert read({"Lot number": "17", "End date": "2027-01-01", "ends_on": "x"}) == ([], [])


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"lots.a": "", "ends.a": "2025-06-30"}, "ends.a: the lot has no size"),
        ({"ends.a": "2025-06-30"}, "needs 'lots.a' beside it"),
        ({"lots.a": "-1"}, "lots.a: expected bytes or a size"),
        ({"lots.a": "1", "ends.a": "01/07/2025"}, "--date-order"),
        ({"lots.a": "1", "ends.a": "2025-10-26 02:30"}, "the clocks change then"),
        ({"lots.a": "1", "ends.a": "2025-06-30 24:01"}, "no such time"),
        ({"lots.a": "1", "ends.a": "2025-06-30 18:00 CEST"}, "expected a day, or a time"),
        ({"lots.a": "1", "ends.a": "20250630T180000Z"}, "expected a day, or a time"),
        ({"lots.a": "1", "ends.a": "9999-12-31"}, "write forever"),
        ({"lots.a": "1", "ends.a": "458380"}, "expected a date"),
        ({"lots": "5 GB"}, "expected a lot such as"),
        ({"lots": '[{"bucket": "a", "size": 1, "end": null}]'}, "bucket, size and ends"),
        ({"lots": "[1"}, "not JSON"),
        ({"lots": "a=1 GB", "lots.a": "1 GB"}, "in both"),
    ],
)
def test_a_bad_cell_is_refused_with_its_cause(cells, cause):
    _, [said] = read(cells)
    assert cause in said


def test_an_accounts_rows_may_repeat_its_lots_but_not_differ():
    header = ["account", "plan", "subscriber", "lots.bank"]
    first, second = ["a", "p", "100000001", "1 GB"], ["a", "p", "100000002"]
    assert lots_in(header, first, [*second, "1024 MB"]) == ([("bank", GB, None)], [])
    assert "lots.bank: 5 here, but" in lots_in(header, first, [*second, "5"])[1][0]


def test_a_workbooks_day_is_the_last_and_its_midnight_is_the_end(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["account", "plan", "subscriber", "lots.pass", "ends.pass"])
    for number, end in enumerate((date(2025, 6, 30), datetime(2025, 7, 1), date(2025, 6, 30))):
        book.active.append([number, "p", 100000001 + number, 1, end])
    book.active["E4"].number_format = "[$-x-sysdate]dddd, mmmm dd, yyyy"
    book.save(tmp_path / "lots.xlsx")
    with open_sheet(tmp_path / "lots.xlsx") as sheet:
        rows = [cells for _, cells in sheet.rows]
    assert lots_in(sheet.header[1], *rows) == (3 * [("pass", 1, MIDNIGHT)], [])


HEADER = "account,plan,subscriber,activated,cycle_day,used.daily,used.reserve,lots\n"
GOOD = """\
prepaid,prepaid-passes,100000001,2025-05-20,,,,day-pass=1 GB until 2025-06-10 18:00; keeper=2 GB
daily,daily-s,100000002,2025-01-01,5,1 GB,512 MB,
"""
BAD = """\
b1,prepaid-passes,100000011,,5,,,
b2,prepaid-passes,100000012,,,,,week-pass=1 GB until 2025-06-09
b3,prepaid-passes,100000013,,,,,week-pass=1 GB
b4,prepaid-passes,100000014,,,,,keeper=1 GB until 2025-06-30
b5,daily-s,100000015,,,,,daily=1 GB until 2025-06-30
"""


@pytest.mark.slow
def test_balances_go_in_once_and_come_out_in_the_export(tmp_path):
    with running_service(tmp_path, ["--catalog", EXAMPLES], clock_offset=offset_to()) as service:

        def imported(rows):
            return run_enforcer("import", "-", "--url", service.url, input=HEADER + rows)

        causes = ["30 days long", "in the future", "in the future", "forever", "cannot be given"]
        *lines, outcome = imported(GOOD + BAD).stderr.splitlines()
        for row, (line, cause) in enumerate(zip(lines, causes, strict=True), 4):
            assert f"row {row}: " in line
            assert cause in line
        assert "Nothing was imported" in outcome

        assert imported(GOOD).stdout.startswith("Opened 2 accounts")
        prepaid, daily = service.status("48100000001"), service.status("48100000002")
        assert (prepaid["reason"], prepaid["period"]["last_day"]) == (
            "using:day-pass",
            "2025-06-18",
        )
        lots = [(it["size"], it["ends"]) for b in prepaid["period"]["buckets"] for it in b["lots"]]
        assert lots == [(GB, "2025-06-10T16:00:00Z"), (2 * GB, None)]
        assert daily["reason"] == "using:reserve"

        # By the next day the pass has ended, and the day is unused.
        service.worker.stop()
        service.worker.shift_clock(offset_to("2025-06-11 12:00"))
        service.worker.start()
        before = service.usage()
        assert imported(GOOD).stdout.endswith("2 already open.\n")
        assert service.usage() == before
        figures = [(it["used"], it["drawn"]) for it in before["daily"]["buckets"]]
        assert figures == [(0, GB), (512 * MB, 512 * MB)]
        table = run_enforcer("export", "--url", service.url).stdout.lstrip("\ufeff")
        rows = {row["account"]: row for row in csv.DictReader(io.StringIO(table))}
        assert (rows["daily"]["used"], rows["prepaid"]["used.keeper"]) == (str(1536 * MB), "0")
