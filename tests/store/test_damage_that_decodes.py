"""Values that are well formed and make no sense are refused as unreadable, or passed over."""

import json
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from support.ledgers import catalog
from support.stack import SIM, opening, report

from enforcer.gateways.diameter import sessions as diameter
from enforcer.gateways.radius import sessions as radius
from enforcer.gateways.sessions.model import UnreadableSession
from enforcer.pipeline.reading import showing
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Sim
from enforcer.replay import Replay
from enforcer.store.closings import closing_of, decode_closing
from enforcer.store.history import history_entry, history_of
from enforcer.store.stored_account import decode_account, encode_account
from enforcer.web.usage import _open_line
from enforcer.wire.views import status_view

NOW_MS = 1_750_000_000_000
STAMP = b"\x02stamp"


@pytest.fixture
def account():
    replay = Replay(catalog())
    replay.feed(opening(time=NOW_MS))
    replay.feed(report(1, time=NOW_MS))
    return replay.accounts["a1"]


def test_an_account_that_cannot_be_brought_up_to_date_is_a_gap_in_the_usage(account):
    account.period.sized_day = account.period.end_day + 1
    account.due_day = account.period.first_day
    ledger = SimpleNamespace(catalog=catalog(), now_ms=lambda: NOW_MS)
    line = _open_line(ledger, "a1", encode_account(account, STAMP), "current", {})
    assert (line.error, line.account) == ("unreadable_record", "a1")


def test_a_stamp_past_any_calendar_cannot_be_shown(account):
    account.sims[0].streams[0].latest_ms = 2**52
    with pytest.raises(Refusal, match="'a1' cannot be shown"), showing(account):
        status_view(account, account.sims[0], catalog())


def test_an_edge_from_before_the_opening_is_not_caught_up_on(account):
    account.next_edge_ms = 12_459_744_000
    with pytest.raises(Refusal, match="before it was opened"):
        decode_account("a1", encode_account(account, STAMP), catalog())


def test_an_account_that_was_opened_by_a_clock_far_ahead_stays_readable(account):
    account.opened_ms, account.next_edge_ms = 2 * NOW_MS, NOW_MS
    assert decode_account("a1", encode_account(account, STAMP), catalog()).next_edge_ms == NOW_MS


@pytest.mark.parametrize(
    "entry",
    [
        history_entry(2**56, [], {}),
        history_entry(NOW_MS, [], {"command": 1}),
        history_entry(NOW_MS, [], {"command": {"to": SIM}}),
        history_entry(NOW_MS, [], {"note": "abc"}).replace(b"abc", b"\xff\xff\xff"),
    ],
)
def test_a_damaged_history_entry_is_passed_over(account, entry):
    events = history_of(account, account.sims[0], [entry])
    assert [event["cause"] for event in events] == ["open_account"]


@pytest.mark.parametrize("number", [b"08100000002", b"48_00000002", b"-8100000002", b"48100000001"])
def test_a_number_that_format_2_would_lose_is_not_converted(number):
    lines = (Path(__file__).parent / "format-1.jsonl").read_text().splitlines()
    [record] = [it[3] for it in map(json.loads, lines[1:]) if it[1] == "quota:{6}:accounts"]
    spoilt = record.encode("latin-1").replace(b"48100000002", number)
    with pytest.raises(Refusal, match="number is damaged"):
        decode_account("pool", {"1:pool": spoilt}, catalog())


def test_a_closing_at_no_possible_time_is_damaged(account):
    stored = [msgspec.json.encode(closing_of(account, None, time)) for time in (NOW_MS, 2**56)]
    assert [decode_closing(b"\1" + each) is None for each in stored] == [False, True]


@pytest.mark.parametrize("identity", [b"\x2c", b"\x2c\x09s", b"\x1a\x03x"])
def test_a_radius_session_with_broken_attributes_is_unreadable(identity):
    session = radius.RadiusSession("k")
    session.identity = identity
    with pytest.raises(UnreadableSession):
        radius.SESSIONS.decode("k", session.encoded(), Sim(SIM, []))


@pytest.mark.parametrize(("place", "value"), [(0, 5), (1, 7), (4, -1), (14, None), (18, [])])
def test_a_diameter_session_of_format_1_with_a_wrong_value_is_unreadable(place, value):
    def decoded():
        return diameter.SESSIONS.decode("k", b"\1" + msgspec.msgpack.encode(fields), Sim(SIM, []))

    fields = [4, "p", "h", "r", 0, 0, 0, False, False, -1, 0, 0, 2, None, "", 0, 0, b"", {}]
    assert decoded().origin_host == "h"
    fields[place] = value
    with pytest.raises(UnreadableSession):
        decoded()
