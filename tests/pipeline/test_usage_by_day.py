"""A SIM's bytes by day and its share of the period, from reports to what stays in Redis."""

import random
from collections import Counter
from datetime import datetime

import pytest
from support.engine import UNIT, local
from support.ledgers import apply, catalog, keys_of, rate, status
from support.stack import SIM, SIM_2, SIM_3, opening, report

from enforcer.catalog.days import to_date
from enforcer.pipeline.housekeeping import drop_old_days
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.reading import read_account, read_days, read_member
from enforcer.store.day_records import days_of
from enforcer.store.stored_account import OPEN_STREAMS
from enforcer.wire.reports import read_report
from enforcer.wire.views import account_view

DAY = 86_400


def seconds(text):
    return int(datetime.fromisoformat(local(text)).timestamp())


class Pool:
    def __init__(self, ledgers, **options):
        self.now, self.marks = seconds("2025-01-10 12:00"), Counter()
        self.ledger = ledgers(clock=lambda: self.now, **options)

    async def open(self, numbers=(SIM, SIM_2)):
        await self.do(**opening("a1", "family-example", numbers, cycle_day=1))
        return self

    async def do(self, type, **fields):
        assert await apply(self.ledger, {"type": type, **fields}) == [None]

    def line(self, size, number=SIM, session="s", stamp=None):
        self.marks[number, session] += size
        return report(self.marks[number, session], number, session, time=stamp or self.now)

    async def use(self, *arguments, **options):
        assert await rate(self.ledger, self.line(*arguments, **options)) == [None]

    async def days(self, number=SIM):
        return {str(to_date(day)): size for day, size in await read_days(self.ledger, number)}

    async def stored_days(self, number=SIM):
        return len(days_of((await read_member(self.ledger, number))[1], 1))

    async def shares(self):
        view = account_view(await read_account(self.ledger, "a1"))
        return [sim.used_bytes for sim in view.subscribers], view.removed_sims_used_bytes


async def test_rounded_bytes_go_to_the_local_day_of_their_date_once(ledgers):
    pool = await Pool(ledgers).open()
    await pool.use(1)
    pool.now = seconds("2025-01-11 00:00")
    await pool.use(UNIT)  # cut at midnight, so of the day that ended
    pool.now += 60
    line = pool.line(3 * UNIT)
    await rate(pool.ledger, line, line)
    await rate(ledgers(clock=lambda: pool.now), line)
    assert await pool.days() == {"2025-01-10": 2 * UNIT, "2025-01-11": 3 * UNIT}
    assert await pool.days(SIM_2) == {}
    assert await pool.shares() == ([5 * UNIT, 0], 0)
    assert (await status(pool.ledger, SIM)).used_bytes == 5 * UNIT


async def test_late_bytes_keep_their_day_and_stay_out_of_a_new_periods_share(ledgers):
    pool = await Pool(ledgers).open()
    await pool.use(UNIT)
    pool.now = seconds("2025-02-02 12:00")
    assert await pool.shares() == ([0, 0], 0)  # before anything has written the new period
    await pool.use(2 * UNIT)
    await pool.use(4 * UNIT, session="late", stamp=seconds("2025-01-31 23:30"))
    await pool.use(8 * UNIT, session="uncharged", stamp=seconds("2024-12-31 12:00"))
    expected = [("2025-01-10", UNIT), ("2025-01-31", 4 * UNIT), ("2025-02-02", 2 * UNIT)]
    assert list((await pool.days()).items()) == expected
    assert await pool.shares() == ([2 * UNIT, 0], 0)


@pytest.mark.parametrize("usage_days", [0, 1, 2, 35])
async def test_days_in_any_order_add_up_and_old_ones_leave_redis(ledgers, usage_days):
    pool, dice = await Pool(ledgers, usage_days=usage_days).open(), random.Random(usage_days)
    opened, expected = pool.now, Counter()
    for _ in range(100):
        pool.now += dice.choice([0, DAY // 2, DAY])
        stamp = max(opened, pool.now - dice.choice([0, 0, 0, 1, 2, 9]) * DAY) + 1
        size = dice.randrange(4) * UNIT
        pool.now += 1
        await pool.use(size, stamp=stamp)
        expected[catalog().calendar.day_of(1000 * stamp - 1000)] += size
        first = catalog().calendar.day_of(1000 * pool.now) - usage_days + 1
        kept = sorted(each for each in (+expected).items() if each[0] >= first)
        assert await read_days(pool.ledger, SIM) == kept
        assert await pool.stored_days() <= (usage_days and usage_days + 6)


async def test_a_silent_sims_days_leave_redis_too(ledgers, store):
    pool = await Pool(ledgers).open()
    for _ in range(4):
        pool.now += DAY
        await pool.use(UNIT)
    await pool.use(UNIT, SIM_2)
    await pool.do("set_discount", account="a1", discount=1)
    assert store.hexists(keys_of("a1").records, f"c:{SIM}")
    pool.now += 36 * DAY
    await drop_old_days(pool.ledger)
    assert (await pool.stored_days(), await pool.stored_days(SIM_2)) == (0, 0)
    assert not store.hexists(keys_of("a1").records, f"c:{SIM}")
    assert 3600 < store.ttl(keys_of("a1").swept) <= DAY


@pytest.mark.parametrize("as_radius", [False, True])
async def test_midnight_needs_no_account_and_a_reports_record_stays_short(
    ledgers, store, as_radius
):
    numbers = [str(int(SIM) + 170 * place) for place in range(8)]
    pool = Pool(ledgers)
    for number in numbers:
        await pool.do(**opening(number, subscribers=[number], cycle_day=1))

    def job(number):
        usage = read_report(pool.line(UNIT, number), catalog())
        if not as_radius:
            return Job(number, "gw1", usage)
        made = Job(number, "gw1", None, lambda scope: scope.rate(usage))
        made.reach = OPEN_STREAMS
        return made

    pool.now, by_full_rules, lengths = seconds("2025-01-10 23:55"), [], set()
    for _ in range(8 * 10):
        await pool.ledger.run(jobs := [job(number) for number in numbers])
        by_full_rules.append(sum(each.reach > OPEN_STREAMS for each in jobs))
        lengths.add(store.hstrlen(keys_of(SIM).records, SIM))
        pool.now += 3 * 3600
    assert max(by_full_rules[1:]) <= 2
    assert sum(by_full_rules[1:]) == 3 * len(numbers)
    assert max(lengths) - min(lengths) <= 30
    assert list((await pool.days()).values()) == [UNIT, *[8 * UNIT] * 9, 7 * UNIT]


async def test_counts_follow_the_sim_and_never_reach_a_numbers_next_owner(ledgers):
    pool = await Pool(ledgers).open()
    for _ in range(5):
        pool.now += DAY
        await pool.use(UNIT)
        await pool.use(2 * UNIT, SIM_2, session=str(pool.now))
    days = await pool.days(SIM_2)
    await pool.do("port_number", subscriber=SIM_2, to=SIM_3)
    await pool.do("add_subscriber", account="a1", subscriber=SIM_2)
    assert (len(days), await pool.days(SIM_3), await pool.days(SIM_2)) == (5, days, {})
    assert await pool.shares() == ([5 * UNIT, 10 * UNIT, 0], 0)

    await pool.do("remove_subscriber", subscriber=SIM_3)
    assert await pool.shares() == ([5 * UNIT, 0], 10 * UNIT)
    await pool.do("close_account", account="a1")
    await pool.open([SIM, SIM_3])
    assert (await pool.days(), await pool.days(SIM_3)) == ({}, {})
    assert await pool.shares() == ([0, 0], 0)
