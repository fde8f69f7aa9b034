"""Refused reports are kept within bounds, and a retry charges each byte once."""

import asyncio
import json

import pytest
from support.engine import GERMANY, MAIN, SECOND, UNIT
from support.ledgers import Clock, Crash, SteppedLink, apply, rate, status, used
from support.stack import opening, report

from enforcer.gateways.mqtt.decoding import Reject
from enforcer.pipeline.retry import Retried, retry_refused
from enforcer.rating.refusal import unknown_subscriber
from enforcer.service.expiry import drop_old
from enforcer.store.rejections import OTHER, UNKNOWN, Kind, id_of, json_of


@pytest.fixture
def clock():
    return Clock("2025-06-10 12:00")


@pytest.fixture
def ledger(ledgers, clock):
    return ledgers(clock=clock)


@pytest.fixture
def at(clock):
    """A report of so many units, in this minute of a session that began an hour ago."""
    began = clock() - 3600

    def make(minute, units, **fields):
        return report(units * UNIT, **{"time": began + 60 * minute, "started": began, **fields})

    return make


async def refuse(ledger, *reports):
    rejects = [Reject("gw1", each, unknown_subscriber(each["subscriber"])) for each in reports]
    await ledger.rejections.add(UNKNOWN, [each.json() for each in rejects])


async def open_account(ledger):
    assert await apply(ledger, opening(plan="ja-50", cycle_day=1)) == [None]


async def test_a_retry_charges_in_full_and_in_order_and_keeps_the_unknown(ledger, at):
    await refuse(
        ledger, at(20, 30), at(10, 10), at(30, 4, restart=True), at(9, 1, subscriber=SECOND)
    )
    assert await retry_refused(ledger) == Retried(True, 0, 4)
    await open_account(ledger)
    assert await retry_refused(ledger) == Retried(True, 3, 1)
    assert await retry_refused(ledger) == Retried(True, 0, 1)
    assert await used(ledger, MAIN) == 34 * UNIT


@pytest.mark.parametrize("says_started", [True, False])
@pytest.mark.parametrize("live_reports_first", [0, 1, 2])
async def test_the_total_is_the_same_whenever_the_retry_comes(
    ledger, at, says_started, live_reports_first
):
    fields = {} if says_started else {"started": None}
    refused, live = [at(10, 10), at(20, 30)], [at(60, 45, **fields), at(61, 50, **fields)]
    await open_account(ledger)
    await rate(ledger, *live[:live_reports_first])
    for _ in range(2):  # as if the broker had delivered them again
        await refuse(ledger, *refused)
        assert (await retry_refused(ledger)).accepted == 2
    await rate(ledger, *live[live_reports_first:])
    assert await used(ledger, MAIN) == 50 * UNIT


async def test_waived_bytes_are_rated_where_they_were_used(ledger, at):
    await refuse(ledger, at(10, 100, plmn=GERMANY), at(20, 300, plmn="26001"))
    await open_account(ledger)
    await rate(ledger, at(60, 400))
    await retry_refused(ledger)
    shown = await status(ledger, MAIN)
    assert (shown.period.caps[0].used, shown.zone) == (300 * UNIT, "home")
    assert await used(ledger, MAIN) == 400 * UNIT


async def test_a_report_from_before_a_restart_leaves_the_new_counters_alone(ledger, at):
    await refuse(ledger, at(10, 500))
    await open_account(ledger)
    await rate(ledger, at(60, 5, started=None))
    await retry_refused(ledger)
    await rate(ledger, at(61, 8, started=None))
    assert await used(ledger, MAIN) == 8 * UNIT


async def test_the_eve_of_the_first_period_is_charged_to_it(ledger, clock):
    clock.set("2025-05-31 23:00")
    await refuse(ledger, report(7 * UNIT, time=clock(), started=clock() - 60))
    clock.set("2025-06-01 08:00")
    await open_account(ledger)
    await retry_refused(ledger)
    assert await used(ledger, MAIN) == 7 * UNIT


@pytest.mark.parametrize("crashes", [True, False])
async def test_a_crash_or_another_retry_at_any_step(ledgers, ledger, clock, at, store, crashes):
    async def interlude():
        if crashes:
            raise Crash
        counts.append((await retry_refused(ledger)).accepted)

    for step in range(int(crashes), 30, 2):
        store.flushall()
        ledger, stepped, counts = ledgers(clock=clock), ledgers(SteppedLink, clock=clock), []
        await refuse(ledger, at(10, 10), at(20, 30), at(10, 7, session="s2"))
        await open_account(ledger)
        await rate(ledger, at(60, 45))
        stepped.link.step, stepped.link.interlude = step, interlude
        try:
            counts.append((await retry_refused(stepped)).accepted)
        except Crash:
            await retry_refused(ledger)
        assert await used(ledger, MAIN) == 52 * UNIT
        assert crashes or sum(counts) == 3
        if stepped.link.step >= 0:
            break
    assert 3 < step < 28


async def test_the_lists_are_bounded_in_number_bytes_and_age(ledger, clock, store):
    async def kept():
        return [json.loads(json_of(each))[0] for each in await ledger.rejections.newest(99)]

    small = Kind(OTHER.name, 5, 1000)
    await ledger.rejections.add(UNKNOWN, [b'["unknown"]'])
    for first in (0, 8):
        await ledger.rejections.add(small, [b"[%d]" % n for n in range(first, first + 8)])
    assert await kept() == [15, 14, 13, 12, 11, "unknown"]
    for n in range(3):
        await ledger.rejections.add(small, [b'[%d, "%s"]' % (n, b"x" * 400)])
    assert await kept() == [2, 1, "unknown"]
    clock.now += 7 * 86_400 + 1
    assert await kept() == []
    await drop_old(ledger)
    assert store.keys("*rejected*") == []


async def test_workers_that_refuse_at_one_moment_lose_nothing(ledgers, clock):
    one, other = ledgers(clock=clock).rejections, ledgers(clock=clock).rejections
    await asyncio.gather(one.add(OTHER, [b"{}"] * 3), other.add(OTHER, [b"{}"] * 3))
    first = await one.newest(4)
    assert len({*first, *await other.newest(4, id_of(first[-1]))}) == 6
