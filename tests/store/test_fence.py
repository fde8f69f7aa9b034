"""The fence against workers of format 1, on what such a worker has stored."""

import asyncio
import contextlib
import json
import time
from pathlib import Path

import pytest
from support.format_fixture import JUNE, MAIN
from support.ledgers import Crash, SteppedLink, client_of, new_ledger, rate, status
from support.stack import report

from enforcer.pipeline.housekeeping import convert_accounts
from enforcer.pipeline.listing import list_sims
from enforcer.pipeline.searching import search
from enforcer.redis_client.link import Link, StoreUnavailable
from enforcer.service.upgrading import Upgrade
from enforcer.store.keys import all_shard_keys, shard_of
from enforcer.store.upgrade import Fence, fence, fence_state
from enforcer.wire.questions import Bookmark, Match
from loadtest.faults.stores import ClusterStore
from loadtest.servers import wait_for

KEYS = all_shard_keys("quota")
_LINES = (Path(__file__).parent / "format-1.jsonl").read_text().splitlines()
FORMAT_1 = [[part.encode("latin-1") for part in json.loads(line)] for line in _LINES[1:]]


@pytest.fixture
def store(redis_server):
    with client_of(redis_server) as client:
        yield client


@pytest.fixture
async def link(redis_server):
    link = SteppedLink(redis_server.url)
    yield link
    await link.close()


def restore_format_1(store):
    with store.pipeline() as at_once:
        at_once.flushall()
        for command in FORMAT_1:
            at_once.execute_command(*command)
        at_once.execute()


async def opens(link):
    return (await status(new_ledger(link, clock=lambda: JUNE + 60), MAIN)).tier == "1mbps"


async def test_an_unused_or_fenced_store_costs_no_wait(link, store):
    for _ in range(2):
        upgrade = Upgrade(link, KEYS)
        await upgrade.begin()
        assert (upgrade.waiting_because, await fence_state(link, KEYS)) == ("", Fence.WHOLE)
    assert b"format 1" in store.get("quota:{7}:accounts")


async def test_a_fence_that_a_crash_cut_short_is_finished_by_several_at_once(link, store):
    async def crash():
        raise Crash

    restore_format_1(store)
    link.step, link.interlude = 100, crash
    with pytest.raises(Crash):
        await fence(link, KEYS)
    assert await fence_state(link, KEYS) is Fence.PARTIAL

    upgrades = [Upgrade(link, KEYS) for _ in range(3)]
    await asyncio.gather(*(each.begin() for each in upgrades))
    await asyncio.gather(*(each.wait() for each in upgrades))
    assert await fence_state(link, KEYS) is Fence.WHOLE
    assert await opens(link)


async def test_fencing_again_erases_no_account(link, store):
    restore_format_1(store)
    await fence(link, KEYS)
    keys = KEYS[shard_of("pool")]
    before = store.hgetall(keys.format_1_accounts)
    store.delete(keys.fenced)
    store.hset(keys.fenced, mapping={"pool": "another", "opened": "meanwhile"})
    await fence(link, KEYS)
    assert store.hgetall(keys.format_1_accounts) == before | {b"opened": b"meanwhile"}


async def test_a_full_redis_holds_the_upgrade_back_and_says_so(link, store):
    restore_format_1(store)
    store.config_set("maxmemory", 1)
    upgrade = Upgrade(link, KEYS)
    await upgrade.begin()
    waiting = asyncio.create_task(upgrade.wait())
    await asyncio.to_thread(wait_for, lambda: "maxmemory" in upgrade.waiting_because, "the cause")
    store.config_set("maxmemory", 0)
    await waiting
    assert await opens(link)


@pytest.mark.slow
async def test_a_cluster_is_probed_fenced_and_indexed(tmp_path):
    with contextlib.ExitStack() as stack:
        link = Link(ClusterStore(tmp_path, stack).url)
        await link.run(
            (int(command[1].split(b"{")[1].split(b"}")[0]), (command[0].decode(), *command[1:]))
            for command in FORMAT_1
        )
        upgrade = Upgrade(link, KEYS)
        await upgrade.begin()
        assert upgrade.waiting_because
        await upgrade.wait()
        assert await opens(link)
        ledger = new_ledger(link, clock=lambda: JUNE + 60)
        assert await convert_accounts(ledger) is False
        assert await search(ledger, "POO", 9) == ([Match("pool", MAIN)], False)
        for tier in ("1mbps", ""):
            sims, _ = await list_sims(ledger, tier, Bookmark(0, b""), 100)
            assert MAIN in [each.subscriber for each in sims]
        await link.close()


@pytest.mark.slow
def test_a_running_worker_fences_a_restored_backup(start_worker, store):
    api = start_worker(clock_offset=JUNE + 60 - time.time())
    restore_format_1(store)
    wait_for(lambda: "lacked the fence" in api.worker.log, "the worker to notice")
    assert api.status(MAIN)["tier"] == "1mbps"


async def test_an_account_that_is_not_yet_fenced_is_not_taken_for_absent(link, store):
    restore_format_1(store)
    with pytest.raises(StoreUnavailable):
        await rate(new_ledger(link, clock=lambda: JUNE + 60), report(1, MAIN, time=JUNE))
