"""What a closed account owes reaches billing once."""

import json

import msgspec
import pytest
from support.engine import GB, GERMANY, MAIN, MB, SECOND, edited_catalog
from support.ledgers import Clock, SteppedLink, apply, catalog, keys_of, rate, status
from support.stack import opening, report

from enforcer.catalog.loading import load_catalog
from enforcer.pipeline import commands
from enforcer.service.expiry import drop_old
from enforcer.store.keys import shard_of
from enforcer.web.answers import result_of
from enforcer.web.usage import usage_chunks
from enforcer.wire.commands import read_command

CLOSE = {"type": "close_account", "account": "a1"}


@pytest.fixture
def clock():
    return Clock("2025-06-10 12:00")


@pytest.fixture
def ledger(ledgers, clock):
    return ledgers(clock=clock)


async def answers(ledger, *items):
    requests = [commands.Request(read_command(item, catalog())) for item in items]
    await commands.execute(ledger, requests)
    return json.loads(msgspec.json.encode([result_of(each) for each in requests]))


async def lines(ledger, which="current"):
    """Of the account's shard."""
    chunks = [chunk async for chunk in usage_chunks(ledger, which, [shard_of("a1")])]
    return [json.loads(line) for line in b"".join(chunks).splitlines()]


async def open_and_roam(ledger, size, session="s1", **fields):
    """Gives what is due."""
    await apply(ledger, opening(plan="ja-50", cycle_day=1, **fields))
    await rate(ledger, report(size, session=session, time=ledger.clock(), plmn=GERMANY))
    return (await status(ledger, MAIN)).period.surcharge_due


async def test_the_answer_has_what_was_charged_under_permits(ledger, clock):
    await apply(ledger, opening(plan="ja-50", subscribers=[MAIN, SECOND], cycle_day=1))
    for size in (100 * MB, 200 * MB, 300 * MB):
        await rate(ledger, report(size, time=clock()), report(size, SECOND, time=clock()))
    shown = msgspec.json.decode(msgspec.json.encode((await status(ledger, MAIN)).period))
    assert shown["buckets"][0]["used"] >= 300 * MB
    assert await answers(ledger, CLOSE) == [{"ok": True, "period": shown, "previous_period": None}]


async def test_each_period_is_shown_when_an_open_accounts_would_be(ledger, clock, store):
    june = await open_and_roam(ledger, 5 * GB)
    clock.set("2025-07-10 12:00")
    await rate(ledger, report(6 * GB, session="s2", time=clock(), plmn=GERMANY))
    [answer] = await answers(ledger, CLOSE)
    july = answer["period"]["surcharge_due"]
    assert answer["previous_period"]["surcharge_due"] == june
    assert 0 < june < july

    for moment, current, previous in [
        ("2025-07-31 23:59:59", [july], [june]),
        ("2025-08-01 00:00", [], [july]),
        ("2025-08-31 23:59:59", [], [july]),
    ]:
        clock.set(moment)
        await drop_old(ledger)
        assert [each["surcharge_due"] for each in await lines(ledger)] == current
        [line] = await lines(ledger, "previous")
        assert ([line["surcharge_due"]], line["closed"]) == (previous, True)
        assert (line["subscribers"], line["closed_at"]) == ([MAIN], "2025-07-10T10:00:00Z")
    clock.set("2025-09-01 00:00")
    assert await lines(ledger, "previous") == []
    await drop_old(ledger)
    assert store.keys("*closings*") == []


async def test_a_name_closed_twice_and_opened_again_has_three_lines(ledger):
    dues = []
    for serial in range(3):  # all in one second
        dues.append(await open_and_roam(ledger, (5 + serial) * GB, f"s{serial}"))
        await apply(ledger, *[CLOSE] * (serial < 2))
    found = sorted((each["surcharge_due"], "closed" in each) for each in await lines(ledger))
    assert found == list(zip(dues, [True, True, False], strict=True))


async def test_a_repeat_has_the_first_answers_periods(ledger):
    await open_and_roam(ledger, 5 * GB)
    close = {**CLOSE, "id": "c1"}
    first, while_gone, other = await answers(ledger, close, close, {**CLOSE, "id": "c2"})
    assert (while_gone["error"], while_gone["period"]) == ("unknown_account", first["period"])
    assert "period" not in other
    await open_and_roam(ledger, 7 * GB, "s2")
    assert await answers(ledger, close) == [{**first, "repeated": True}]
    assert len(await lines(ledger)) == 2


async def test_a_later_price_changes_nothing(ledger, tmp_path):
    await open_and_roam(ledger, 5 * GB)
    await apply(ledger, CLOSE)
    before = await lines(ledger)
    dearer = edited_catalog(tmp_path, "offers/ja.toml", '"0.04 zł"', '"0.08 zł"')
    ledger.catalog = load_catalog(dearer)
    assert await lines(ledger) == before


async def test_an_account_closed_during_an_export_has_one_line(ledgers, ledger, clock, store):
    reader = ledgers(SteppedLink, clock=clock)
    seen = set()
    reader.link.interlude = lambda: apply(ledger, CLOSE)
    for step in range(7):
        store.flushall()
        due = await open_and_roam(ledger, 5 * GB)
        reader.link.step = step
        [line] = await lines(reader)
        assert line["surcharge_due"] == due
        seen.add("closed" in line)
    assert seen == {True, False}


async def test_a_damaged_closing_is_named(ledger, store):
    await apply(ledger, opening(), CLOSE)
    key = keys_of("a1").closings_of("a1")
    store.hset(key, store.hkeys(key)[0], b"\x01{")
    [line] = await lines(ledger)
    assert (line["error"], line["account"]) == ("unreadable_record", "a1")
