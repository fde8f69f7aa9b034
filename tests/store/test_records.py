"""The stored forms give back what was put in, whole or read in part."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from librt.strings import BytesWriter
from support.stack import GB, SIM, SIM_2, opening, report

from enforcer.catalog.loading import load_catalog
from enforcer.rating.refusal import Refusal
from enforcer.replay import Replay
from enforcer.store.packing import Reader, put_int, put_text
from enforcer.store.records import RECORD_HEAD, STAMP_BYTES
from enforcer.store.sim_records import take_hot_part
from enforcer.store.stored_account import SIM as ONE_SIM
from enforcer.store.stored_account import (
    StoredAccount,
    decode_account,
    encode_account,
)

CATALOG = load_catalog()
STAMP = RECORD_HEAD + b"stamp"
EDGES = [
    edge + step for edge in (252, 2**16, 2**32, 2**48, 2**62, 2**63, 2**96) for step in (-1, 0)
]


@given(st.lists(st.integers(0, 2**130)), st.text())
@example(EDGES, "żółć")
def test_numbers_and_text_come_back(numbers, text):
    out = BytesWriter()
    for number in numbers:
        put_int(out, number)
    put_text(out, text)
    source = Reader(out.getvalue(), 0)
    assert [source.take_int() for _ in numbers] == numbers
    assert source.take_text() == text
    assert source.at_end()


@pytest.fixture(scope="module")
def records():
    replay = Replay(CATALOG)
    january, february = "2025-01-10T10:00:00Z", "2025-02-10T10:00:00Z"
    replay.feed(opening(plan="family-example", subscribers=[SIM, SIM_2], time=january))
    replay.feed(report(GB, time=january, final=True))
    replay.feed(report(70 * GB, SIM_2, time=february))
    for serial in range(20):
        discount = {"type": "set_discount", "account": "a1", "discount": 1, "id": str(serial)}
        replay.feed({**discount, "time": february})
    records = encode_account(replay.accounts["a1"], STAMP)
    assert sorted(records) == [SIM, SIM_2, "a:a1", f"c:{SIM}", "l:a1"]
    return records


def assert_unreadable(records):
    with pytest.raises(Refusal) as refusal:
        decode_account("a1", records, CATALOG)
    assert refusal.value.error == "unreadable_record"


def test_one_sim_needs_only_its_own_records_and_the_accounts(records):
    part = {field: records[field] for field in (SIM, f"c:{SIM}", "a:a1")}
    stored = StoredAccount("a1", part, CATALOG, ONE_SIM, SIM)
    assert (stored.account.size(), [sim.number for sim in stored.account.sims]) == (2, [SIM])
    assert stored.changes(STAMP, 0, 0, 35) == {}


def test_a_record_cut_short_or_run_on_is_refused(records):
    for field, record in records.items():
        for damaged in [*(record[:length] for length in range(1, len(record))), record + b"\0"]:
            assert_unreadable({**records, field: damaged})


def test_a_missing_record_is_noticed(records):
    for missing in records.keys() - {"a:a1"}:
        assert_unreadable({field: records[field] for field in records if field != missing})


def test_any_changed_bit_of_what_is_cold_is_noticed(records):
    for field, record in records.items():
        source = Reader(record, STAMP_BYTES)
        if field.isdigit():
            take_hot_part(source, field, CATALOG.edition)
        for at in range(source.at, len(record)):
            for bit in range(8):
                flipped = record[:at] + bytes([record[at] ^ 1 << bit]) + record[at + 1 :]
                assert_unreadable({**records, field: flipped})


def test_a_sim_of_another_account_is_not_taken_for_a_member(records):
    account = decode_account("a1", records, CATALOG)
    account.id = "a2"
    assert_unreadable({**records, SIM_2: encode_account(account, STAMP)[SIM_2]})
