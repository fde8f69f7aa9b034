"""Ended periods, withdrawn names and lagging workers, when the catalogue changes."""

import contextlib
import json
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import pytest
from support.examples import example_opening, purchase
from support.format_fixture import JUNE
from support.ledgers import client_of, rate
from support.operating import CatalogCopy
from support.stack import GB, MB, SIM, opening, report

from enforcer.catalog.loading import load_catalog
from enforcer.delivery.dispatcher import current_decisions
from enforcer.errors import EnforcerError
from enforcer.pipeline.commands import Request, execute
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.metrics import Metrics
from enforcer.pipeline.reading import read_history, read_member
from enforcer.pipeline.timers import Timers, revisit
from enforcer.redis_client.link import Link
from enforcer.service.reloading import Reloader
from enforcer.store.keys import all_shard_keys
from enforcer.store.upgrade import fence
from enforcer.wire.commands import read_command
from enforcer.wire.views import status_view

OFFER = """
name = "trial"
title = "Trial"
unit = "1 KB"
floor = "1 Mb/s"
[plans.trial]
sizes.base = "50 GB"
fee = "20 zł"
[roaming]
zone = "eu"
bucket = "base"
unit = "1 KB"
surcharge = "0.04 zł"
surcharge_per = "1 MB"
caps = [{ fee = "10 zł", cap = "1 GB" }, { fee = "30 zł", cap = "3 GB" }]
[[buckets]]
name = "base"
prorated = true
"""
DEARER = OFFER.replace("0.04", "0.08").replace("50 GB", "70 GB").replace("20 zł", "40 zł")
OPTION = '[options.night]\nturns_on = "at-once"\nturns_off = "at-once"\n'
NIGHT = f'[[buckets]]\nname = "night"\nsize = "100 GB"\noption = "night"\n{OPTION}'
PACK = '[[buckets]]\nname = "extra"\nsize = "100 GB"\npack = true\n'
BONUS = '[[buckets]]\nname = "bonus"\nsize = "100 GB"\n'
ORDER = {"type": "set_option", "account": "a1", "option": "night", "enabled": True}
PURCHASE = {"type": "buy_pack", "account": "a1", "pack": "extra", "id": "p1"}


class Fleet:
    """Workers that share a folder and a clock, and learn of changes only from records."""

    def __init__(self, redis_server, folder):
        self.redis_server, self.files, self.links = redis_server, CatalogCopy(folder), []
        self.go_to(1, 10)
        self.write(OFFER)

    def go_to(self, month, day):
        self.now = datetime(2025, month, day, 12, tzinfo=UTC).timestamp()

    def write(self, offer):
        (self.files.folder / "offers" / "trial.toml").write_text(offer)

    async def start(self, name="w1"):
        self.links.append(Link(self.redis_server.url))
        ledger = Ledger(
            self.links[-1],
            load_catalog(self.files.folder),
            Metrics(),
            worker=name,
            key_prefix="quota",
            cache_bytes=2**24,
            clock=lambda: self.now,
        )
        ledger.reloader = Reloader(ledger, self.files.folder, name)
        await ledger.reloader.start()
        return ledger

    async def reload(self, ledger, offer):
        self.write(offer)
        await ledger.reloader.reload()


@pytest.fixture
async def fleet(redis_server, tmp_path):
    fleet = Fleet(redis_server, tmp_path / "catalog")
    yield fleet
    for link in fleet.links:
        await link.close()


async def send(ledger, *commands):
    requests = [Request(read_command(each, ledger.catalog)) for each in commands]
    await execute(ledger, requests)
    assert [each.refusal for each in requests] == [None] * len(requests)


async def status(ledger):
    return msgspec.to_builtins(status_view(*await read_member(ledger, SIM), ledger.catalog))


async def open_trial(ledger):
    await send(ledger, opening(plan="trial", activated="2024-06-01", cycle_day=1))


async def figures(ledger, which):
    period = (await status(ledger))[which]
    return (
        period["buckets"][0]["size"] // GB,
        period["caps"][0]["size"] // GB,
        period["surcharge_due"],
    )


async def used(ledger):
    period = (await status(ledger))["period"]
    return {each["name"]: each["used"] // GB for each in period["buckets"] if each["used"]}


@pytest.mark.parametrize("touched", [False, True])
@pytest.mark.parametrize("by_restart", [False, True])
async def test_an_ended_period_keeps_its_sizes_and_prices(fleet, touched, by_restart):
    ledger = await fleet.start()
    await open_trial(ledger)
    await rate(ledger, report(GB + 100 * MB, plmn="26201", time=fleet.now))
    fleet.go_to(2, 5)
    if touched:
        await revisit(ledger, ["a1"])
    fleet.write(DEARER)
    if by_restart:
        ledger = await fleet.start()
    else:
        await ledger.reloader.reload()
    assert await figures(ledger, "previous_period") == (50, 1, 400)
    # February's cap was sized at its start, from the old fee.
    assert await figures(ledger, "period") == (70, 1, 0)

    late = report(GB + 200 * MB, plmn="26201", time=fleet.now - 6 * 86_400)
    await rate(ledger, late)
    await fleet.reload(ledger, DEARER.replace("70 GB", "90 GB"))
    assert await figures(await fleet.start("w2"), "previous_period") == (50, 1, 800)


async def test_an_idle_account_lives_each_period_under_the_catalogue_of_its_time(fleet):
    ledger = await fleet.start()
    await open_trial(ledger)
    for month, offer in ((2, DEARER), (4, OFFER.replace("50 GB", "20 GB"))):
        fleet.go_to(month, 5)
        await fleet.reload(ledger, offer)
    assert await figures(ledger, "previous_period") == (70, 3, 0)
    assert await figures(ledger, "period") == (20, 3, 0)


@pytest.mark.parametrize(
    ("extra", "commands", "named"),
    [
        (NIGHT, [ORDER], "option 'night'"),
        (NIGHT.replace('on = "at-once"', 'on = "next-period"'), [ORDER], "option 'night'"),
        (PACK, [PURCHASE], "pack 'extra'"),
        (BONUS, [], "bucket 'bonus'"),
    ],
    ids=["option", "order", "pack", "bucket"],
)
async def test_a_catalogue_that_lacks_what_an_account_has_is_refused(fleet, extra, commands, named):
    fleet.write(OFFER + extra)
    ledger = await fleet.start()
    await open_trial(ledger)
    await send(ledger, *commands)
    before = await status(ledger)
    fleet.write(OFFER)
    for attempt in (ledger.reloader.reload, fleet.start):
        with pytest.raises(EnforcerError, match=f"lacks the {named} of trial.*accounts: 1"):
            await attempt()
    assert await status(ledger) == before


NO_ROAMING = OFFER[: OFFER.index("[roaming]")] + OFFER[OFFER.index("[[buckets]]") :]


async def test_a_new_roaming_cap_is_sized_at_once_and_stays_while_it_is_used(fleet):
    fleet.write(NO_ROAMING)
    ledger = await fleet.start()
    await open_trial(ledger)
    await fleet.reload(ledger, OFFER)
    await rate(ledger, report(GB, plmn="26201", time=fleet.now))
    assert await figures(ledger, "period") == (50, 1, 0)
    with pytest.raises(EnforcerError, match="lacks the cap 'roaming'"):
        await fleet.reload(ledger, NO_ROAMING)


async def test_a_choice_against_the_default_is_in_use(fleet):
    fleet.write(OFFER + NIGHT + "default = true\n")
    ledger = await fleet.start()
    await open_trial(ledger)
    await send(ledger, ORDER | {"enabled": False})
    with pytest.raises(EnforcerError, match="lacks the option 'night'"):
        await fleet.reload(ledger, OFFER)


async def test_an_edition_keeps_the_order_of_its_file(fleet):
    fleet.write(OFFER + NIGHT + OPTION.replace("night", "day"))
    ledger = await fleet.start()
    await open_trial(ledger)
    account, _ = await read_member(ledger, SIM)
    assert list(account.period.terms.plan.options) == ["night", "day"]


async def test_what_nobody_has_any_more_may_go(fleet):
    fleet.write(OFFER + NIGHT + PACK)
    ledger = await fleet.start()
    await open_trial(ledger)
    await send(ledger, PURCHASE, ORDER, ORDER | {"enabled": False})
    fleet.go_to(2, 5)
    await fleet.reload(ledger, OFFER)
    shown = await status(ledger)
    names = [
        [each["name"] for each in shown[key]["buckets"]] for key in ("previous_period", "period")
    ]
    assert names == [["base", "extra"], ["base"]]


async def test_an_account_that_gains_a_name_as_it_is_withdrawn_keeps_it(fleet):
    fleet.write(OFFER + PACK)
    first, second = await fleet.start("w1"), await fleet.start("w2")
    await open_trial(first)
    await fleet.reload(first, DEARER)
    await send(second, PURCHASE)
    await rate(first, report(60 * GB, time=fleet.now))
    assert await used(first) == {"base": 50, "extra": 10}
    fleet.go_to(2, 5)
    assert (await figures(first, "period"))[0] == 70


@pytest.mark.parametrize(
    ("extra", "command", "bucket"),
    [(NIGHT, ORDER, "night"), (PACK, PURCHASE, "extra")],
    ids=["option", "pack"],
)
@pytest.mark.parametrize("cached", [False, True])
async def test_a_worker_on_the_old_catalogue_drops_nothing(fleet, extra, command, bucket, cached):
    new, old = await fleet.start("w1"), await fleet.start("w2")
    await open_trial(old if cached else new)
    await fleet.reload(new, OFFER + extra)
    await send(new, command)
    await rate(old, report(60 * GB, time=fleet.now))
    await send(old, {"type": "set_discount", "account": "a1", "discount": 1})
    for ledger in (old, new):
        assert await used(ledger) == {"base": 50, bucket: 10}
        assert (await status(ledger))["tier"] == "unthrottled"


async def test_a_worker_on_the_old_catalogue_rates_a_new_plan(fleet):
    new, old = await fleet.start("w1"), await fleet.start("w2")
    await fleet.reload(new, OFFER + '[plans.big]\nsizes.base = "9 GB"\nfee = "1 zł"\n')
    await send(new, opening(plan="big", activated="2024-06-01", cycle_day=1))
    await rate(old, report(10 * GB, time=fleet.now))
    assert (await status(old))["tier"] == "1mbps"
    await send(old, {"type": "change_plan", "account": "a1", "plan": "trial"})
    assert (await status(new))["tier"] == "unthrottled"


async def test_editions_are_bounded_and_come_back_if_redis_loses_them(fleet, redis_server):
    ledger = await fleet.start()
    await open_trial(ledger)
    fleet.go_to(2, 5)
    for size in range(60, 100):
        await fleet.reload(ledger, OFFER.replace("50 GB", f"{size} GB"))
    with contextlib.closing(client_of(redis_server)) as client:
        assert client.hlen("quota:{0}:editions") == 17
        client.delete("quota:{0}:editions")
    await ledger.directory.editions.refresh()
    other = await fleet.start("w2")
    sizes = [(await figures(other, which))[0] for which in ("previous_period", "period")]
    assert sizes == [50, 99]


async def test_format_1_is_held_to_the_names_in_its_records(fleet, redis_server):
    fixture = Path(__file__).parents[1] / "store" / "format-1.jsonl"
    with contextlib.closing(client_of(redis_server)) as client:
        for line in fixture.read_text().splitlines()[1:]:
            client.execute_command(*[part.encode("latin-1") for part in json.loads(line)])
    fleet.links.append(link := Link(redis_server.url))
    await fence(link, all_shard_keys("quota"))
    fleet.now = JUNE
    for path in (fleet.files.folder / "offers").iterdir():
        path.write_text(path.read_text().replace("extra-25gb", "extra-26gb"))
    with pytest.raises(EnforcerError, match="lacks the bucket 'extra-25gb'"):
        await fleet.start()


PASS = PACK + 'lasts = "60 days"\n'
QUIET_HOURS = (
    '[[limits]]\nname = "quiet"\nsize = "0 B"\nspeed = "blocked"\napplies = "20:00-06:00"\n'
)


async def test_a_pack_can_be_withdrawn_or_lose_its_life_only_while_nobody_has_a_lot(fleet):
    fleet.write(OFFER + PASS)
    ledger = await fleet.start()
    await open_trial(ledger)
    await fleet.reload(ledger, OFFER)
    await fleet.reload(ledger, OFFER + PASS)
    await send(ledger, PURCHASE)
    fleet.go_to(2, 10)
    for offer in (OFFER, OFFER + PACK):
        with pytest.raises(EnforcerError, match="lacks the bucket of lots 'extra' of trial"):
            await fleet.reload(ledger, offer)


async def test_new_hours_set_timers_also_on_a_worker_with_the_old_files(fleet):
    ledger, lagging = await fleet.start(), await fleet.start("w2")
    await open_trial(ledger)
    await rate(ledger, report(GB, time=fleet.now), report(2 * GB, time=fleet.now))
    await fleet.reload(ledger, OFFER + QUIET_HOURS)
    await revisit(ledger, ["a1"])
    fleet.now += 8 * 3600
    await Timers(lagging).fire_due()
    decision = (await current_decisions(lagging, [SIM]))[SIM]
    assert (decision.speed.is_blocked, decision.time_ms) == (True, 1000 * (fleet.now - 3600))
    await fleet.reload(ledger, OFFER)
    assert ((await status(ledger))["tier"], await used(ledger)) == ("unthrottled", {"base": 2})


async def test_a_new_length_of_periods_follows_on_from_the_running_one(fleet):
    ledger = await fleet.start()
    await open_trial(ledger)
    await fleet.reload(ledger, 'period = "100 days"' + OFFER)
    fleet.go_to(2, 5)
    await revisit(ledger, ["a1"])
    periods = [(await status(ledger))[which] for which in ("previous_period", "period")]
    days = [(each["first_day"], each["last_day"]) for each in periods]
    assert days == [("2025-01-01", "2025-01-31"), ("2025-02-01", "2025-03-27")]


async def test_a_worker_whose_files_lack_a_text_still_sends_the_notice(fleet):
    path = fleet.files.folder / "notices.toml"
    texts = path.read_text(encoding="utf-8")
    path.write_text(texts.replace("pack_added =", "# pack_added ="), encoding="utf-8")
    lagging = await fleet.start("w2")
    path.write_text(texts, encoding="utf-8")
    fleet.write(OFFER + PACK + "auto = 1\n")
    await open_trial(await fleet.start())
    assert await rate(lagging, report(51 * GB, time=fleet.now)) == [None]
    assert (await read_history(lagging, SIM))[0]["text"] == "extra: 1 x 100 GB"


async def gauges(ledger):
    period = (await status(ledger))["period"]
    return {each["name"]: each for each in period["buckets"] + period["caps"]}


async def lots(ledger, name="extra"):
    return [(lot["size"] // GB, lot["ends"]) for lot in (await gauges(ledger))[name]["lots"]]


BANK = '[[buckets]]\nname = "extra"\nrollover_of = ["base"]\nlasts = "forever"\n'
GATE = f'option = "night"\n{OPTION}'


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (PACK, PASS, "pack 'extra'"),
        (PACK, PACK.replace("pack = true", ""), "pack 'extra'"),
        (BONUS + PACK, BONUS + "pack = true\n" + PACK, "bucket 'bonus'"),
        (PASS, BANK + 'lost_on = "plan-change"', "bucket of lots 'extra'"),
        (PACK, PACK + GATE, "use of the bucket 'extra'"),
        (PASS, PASS + GATE, "use of the bucket 'extra'"),
        (PASS + GATE + "default = true", PASS + GATE, "use of the bucket 'extra'"),
    ],
    ids=["to-lots", "to-plain", "to-pack", "to-rollover", "pack-gated", "lots-gated", "default"],
)
async def test_a_change_that_would_cost_a_purchase_is_refused(fleet, old, new, named):
    fleet.write(OFFER + old)
    ledger = await fleet.start()
    await open_trial(ledger)
    await send(ledger, PURCHASE)
    before = await status(ledger)
    with pytest.raises(EnforcerError, match=f"lacks the {named} of trial.*accounts: 1"):
        await fleet.reload(ledger, OFFER + new)
    assert await status(ledger) == before


async def test_a_pack_may_come_to_need_an_option_that_its_holders_have(fleet):
    fleet.write(OFFER + PASS + OPTION)
    ledger = await fleet.start()
    await open_trial(ledger)
    await send(ledger, PURCHASE, ORDER)
    await fleet.reload(ledger, OFFER + PASS + GATE)
    assert await lots(ledger) == [(100, "2025-03-10T23:00:00Z")]


async def test_lots_keep_their_size_and_end_and_none_waits_for_an_endless_one(fleet):
    fleet.write(OFFER + PACK + 'lasts = "forever"')
    ledger = await fleet.start()
    await open_trial(ledger)
    await send(ledger, PURCHASE)
    await fleet.reload(
        ledger, OFFER + PACK.replace("100", "5") + 'lasts = "2 days"\nagain = "queue"'
    )
    await send(ledger, PURCHASE | {"id": "p2"}, PURCHASE | {"id": "p3"})
    bought = [(5, "2025-01-11T23:00:00Z"), (5, "2025-01-13T23:00:00Z"), (100, None)]
    assert await lots(ledger) == bought
    await fleet.reload(ledger, OFFER + PACK + 'lasts = "1 hour"\nagain = "merge"')
    assert await lots(ledger) == bought


async def test_rollover_is_made_from_the_running_period_and_then_stays(fleet):
    ledger = await fleet.start()
    await open_trial(ledger)
    await rate(ledger, report(20 * GB, time=fleet.now))
    await fleet.reload(ledger, OFFER + BANK)
    fleet.go_to(2, 10)
    await fleet.reload(ledger, OFFER + BANK + 'size = "1 GB"')
    assert await lots(ledger) == [(30, None)]
    with pytest.raises(EnforcerError, match="lacks the rollover 'extra'"):
        await fleet.reload(ledger, OFFER)


async def test_automatic_purchases_are_billed_after_the_pack_becomes_ordinary(fleet):
    fleet.write(OFFER + PACK + "auto = 2")
    ledger = await fleet.start()
    await open_trial(ledger)
    await rate(ledger, report(51 * GB, time=fleet.now))
    await fleet.reload(ledger, OFFER + PACK)
    extra = {"name": "extra", "size": 100 * GB, "used": GB, "bought": 1}
    assert (await gauges(ledger))["extra"] == extra


async def use_in_steps(fleet, ledger, *totals_gb):
    """All but the first are rated under a permit, and so are not yet in the account's record."""
    for total in totals_gb:
        assert await rate(ledger, report(total * GB, time=fleet.now)) == [None]


async def test_a_new_window_starts_unused_and_the_period_keeps_what_was_drawn(fleet):
    monthly = OFFER + BONUS
    fleet.write(monthly)
    ledger = await fleet.start()
    await open_trial(ledger)
    await use_in_steps(fleet, ledger, 51, 52, 53)
    for offer, totals_gb, figures in [
        (monthly + 'lasts = "1 day"', (54, 55), (2, 5)),
        (monthly + 'lasts = "1 week"', (56, 57), (4, 7)),
        (monthly, (58,), (8, 8)),
    ]:
        await fleet.reload(ledger, offer)
        await use_in_steps(fleet, ledger, *totals_gb)
        bonus = (await gauges(ledger))["bonus"]
        assert (bonus["used"] // GB, bonus.get("drawn", bonus["used"]) // GB) == figures


CHILD = '[[limits]]\nname = "child"\nsize = "10 GB"\nper_sim = true\nspeed = "blocked"\n'


async def test_a_limit_counts_from_its_arrival_and_keeps_counts_and_own_sizes(fleet):
    ledger = await fleet.start()
    await open_trial(ledger)
    await use_in_steps(fleet, ledger, 11, 12)

    async def under(offer):
        await fleet.reload(ledger, offer)
        await revisit(ledger, ["a1"])
        child = (await gauges(ledger)).get("child")
        decision = (await current_decisions(ledger, [SIM])).get(SIM)
        is_blocked = bool(decision and decision.speed.is_blocked)
        return is_blocked, child and (child["used"] // GB, child["size"] // GB)

    assert await under(OFFER + CHILD) == (False, (0, 10))
    await use_in_steps(fleet, ledger, 13, 14, 15)
    assert await under(OFFER + CHILD.replace("10 GB", "3 GB")) == (True, (3, 3))
    await send(ledger, {"type": "set_limit", "subscriber": SIM, "limit": "child", "size": 2 * GB})
    assert await under(OFFER + CHILD) == (True, (3, 2))
    assert await under(OFFER) == (False, None)
    assert await under(OFFER + CHILD + 'lasts = "1 day"') == (False, (0, 2))


@pytest.mark.parametrize(
    ("old", "new", "last_day", "end"),
    [
        ("", 'period = "7 days"', "2025-01-31", "2025-02-07T23:00:00Z"),
        ('period = "30 days"', "", "2025-01-26", "2025-01-31T23:00:00Z"),
        ('period = "30 days"', 'period = "1 day"', "2025-01-26", "2025-01-27T23:00:00Z"),
    ],
)
async def test_a_new_length_of_periods_cuts_no_purchase_short(fleet, old, new, last_day, end):
    packs = PACK.replace("extra", "monthly") + PACK + 'lasts = "2 periods"'
    fleet.write(old + OFFER + packs)
    ledger = await fleet.start()
    await send(ledger, example_opening("a1", "trial", SIM, activated="2024-06-01"))
    await send(ledger, purchase("a1", "monthly", "m"))
    await fleet.reload(ledger, new + OFFER + packs)
    await send(ledger, PURCHASE)
    fleet.go_to(1, 26)
    await revisit(ledger, ["a1"])
    assert (await status(ledger))["period"]["last_day"] == last_day
    assert (await gauges(ledger))["monthly"]["size"] == 100 * GB
    assert await lots(ledger) == [(100, end)]
