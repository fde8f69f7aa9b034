"""The file of addresses, as people save it."""

import os

import openpyxl
import pytest
from support.stack import SIM, SIM_2

from enforcer.catalog.loading import load_catalog
from enforcer.errors import EnforcerError
from enforcer.router.subscribers import Prefix, SubscribersFile, read_owners

CATALOG = load_catalog()
HEADER = "address,subscriber\n"
PLAIN = f"{HEADER}10.45.0.2,{SIM}\n2001:db8:45:2::/64,{SIM_2}\n"
OWNERS = {Prefix("ip", 32, "10.45.0.2"): SIM, Prefix("ip6", 64, "2001:db8:45:2::"): SIM_2}


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "sims.csv").write_bytes(text.encode(encoding))
    return read_owners(path, CATALOG)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace(",", ";").replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        (f"Łącza\n\n{PLAIN}\n,\n# kept by hand, with care\n{PLAIN}", "cp1250"),
        (
            'Note,MSISDN,IP address\nx,"+48 100 000 001", 10.45.0.2/32\n'
            ",100000002,2001:0DB8:45:2:0::/64\n",
            "utf-8",
        ),
        (f"{PLAIN}2001:db8:45:2::7,{SIM_2}\n", "utf-8"),  # inside the same SIM's prefix
    ],
)
def test_spellings(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == OWNERS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in PLAIN.split():
        book.active.append([int(it) if it.isdigit() else it for it in line.split(",")])
    book.save(tmp_path / "sims.xlsx")
    assert read_owners(tmp_path / "sims.xlsx", CATALOG) == OWNERS


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"10.45.0.2,{SIM_2}", "row 4: 10.45.0.2/32 overlaps 10.45.0.2/32, which row 2 gives to"),
        (f"2001:db8:45::/48,{SIM}", "row 3: 2001:db8:45:2::/64 overlaps 2001:db8:45::/48"),
        (f"2001:db8:45:2::9,{SIM}", "row 4: 2001:db8:45:2::9/128 overlaps"),
        (f"10.45.0.3/16,{SIM}", "ambiguous; write 10.45.0.3 or 10.45.0.0/16"),
        (f"010.45.0.3,{SIM}", "expected an IPv4 address"),
        (f"170721283,{SIM}", "expected an IPv4 address"),
        (f"::ffff:10.45.0.3,{SIM}", "write 10.45.0.3"),
        (f"fe80::1%x }}; flush ruleset,{SIM}", "expected an IPv4 address"),
        ("10.45.0.3,1; flush ruleset", "row 4: subscriber: expected a number"),
        ("10.45.0.3,4.81E+10", "a spreadsheet has shortened"),
        ("10.45.0.3,4810000000", "too few digits"),
        ("10.45.0.3", "row 4: subscriber: missing"),
        ("x,y\n" * 9, "; and 4 more"),
    ],
)
def test_one_mistake_refuses_the_file(tmp_path, row, cause):
    with pytest.raises(EnforcerError, match=r"sims\.csv") as refusal:
        read(tmp_path, PLAIN + row)
    assert cause in str(refusal.value)


def test_a_header_alone_lists_nobody_but_an_emptied_file_is_a_mistake(tmp_path):
    assert read(tmp_path, HEADER) == {}
    with pytest.raises(EnforcerError, match="missing: address, subscriber"):
        read(tmp_path, "")
    with pytest.raises(EnforcerError, match="two columns mean address"):
        read(tmp_path, "ip,address,subscriber\n")


def test_a_file_is_read_only_once_it_stands_still(tmp_path):
    (path := tmp_path / "sims.csv").write_text(HEADER)
    file = SubscribersFile(path, CATALOG)
    assert not file.has_changed()
    for length in (len(HEADER) + 19, len(PLAIN)):  # the first ends in another SIM's number
        path.write_text(PLAIN[:length])
        assert not file.has_changed()
    assert file.has_changed()
    assert file.read() == OWNERS
    assert not file.has_changed()
    os.truncate(path, len(HEADER))
    with pytest.raises(EnforcerError, match="changed while it was read"):
        file.read()
