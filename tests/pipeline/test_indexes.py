"""Lists by tier and searches, and the indexes behind them."""

import asyncio
import json
import random
from pathlib import Path

import pytest
from support.format_fixture import JUNE, MAIN
from support.ledgers import apply, keys_of, rate
from support.stack import GB, SIM, SIM_2, SIM_3, opening, report

from enforcer.pipeline import listing
from enforcer.pipeline.housekeeping import convert_accounts
from enforcer.pipeline.listing import list_sims
from enforcer.pipeline.searching import search
from enforcer.store.census import read_census
from enforcer.store.indexes import account_in, name_entry, read_names, unindexed_shards
from enforcer.store.keys import shard_of
from enforcer.store.upgrade import fence
from enforcer.wire.questions import Bookmark

START = Bookmark(0, b"")
FORMAT_1 = Path(__file__).parent.parent / "store" / "format-1.jsonl"


async def pages_of(ledger, tier, limit, plan=""):
    after = START
    while after:
        sims, after = await list_sims(ledger, tier, after, limit, plan)
        assert len(sims) <= limit
        yield sims


async def listed(ledger, tier, limit=100, plan=""):
    pages = [page async for page in pages_of(ledger, tier, limit, plan)]
    return sorted((it.subscriber, it.account, it.plan, it.tier) for page in pages for it in page)


async def found(ledger, text, limit=50):
    return [(each.account, each.subscriber) for each in (await search(ledger, text, limit))[0]]


async def populate(ledger, accounts=60):
    """A third are used up. Pools have three SIMs."""
    openings, sims = [], []
    for place in range(accounts):
        plan, size = ("family-example", 3) if place % 2 else ("dwusim-55", 1)
        numbers = [str(int(SIM) + 10 * place + 2 - at) for at in range(size)]
        openings.append(opening(f"Konto {place}", plan, numbers))
        tier = "unthrottled" if place % 3 else "1mbps" if place % 2 else "32kbps"
        sims += [(number, f"Konto {place}", plan, tier) for number in numbers]
    assert not any(await apply(ledger, *openings))
    await rate(ledger, *(report(900 * GB, each["subscribers"][0]) for each in openings[::3]))
    return sorted(sims)


async def test_pages_of_any_size_give_each_sim_of_a_tier_once(ledgers):
    sims = await populate(ledger := ledgers())
    for limit in (2, 7, 1000):
        assert await listed(ledger, "", limit) == sims
        assert await listed(ledger, "limited", limit) == [s for s in sims if s[3] != "unthrottled"]
        for tier in ("unthrottled", "1mbps", "32kbps", "blocked"):
            assert await listed(ledger, tier, limit) == [sim for sim in sims if sim[3] == tier]
    assert [len(page) async for page in pages_of(ledger, "32kbps", 5)] == [5, 5]
    assert [len(page) async for page in pages_of(ledger, "", 40)] == [40, 40, 40]


@pytest.mark.parametrize("tier", ["", "limited"])
async def test_a_list_of_one_plan_has_each_of_its_sims_once(ledgers, monkeypatch, tier):
    monkeypatch.setattr(listing, "_LONGEST_WALK", 5)  # so that pages end short
    await populate(ledger := ledgers())
    for plan in ("dwusim-55", "family-example", "ja-50"):
        expected = [sim for sim in await listed(ledger, tier) if sim[2] == plan]
        assert await listed(ledger, tier, 4, plan) == expected
        assert bool(expected) == (plan != "ja-50")


@pytest.mark.parametrize("tier", ["", "unthrottled", "limited"])
async def test_sims_that_stay_are_listed_once_while_others_come_and_go(ledgers, tier):
    sims, seen, dice = await populate(ledger := ledgers()), [], random.Random(1)
    staying = {sim[0]: sim[1] for sim in await listed(ledger, tier)}
    async for page in pages_of(ledger, tier, 6):
        seen += [each.subscriber for each in page]
        gone = page[-1].account if page and dice.random() < 0.5 else dice.choice(sims)[1]
        staying = {number: name for number, name in staying.items() if name != gone}
        new = opening(f"konto {len(seen)}", subscribers=[str(48200000000 + len(seen))])
        await apply(ledger, {"type": "close_account", "account": gone}, new)
    assert len(seen) == len(set(seen))
    assert set(seen) >= staying.keys() != set()


async def test_a_sim_that_goes_from_one_limit_to_another_is_listed_once(ledgers):
    ledger, seen = ledgers(), []
    numbers = [str(int(SIM) + at) for at in range(6)]
    await apply(ledger, opening("a1", "family-example", numbers))

    async def limit_to(*speeds):
        pairs = zip(numbers, speeds * 3, strict=True)
        overrides = ({"type": "set_override", "subscriber": n, "speed": it} for n, it in pairs)
        assert not any(await apply(ledger, *overrides))

    await limit_to("512 kb/s", "64 kb/s")
    async for page in pages_of(ledger, "limited", 2):
        seen += [each.subscriber for each in page]
        await limit_to("32 kb/s", "blocked")
    assert seen == numbers


async def test_a_number_is_found_as_a_link_or_with_a_trunk_prefix(ledgers):
    await apply(ledger := ledgers(), opening())
    for text in (f"tel:+{SIM}", f"0 {SIM[2:]}", f"00{SIM}"):
        assert await found(ledger, text) == [("a1", SIM)]


async def test_a_long_walk_ends_in_a_short_page_and_goes_on(ledgers, monkeypatch):
    monkeypatch.setattr(listing, "_LONGEST_WALK", 2)
    ledger = ledgers()
    names = sorted(name for at in range(2000) if shard_of(name := f"n{at}") == 5)[:21]
    numbers = [str(int(SIM) + at) for at in range(21)]
    await apply(ledger, *map(opening, names, ["internet-xs"] * 21, zip(numbers)))
    await rate(ledger, *(report(900 * GB, number) for number in numbers[:10]))
    await apply(ledger, *({"type": "remove_subscriber", "subscriber": n} for n in numbers[10:20]))
    *empty, [last] = [page async for page in pages_of(ledger, "unthrottled", 1)]
    assert (last.subscriber, any(empty), len(empty) > 2) == (numbers[20], False, True)


async def test_the_indexes_follow_a_sim_and_keep_nothing_of_one_that_has_left(ledgers, store):
    ledger = ledgers()
    await apply(ledger, opening("a1", "family-example", [SIM, SIM_2]))
    await rate(ledger, report(900 * GB))
    await apply(ledger, {"type": "port_number", "subscriber": SIM, "to": SIM_3})
    assert [sim[0] for sim in await listed(ledger, "1mbps")] == [SIM_2, SIM_3]
    await apply(ledger, {"type": "remove_subscriber", "subscriber": SIM_2})
    assert store.zrange(keys_of("a1").limited, 0, -1) == [f"1mbps {SIM_3} a1".encode()]
    assert (await found(ledger, SIM), await found(ledger, SIM_2)) == ([], [])
    await apply(ledger, {"type": "close_account", "account": "a1"})
    assert not store.exists(keys_of("a1").limited, keys_of("a1").account_names)


async def test_a_damaged_index_stops_no_command_or_decision(ledgers, store):
    store.mset({keys_of("a1").limited: "x", keys_of("a1").account_names: "x"})
    ledger = ledgers()
    assert await apply(ledger, opening()) == [None]
    assert await rate(ledger, report(900 * GB)) == [None]
    assert +(await read_census(ledger.link, ledger.keys)).sims_by_tier == {"1mbps": 1}


async def test_blocks_of_names_hold_what_a_set_would(ledgers, store):
    ledger, dice, opened = ledgers(), random.Random(2), set()
    drawn = ("".join(dice.choices("aAbŁłß\0\1 *", k=dice.randint(1, 20))) for _ in range(20_000))
    names = sorted({name for name in drawn if shard_of(name) == 0})
    names += [next(n for at in range(999) if shard_of(n := "Ż" * 120 + str(at)) == 0)]
    for share in (0.9, 0.5, 0.2, 1):
        changed = dice.sample(range(len(names)), int(share * len(names)))
        commands = [
            {"type": "close_account", "account": names[at]}
            if names[at] in opened
            else opening(names[at], subscribers=[str(int(SIM) + at)])
            for at in changed
        ]
        assert not any(await apply(ledger, *commands))
        opened ^= {names[at] for at in changed}
        [entries] = await read_names(ledger.link, ledger.keys, {0: b""}, 1000)
        assert list(map(account_in, entries)) == sorted(opened, key=name_entry)
        for text in ("ł", "A\0", "ss", "*", "żż"):
            fitting = [name for name in opened if name.casefold().startswith(text.casefold())]
            expected = sorted(fitting, key=name_entry)[:9]
            assert [account for account, _ in await found(ledger, text, 9)] == expected
    assert 1 < store.zcard(ledger.keys[0].account_names) < len(opened) / 3


async def test_accounts_of_format_1_are_converted_and_then_found(ledgers, store):
    _, *commands = map(json.loads, FORMAT_1.read_text().splitlines())
    ledger = ledgers(clock=lambda: JUNE + 60)
    for _ in range(2):  # the second time is a restored backup
        store.flushall()
        for command in commands:
            store.execute_command(*(part.encode("latin-1") for part in command))
        await fence(ledger.link, ledger.keys)
        assert await unindexed_shards(ledger.link, ledger.keys)
        assert await convert_accounts(ledger) is False
        assert await unindexed_shards(ledger.link, ledger.keys) == []
        tiers = +(await read_census(ledger.link, ledger.keys)).sims_by_tier
        assert {tier: len(await listed(ledger, tier)) for tier in tiers} == tiers
        assert tiers["1mbps"] > 0
        assert await found(ledger, "POO") == await found(ledger, "Ż") == [("pool", MAIN)]


async def test_a_question_and_a_batch_never_stop_each_other(ledgers):
    await apply(ledger := ledgers(), opening())
    async with ledger.turn(), ledger.between_batches():  # as behind a commit that is stuck
        assert await found(ledger, SIM) == [("a1", SIM)]
    async with ledger.between_batches():  # as for a question that is
        await rate(ledger, report(900 * GB))
    assert await listed(ledger, "limited") == [(SIM, "a1", "internet-xs", "1mbps")]


async def test_a_question_has_the_turn_until_it_ends(ledgers, monkeypatch):
    monkeypatch.setattr("enforcer.pipeline.ledger._QUESTION_HOLDS_SECONDS", 3600)
    await apply(ledger := ledgers(), opening())
    async with ledger.between_batches():
        rating = asyncio.create_task(rate(ledger, report(900 * GB)))
        for _ in range(20):
            assert await listed(ledger, "limited") == []
    await rating
    assert len(await listed(ledger, "limited")) == 1
