"""The two stores that the gateway adapters share."""

import asyncio
import dataclasses

import pytest

from enforcer.delivery.pending import Change, Pending
from enforcer.gateways.radius.nas import Nas
from enforcer.gateways.radius.sessions import RadiusSession
from enforcer.gateways.sessions.index import SessionIndex, member_holder
from enforcer.gateways.sessions.model import ENDED, LIVE
from enforcer.redis_client.link import Link
from enforcer.store.keys import all_shard_keys, shard_of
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


@pytest.mark.parametrize(
    ("failures", "pause_ms"), [(0, 1000), (1, 2000), (5, 32_000), (99, 60_000)]
)
async def test_the_pause_doubles_up_to_a_minute(pending, link, failures, pause_ms):
    async def now_ms():
        [(seconds, microseconds)] = await link.run([(0, ("TIME",))])
        return int(seconds) * 1000 + int(microseconds) // 1000

    await pending.put([Change("a", "s", b"")])
    lease = dataclasses.replace(await next_lease(pending), failures=failures)
    before_ms = await now_ms()
    await pending.retry([(lease, "timeout")])
    [due_ms] = await link.run(
        [(0, ("ZSCORE", f"t:{{{shard_of('test')}}}:pending:test:due:a", "s"))]
    )
    assert before_ms <= float(due_ms) - pause_ms <= await now_ms()


async def test_a_lease_that_ran_out_passes_to_another_worker(pending):
    await pending.put([Change("a", "s", b"old")])
    [lost] = await pending.lease({"a": 9}, 0.01)
    await next_lease(pending)
    await pending.clear([lost])
    assert (await pending.backlogs())["a"].count == 1


async def test_the_same_change_posted_again_keeps_its_lease_and_its_pause(pending):
    await pending.put([Change("a", "s", b"same")])
    lease = await next_lease(pending)
    await pending.put([Change("a", "s", b"same")])
    await pending.retry([(lease, "timeout")])
    await pending.put([Change("a", "s", b"same")])
    lease = await next_lease(pending)
    assert lease.failures == 1
    await pending.put([Change("a", "s", b"same")])
    await pending.clear([lease])
    assert await pending.backlogs() == {}


async def test_a_worker_with_a_worse_route_takes_only_what_is_overdue(pending):
    await pending.put([Change("a", "s", b"")])
    assert await pending.lease({"a": 9}, 60, {"a": (3_600_000, 0)}) == []
    assert len(await pending.lease({"a": 9}, 60)) == 1


def entry(session_id, name, gateway="a", state=LIVE):
    session = RadiusSession(f"{gateway}/{session_id}")
    session.name, session.nas, session.state = name, Nas("", gateway, "entry"), state
    return session, member_holder(session, "481", "account")


def names(holders):
    return {session_id: [each.name for each in its] for session_id, its in holders.items()}


async def test_the_index_keeps_every_holder_of_an_id_and_lists_only_live_sessions(index):
    await index.write([entry("1", "one"), entry("2", "user_name:żuk"), entry("1", "two", "b")])
    await index.write([entry("1", "one", state=ENDED)])
    assert names(await index.find({"1": [], "3": []})) == {"1": ["two", "one"], "3": []}
    assert [names(page) async for page in index.pages("nas a")] == [{"2": ["user_name:żuk"]}]


async def test_an_id_that_a_whole_fleet_uses_is_still_found_under_its_gateway(index):
    await index.write(entry("1", str(at), f"g{at}") for at in range(100))
    assert len((await index.find({"1": []}))["1"]) == 16
    assert "0" in names(await index.find({"1": ["nas g0"]}))["1"]


async def test_the_index_drops_expired_entries_and_keeps_newer_formats(index, link):
    key = f"t:{{{shard_of('s')}}}:sessions:test:"
    for expired in (b"\x010000000001481", b"\x02\0\0\0\1\0\1\0\0x"):
        await link.run([(0, ("HSET", key, "old", expired, "newer", b"\x03"))])
        await index.write([entry("s", "one"), entry("s", "two")] * 200)  # some of them sweep
        assert sorted((await link.run([(0, ("HKEYS", key))]))[0]) == [b"newer", b"s"]


async def test_a_short_lived_entry_does_not_shorten_the_others(index, link):
    await index.write([entry("s", "one")])
    await index.write([entry("s", "two", state=ENDED)])
    [seconds] = await link.run([(0, ("TTL", f"t:{{{shard_of('s')}}}:sessions:test:"))])
    assert seconds > 30 * 86_400
