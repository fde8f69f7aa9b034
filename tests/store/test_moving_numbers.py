"""A number joins one account, whatever happens between any two calls to Redis."""

import itertools

import pytest
from support.ledgers import Crash, SteppedLink, apply, catalog, rate, status, used
from support.stack import KB, SIM, SIM_2, SIM_3, opening, report

from enforcer.delivery.dispatcher import current_decisions
from enforcer.pipeline.reading import read_account
from enforcer.store.keys import shard_of

MOVER, NEW = "48100000010", "48100000021"
ACCOUNTS = {"a1": SIM, "b2": SIM_2, "c3": SIM_3}
REMOVE = {"type": "remove_subscriber", "subscriber": MOVER}


def add(account, number=MOVER):
    return {"type": "add_subscriber", "account": account, "subscriber": number}


PORT = {"type": "port_number", "subscriber": MOVER, "to": NEW}


async def begin(ledger, store):
    store.flushall()
    assert len({shard_of(name) for name in (*ACCOUNTS, MOVER, NEW)}) == 5
    openings = [opening(name, "family-example", [main]) for name, main in ACCOUNTS.items()]
    assert await apply(ledger, *openings, add("a1")) == [None] * 4
    await rate(ledger, report(100 * KB, MOVER))


async def holders(ledger, number):
    accounts = [await read_account(ledger, name) for name in ACCOUNTS]
    listing = [account.id for account in accounts if account.find(number)]
    place = (await ledger.directory.locate([number], catalog()))[number]
    assert listing == ([place.account_id] if place.sim else [])
    return listing


async def crash():
    raise Crash


@pytest.mark.parametrize(
    ("commands", "number", "account"), [([REMOVE, add("b2")], MOVER, "b2"), ([PORT], NEW, "a1")]
)
async def test_a_crash_at_any_step_is_mended_by_sending_again(
    ledgers, store, commands, number, account
):
    for step in itertools.count():
        survivor, victim = ledgers(), ledgers(SteppedLink)
        await begin(survivor, store)
        victim.link.step, victim.link.interlude = step, crash
        crashed_in = None
        for at, command in enumerate(commands):
            try:
                await apply(victim, {**command, "id": f"c{at}"})
            except Crash:
                crashed_in = at
                break
        if crashed_in is None:
            break
        places = await holders(survivor, MOVER) + await holders(survivor, NEW)
        assert len(places) == 1 or (places == [] and REMOVE in commands)
        for at in range(crashed_in, len(commands)):
            await apply(survivor, {**commands[at], "id": f"c{at}"})
        assert await holders(survivor, number) == [account]
        before = await used(survivor, number)
        await rate(survivor, report(100 * KB, number))  # its stream has come with it
        assert await used(survivor, number) == before
    assert step >= 6


@pytest.mark.parametrize(
    ("first", "command", "number"), [([REMOVE], add("b2"), MOVER), ([], PORT, NEW)]
)
async def test_of_two_workers_that_want_a_number_one_gets_it(
    ledgers, store, first, command, number
):
    winners = set()
    for step in itertools.count():
        rival, slow, outcomes = ledgers(), ledgers(SteppedLink), []
        await begin(rival, store)
        await apply(rival, *first)

        async def overtake(rival=rival, outcomes=outcomes):
            outcomes += await apply(rival, add("c3", number))

        slow.link.step, slow.link.interlude = step, overtake
        [own] = await apply(slow, command)
        if not outcomes:
            break
        assert {own, outcomes[0]} == {None, "conflict"}
        [holder] = await holders(rival, number)
        assert (holder == "c3") == (own == "conflict")
        winners.add(holder)
    assert "c3" in winners
    assert step >= 6


async def test_a_numbers_decision_is_found_at_every_step_of_its_joining(ledgers, store):
    """The joiner has claimed the number, and commits between any two of the reader's calls."""
    for step in itertools.count():
        joiner, reader = ledgers(), ledgers(SteppedLink)
        await begin(joiner, store)
        await rate(joiner, report(2**45, MOVER))
        await apply(joiner, REMOVE)
        place = (await joiner.directory.locate([MOVER], catalog()))[MOVER]
        await joiner.directory.claim({MOVER: (place, "b2")})

        async def finish_joining(joiner=joiner):
            claim = joiner.directory.claim
            joiner.directory.claim = lambda _: claim({})
            await apply(joiner, add("b2"))

        reader.link.step, reader.link.interlude = step, finish_joining
        assert (await current_decisions(reader, [MOVER]))[MOVER].speed_bps == 0
        if reader.link.step >= 0:
            break
        assert (await status(joiner, MOVER)).account == "b2"
    assert step >= 3


async def test_a_closing_and_opening_sent_again_changes_nothing_on_any_worker(ledgers):
    first = {**opening(), "id": "first"}
    commands = [first, {"type": "close_account", "account": "a1", "id": "close"}]
    assert await apply(ledgers(), *commands, first) == [None] * 3
    assert await apply(ledgers(), *commands) == [None, "unknown_account"]
    commands.append({**opening(), "id": "second"})
    await apply(ledgers(), *commands)
    await rate(ledgers(), report(100 * KB))
    assert await apply(ledgers(), *commands) == [None] * 3
    assert await used(ledgers(), SIM) == 100 * KB


async def test_a_slow_copy_of_an_opening_does_not_reopen_what_was_closed_meanwhile(ledgers, store):
    first = {**opening(), "id": "first"}
    closing = {"type": "close_account", "account": "a1"}
    for step in itertools.count():
        store.flushall()
        quick, slow, outcomes = ledgers(), ledgers(SteppedLink), []

        async def interlude(quick=quick, outcomes=outcomes):
            outcomes += await apply(quick, first, closing)

        slow.link.step, slow.link.interlude = step, interlude
        assert await apply(slow, first) == [None]
        if not outcomes:
            break
        assert not any((await quick.directory.accounts.whole(["a1"]))["a1"].values()), step
    assert step > 3


async def test_an_alias_that_an_update_replaces_is_free_for_the_next_command(ledgers):
    def update(account, user_name):
        sims = [{"subscriber": ACCOUNTS[account], "user_name": user_name}]
        return {"type": "update_account", "account": account, "sims": sims}

    ledger = ledgers()
    openings = [opening(name, subscribers=[main]) for name, main in ACCOUNTS.items()]
    assert await apply(ledger, *openings, update("a1", "ola"), update("b2", "jan")) == [None] * 5
    chain = update("a1", "ewa"), update("b2", "ola"), update("c3", "jan")
    assert await apply(ledger, *chain) == [None] * 3
    assert (await status(ledger, "user_name:jan")).account == "c3"
