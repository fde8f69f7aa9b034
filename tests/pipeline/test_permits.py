"""Any history gives the same output with permits, in the service, and without them, in a replay.

The histories are mostly steady traffic, so that permits do most of the work and every edge is met
from within one.
"""

import random
from collections import Counter, defaultdict

import msgspec
import pytest
from support.engine import GB, GERMANY, KB, POLAND, USA
from support.fleets import with_offer
from support.histories import NUMBERS, START, a_command
from support.ledgers import catalog
from support.offers import bucket, limit, write_catalog
from support.random_offers import a_tariff_command, random_catalog

from enforcer.catalog.loading import load_catalog
from enforcer.pipeline import commands
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.listing import list_sims
from enforcer.pipeline.reading import read_days, read_member
from enforcer.pipeline.timers import Timers
from enforcer.replay import Replay
from enforcer.store.census import read_census
from enforcer.store.day_records import days_of
from enforcer.store.outbox import NoticeText
from enforcer.store.stored_account import OPEN_STREAMS
from enforcer.wire.commands import read_command
from enforcer.wire.messages import decision_json
from enforcer.wire.questions import Bookmark
from enforcer.wire.reports import read_report
from enforcer.wire.views import status_view

ROAMING_POOL = """
name = "roaming-pool"
title = "A pool that roams, and is slowed past its cap"
unit = "100 KB"
floor = "64 kb/s"
plans.roaming-pool = { sizes.base = "40 GB", additional_sims = 4, fee = "10 zł" }
buckets = [{ name = "base" }, { name = "fast", size = "20 GB", rats = ["lte", "5g"] }]

[roaming]
zone = "eu"
bucket = "base"
unit = "1 KB"
caps = [{ fee = "0 zł", cap = "6 GB" }]
surcharge = "0.04 zł"
surcharge_per = "1 MB"
speed_past_cap = "128 kb/s"
surcharged_shrinks_bucket = true
"""


class Devices:
    def __init__(self, dice, thrift):
        self._dice = dice
        self._gains = [1, 3 * KB, *(size // thrift for size in (GB // 8, GB // 2, 2 * GB))]
        self._streams = defaultdict(lambda: {"up": 0, "down": 0, "plmn": POLAND, "rat": "lte"})
        self._serials = Counter()
        self._sent = []

    def report(self, number, now):
        dice, chance = self._dice, self._dice.random
        if self._sent and chance() < 0.03:
            return dice.choice(self._sent[-30:])
        kind = dice.choice(
            [{}] * 9 + [{"service": "ipla"}, {"service": "plus-sites"}, {"apn": "ims"}]
        )
        key = number, *kind.values()
        stream = self._streams[key]
        if chance() < 0.06:
            stream["rat"] = dice.choice(["lte", "lte", "5g", "3g", None])
        if chance() < 0.03:
            stream["plmn"] = dice.choice([POLAND, POLAND, GERMANY, GERMANY, USA, None])
        if chance() < 0.01:
            stream["up"] = stream["down"] = 0
        for direction in ("up", "down"):
            stream[direction] += dice.randrange(dice.choice(self._gains))
        session = f"{kind.get('apn')}-{self._serials[key]}"
        line = {"subscriber": number, "session": session, **kind, **stream}
        line["time"] = now - dice.choice([0] * 40 + [100, 86_400, 20 * 86_400])
        if chance() < 0.02:
            line["final"], stream["up"], stream["down"] = True, 0, 0
            self._serials[key] += 1
        self._sent.append(line)
        return line


class Service:
    """Ledgers that take turns at random, so that each one's copies go stale."""

    def __init__(self, ledgers, workers, its_catalog, dice):
        self.now, self.dice, self.catalog = START, dice, its_catalog
        self.messages, self.reports, self.by_permit = [], 0, 0
        self.ledgers = [ledgers(clock=lambda: self.now) for _ in range(workers)]
        self.timers = [Timers(ledger) for ledger in self.ledgers]
        for ledger in self.ledgers:
            ledger.catalog = its_catalog
            ledger.outbox.decision_outputs.append("mqtt")
            ledger.outbox.notice_outputs.append("mqtt")
            ledger.outbox_listeners.append(self._note)

    def _note(self, entries):
        for content in (entry.content for entry in entries):
            is_notice = isinstance(content, NoticeText)
            message = msgspec.json.decode(content.payload) if is_notice else decision_json(content)
            self.messages.append(message)

    def any(self):
        return self.dice.choice(self.ledgers)

    async def command(self, line):
        request = commands.Request(read_command(line, self.catalog))
        await commands.execute(self.any(), [request])
        return request.refusal and request.refusal.error

    async def rate(self, lines):
        jobs = [self._job(read_report(line, self.catalog)) for line in lines]
        await self.any().run(jobs)
        self.reports += len(jobs)
        self.by_permit += sum(job.reach <= OPEN_STREAMS for job in jobs)

    def _job(self, report):
        if self.dice.random() < 0.8:
            return Job(report.subscriber, "gw1", report)
        job = Job(report.subscriber, "gw1", None, lambda scope: scope.rate(report))
        job.reach = OPEN_STREAMS  # as RADIUS has it
        return job

    async def status(self, number):
        member = await read_member(self.any(), number)
        return msgspec.to_builtins(status_view(*member, self.catalog))


def by_subscriber(messages):
    found = defaultdict(list)
    for message in messages:
        if message["type"] in ("decision", "notice"):
            found[message["subscriber"]].append(message)
    return found


async def compare(ledgers, its_catalog, seed, workers, most_in_batch, opening=None, rich=False):
    dice, replay, expected = random.Random(seed), Replay(its_catalog), []
    service, devices = Service(ledgers, workers, its_catalog, dice), Devices(dice, 8 if rich else 1)
    command = a_tariff_command if rich else a_command
    for step in range(12_000 // (most_in_batch + 30)):
        service.now += dice.choices([1, 90, 4000, 86_400, 12 * 86_400], [20, 20, 6, 3, 1])[0]
        if rich and dice.random() < 0.1:  # on the hour, where edges are
            service.now += -service.now % 3600
        now = service.now
        expected += replay.feed({"type": "status", "subscriber": "48999999999", "time": now})
        if dice.random() < 0.5:
            await dice.choice(service.timers).fire_due()
        members = [sim.number for account in replay.accounts.values() for sim in account.sims]
        if not members or dice.random() < 0.15:
            line = opening if opening and not step else command(dice, replay, now)
            expected += (output := replay.feed({**line, "time": now}))
            errors = [each["error"] for each in output if each["type"] == "rejected"]
            assert await service.command(line) == (errors[0] if errors else None)
            continue
        count = dice.randint(1, most_in_batch)
        lines = [devices.report(dice.choice(members), now) for _ in range(count)]
        for line in lines:
            expected += replay.feed(line)
        await service.rate(lines)
        number = dice.choice(members)
        assert await service.status(number) == replay.status(number)

    await dice.choice(service.timers).fire_due()
    assert by_subscriber(service.messages) == by_subscriber(expected)
    statuses = [replay.status(sim.number) for each in replay.accounts.values() for sim in each.sims]
    assert [await service.status(each["subscriber"]) for each in statuses] == statuses
    census = await read_census(service.any().link, service.any().keys)
    assert +census.sims_by_tier == Counter(each["tier"] for each in statuses)
    await compare_questions(service, replay, statuses)
    return service


async def compare_questions(service, replay, statuses):
    ledger, first_day = service.any(), service.catalog.calendar.day_of(service.now * 1000) - 34
    for sim in (sim for account in replay.accounts.values() for sim in account.sims):
        assert await read_days(ledger, sim.number) == days_of(sim, first_day)
    limited, _ = await list_sims(ledger, "limited", Bookmark(0, b""), 100)
    tiers = [(it["subscriber"], it["tier"]) for it in statuses if it["tier"] != "unthrottled"]
    assert sorted((each.subscriber, each.tier) for each in limited) == sorted(tiers)


@pytest.mark.parametrize("seed", range(10))
async def test_one_worker_gives_what_a_replay_gives(ledgers, seed):
    service = await compare(ledgers, catalog(), seed, 1, 40 if seed % 2 else 8)
    assert service.by_permit > service.reports / 4


@pytest.mark.parametrize("seed", range(10, 14))
async def test_so_do_workers_whose_copies_are_stale(ledgers, seed):
    """One report at a time, since a conflict may reorder those of different SIMs."""
    await compare(ledgers, catalog(), seed, 3, 1)


@pytest.mark.parametrize("seed", range(20, 26))
async def test_so_does_a_pool_whose_sims_roam(ledgers, seed, tmp_path):
    shrinks = "true" if seed % 2 else "false"
    offer = ROAMING_POOL.replace("shrinks_bucket = true", f"shrinks_bucket = {shrinks}")
    opening = {"type": "open_account", "account": "pool", "plan": "roaming-pool"}
    opening["subscribers"] = NUMBERS[: 1 + seed % 6]
    service = await compare(ledgers, with_offer(tmp_path, offer), seed, 1, 40, opening)
    assert {"roaming_100", "throttled"} <= {each.get("kind") for each in service.messages}


@pytest.mark.parametrize("seed", range(30, 40))
async def test_so_do_random_offers(ledgers, seed, tmp_path):
    workers, most_in_batch = (3, 1) if seed % 6 == 0 else (1, 40 if seed % 2 else 12)
    opening = {"type": "open_account", "account": "pool", "plan": "a4"}
    opening["subscribers"] = NUMBERS[: 1 + seed % 5]
    offers = random_catalog(tmp_path, seed)
    service = await compare(ledgers, offers, seed, workers, most_in_batch, opening, rich=True)
    assert service.by_permit > 0


@pytest.mark.parametrize(
    "rule",
    [
        limit("bytes", alerts=["30%", "60%"]),
        limit("money", "3 zł", prices={"home": "3.33 zł"}, alerts=["50%"]),
        limit("own", "300 MB", per_sim=True, alerts=["50%"]),
        limit("past", past_days=1),
    ],
    ids=lambda rule: rule["name"],
)
async def test_a_pools_limit_is_met_on_the_same_report_as_in_a_replay(ledgers, rule, tmp_path):
    """Most of the bytes are under other SIMs' permits when one SIM opens a session."""
    offer = {"buckets": [bucket("base", "900 GB", speed="9 Mb/s")], "limits": [rule]}
    offers = load_catalog(write_catalog(tmp_path, offer | {"plans": {"p": {"additional_sims": 3}}}))
    dice, replay, counters = random.Random(0), Replay(offers), Counter()
    service = Service(ledgers, 1, offers, dice)
    opening = {"type": "open_account", "account": "a", "plan": "p", "subscribers": NUMBERS[:4]}
    await service.command(opening)
    expected = replay.feed({**opening, "time": START})
    for step in range(150):
        service.now += 1
        number = dice.choice(NUMBERS[:4])
        line = {"subscriber": number, "session": "s", "time": service.now, "up": 0}
        if number == NUMBERS[0]:
            line |= {"session": str(step), "final": True}
        counters[number, line["session"]] += dice.randrange(20_000 * KB)
        line["down"] = counters[number, line["session"]]
        expected += replay.feed(line)
        await service.rate([line])
    assert by_subscriber(service.messages) == by_subscriber(expected)
    assert len(expected) > 4
    assert service.by_permit > 30


async def test_reports_on_daily_night_and_rollover_buckets_need_no_account_between_edges(
    ledgers, tmp_path
):
    buckets = [bucket("night", hours="23:00-07:00"), bucket("daily", lasts="1 day")]
    buckets.append(bucket("bank", "5 GB", rollover_of=["daily"], lasts="7 days"))
    offers = load_catalog(write_catalog(tmp_path, {"buckets": buckets}))
    service, number = Service(ledgers, 1, offers, random.Random(0)), NUMBERS[0]
    opening = {"type": "open_account", "account": "a", "plan": "p", "subscribers": [number]}
    assert await service.command(opening) is None
    for half_hour in range(48):
        service.now += 1800
        counters = {"time": service.now, "up": 0, "down": half_hour * 1000 * KB}
        await service.rate([{"subscriber": number, "session": "s", **counters}])
    assert service.reports - service.by_permit == 4  # the first, and one after each edge
