"""The two stores that the gateway adapters share."""

import asyncio

import pytest

from enforcer.gateways.pending import Change, Pending
from enforcer.gateways.session_index import SessionIndex
from enforcer.store.keys import all_shard_keys, shard_of
from enforcer.store.link import Link
from loadtest.servers import RedisServer


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as redis:
        yield redis


@pytest.fixture
async def link(server):
    link = Link(server.url)
    await link.run([(0, ("FLUSHALL",))])
    yield link
    await link.close()


@pytest.fixture
def pending(link):
    return Pending(link, all_shard_keys("t"), "test")


@pytest.fixture
def index(link):
    return SessionIndex(link, all_shard_keys("t"), "test")


async def next_lease(pending):
    while not (leases := await pending.lease({"a": 9}, 60)):
        await asyncio.sleep(0.02)
    return leases[0]


async def test_a_change_is_leased_once_and_leaves_nothing_when_cleared(pending, link):
    await pending.put([Change("a", "s", b"\xff\x00"), Change("b", "s", b"other")])
    [lease] = await pending.lease({"a": 9}, 60)
    assert (lease.session, lease.payload) == ("s", b"\xff\x00")
    assert await pending.lease({"a": 9}, 60) == []
    backlogs = await pending.backlogs()
    assert {q: (b.count, b.has_due) for q, b in backlogs.items()} == {
        "a": (1, False),
        "b": (1, True),
    }
    await pending.clear([lease])
    await pending.drop("b", ["s"])
    assert await link.run([(0, ("DBSIZE",))]) == [0]


@pytest.mark.parametrize("failed", [False, True])
async def test_a_newer_change_waits_for_the_lease_and_outlives_it(pending, failed):
    await pending.put([Change("a", "s", b"old")])
    lease = await next_lease(pending)
    await pending.put([Change("a", "s", b"new")])
    assert await pending.lease({"a": 9}, 60) == []
    await (pending.retry([(lease, "timeout")]) if failed else pending.clear([lease]))
    assert [each.payload for each in await pending.lease({"a": 9}, 60)] == [b"new"]


async def test_a_failed_change_comes_back_with_its_cause(pending):
    await pending.put([Change("a", "s", b"old")])
    await pending.retry([(await next_lease(pending), "timeout")])
    again = await next_lease(pending)
    assert (again.failures, again.cause) == (1, "timeout")
    assert (await pending.backlogs())["a"].oldest_seconds >= 1


async def test_a_lease_that_ran_out_passes_to_another_worker(pending):
    await pending.put([Change("a", "s", b"old")])
    [lost] = await pending.lease({"a": 9}, 0.01)
    await next_lease(pending)
    await pending.clear([lost])
    assert (await pending.backlogs())["a"].count == 1


async def test_the_index_finds_lists_and_forgets(index):
    await index.write({("a", "1"): "481", ("a", "2"): "user_name:żuk", ("b", "1"): "483"})
    await index.write({("a", "1"): None})
    assert await index.find([("a", "1"), ("b", "1")]) == {("b", "1"): "483"}
    assert [page async for page in index.pages("a")] == [{"2": "user_name:żuk"}]


async def test_the_index_drops_expired_entries_and_keeps_newer_formats(index, link):
    key = f"t:{{{shard_of('s')}}}:sessions:test:a"
    await link.run([(0, ("HSET", key, "old", b"\x010000000001481", "newer", b"\x02"))])
    await index.write({("a", "s"): None})
    assert await link.run([(0, ("HKEYS", key))]) == [[b"newer"]]


async def test_a_short_lived_entry_does_not_shorten_the_others(index, link):
    await index.write({("a", "s"): "481"}, keep_seconds=9000)
    await index.write({("a", "s"): "481"}, keep_seconds=10)
    assert (await link.run([(0, ("TTL", f"t:{{{shard_of('s')}}}:sessions:test:a"))]))[0] > 10
