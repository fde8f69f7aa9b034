"""Writes go only to our own cluster, and to the primary of the latest failover."""

import contextlib

import pytest
from support.ledgers import until

from enforcer.addresses import free_port
from enforcer.redis_client import topology
from enforcer.redis_client.link import Link, StoreUnavailable
from loadtest.certificates import Authority
from loadtest.faults.stores import ask
from loadtest.servers import Process, RedisServer, find_program

ROUNDS = 20


@pytest.fixture
async def stack(monkeypatch):
    monkeypatch.setattr(topology, "_TRUSTED_SECONDS", 0)
    async with contextlib.AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def link_to(stack):
    def make(kind, servers, path=""):
        link = Link(f"redis+{kind}://{','.join(f'127.0.0.1:{it.port}' for it in servers)}{path}")
        stack.push_async_callback(link.close)
        return link

    return make


async def write(link):
    """Asks for the routes anew before each write. Gives how many were acknowledged."""
    acknowledged = 0
    for _ in range(ROUNDS):
        link._topology.doubt()
        with contextlib.suppress(StoreUnavailable):
            await link.run([(0, ("INCR", "{0}count"))])
            acknowledged += 1
    return acknowledged


def taken_by(server):
    """Also resets the count."""
    return int(ask(server, "GETDEL", "{0}count") or 0)


@pytest.fixture
def new_node(tmp_path, stack):
    """A cluster of one node, with these slots."""

    def make(first_slot=0, last_slot=16383, *options):
        bus_port = free_port()
        options = ["--cluster-enabled", "yes", "--cluster-port", str(bus_port), *options]
        node = stack.enter_context(RedisServer(tmp_path / str(bus_port), *options))
        node.bus_port = bus_port
        ask(node, "CLUSTER", "ADDSLOTSRANGE", first_slot, last_slot)
        return node

    return make


async def until_whole(*nodes):
    await until(lambda: all(b"cluster_state:ok" in ask(it, "CLUSTER", "INFO") for it in nodes))


async def become_another_cluster(node):
    ask(node, "FLUSHALL")
    ask(node, "CLUSTER", "RESET", "HARD")
    ask(node, "CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    await until_whole(node)


@pytest.mark.slow
async def test_a_node_that_has_left_is_not_followed_into_another_cluster(new_node, link_to):
    ours, leaving = new_node(0, 16382), new_node(16383, 16383)
    ask(ours, "CLUSTER", "MEET", "127.0.0.1", leaving.port, leaving.bus_port)
    await until_whole(ours, leaving)
    links = link_to("cluster", [ours]), link_to("cluster", [leaving, ours])
    for link in links:
        assert await write(link) == taken_by(ours) == ROUNDS

    own_id, leaving_id = (ask(each, "CLUSTER", "MYID") for each in (ours, leaving))
    ask(leaving, "CLUSTER", "RESET", "HARD")
    ask(ours, "CLUSTER", "SETSLOT", 16383, "NODE", own_id)
    ask(ours, "CLUSTER", "FORGET", leaving_id)
    await become_another_cluster(leaving)
    await until_whole(ours)
    for link in links:
        assert await write(link) == taken_by(ours) == ROUNDS
    assert taken_by(leaving) == 0
    assert list(links[0]._topology._nodes) == [("127.0.0.1", ours.port)]
    with pytest.raises(StoreUnavailable, match="nodes of different clusters"):
        await link_to("cluster", [leaving, ours]).check("quota")


@pytest.mark.slow
async def test_a_stranger_at_a_primarys_address_gets_nothing(new_node, link_to):
    node = new_node()
    await until_whole(node)
    link = link_to("cluster", [node])
    assert await write(link) == ROUNDS
    node.kill()
    node.start()
    await become_another_cluster(node)
    assert await write(link) == taken_by(node) == 0
    with pytest.raises(StoreUnavailable, match="not of the cluster that this worker began with"):
        await link.check("quota")


@pytest.mark.slow
async def test_tls_to_a_cluster_checks_the_address_that_a_node_announces(tmp_path, new_node):
    authority, port = Authority(tmp_path / "ca"), free_port()
    cert, key = authority.issue("node")
    tls = ["--tls-port", str(port), "--tls-cluster", "yes", "--tls-auth-clients", "no"]
    tls += ["--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", authority.cert]
    node = new_node(0, 16383, *tls, "--bind", "127.0.0.1", "127.0.0.2")
    await until_whole(node)

    async def check(announced, query=""):
        ask(node, "CONFIG", "SET", "cluster-announce-ip", announced)
        link = Link(f"rediss+cluster://127.0.0.1:{port}{query}", ssl_ca_certs=authority.cert)
        try:
            await link.check("quota")
        finally:
            await link.close()

    await check("127.0.0.1")
    with pytest.raises(StoreUnavailable, match=r"not valid for '127\.0\.0\.2'"):
        await check("127.0.0.2")
    await check("127.0.0.2", "?ssl_check_hostname=false")


@pytest.fixture
def primaries(tmp_path, stack):
    """Both take writes, as when the old one is cut off from the sentinels that replaced it."""
    without_info = ["--user", "default", "on", "nopass", "~*", "+@all", "-info"]
    return [stack.enter_context(RedisServer(tmp_path / name, *without_info)) for name in "ab"]


@pytest.fixture
def new_sentinel(tmp_path, stack):
    """It may use no channel of its primary, so it never hears of the other sentinels."""

    def make(primary, epoch):
        sentinel = Process(tmp_path / f"sentinel-{(port := free_port())}", port)
        (conf := sentinel.folder / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {port}\ndir {sentinel.folder}\n"
            f"sentinel monitor main 127.0.0.1 {primary.port} 9\n"
            f"sentinel config-epoch main {epoch}\n"
        )
        sentinel.command = [find_program("redis-server"), str(conf), "--sentinel"]
        return stack.enter_context(sentinel)

    return make


async def test_sentinels_that_missed_a_failover_are_not_followed(primaries, new_sentinel, link_to):
    old, new = primaries
    sentinels = [new_sentinel(old, 1), new_sentinel(old, 1), new_sentinel(new, 2)]
    sentinels[2].kill()
    link = link_to("sentinel", sentinels, "/main")
    assert await write(link) == taken_by(old) == ROUNDS
    sentinels[2].start()
    assert await write(link) == taken_by(new) == ROUNDS
    sentinels[2].kill()
    assert await write(link) == taken_by(new) == ROUNDS
    # With that primary gone, the majority is all that is left to go by.
    new.kill()
    assert await write(link) == taken_by(old) == ROUNDS


async def test_without_a_failover_the_majority_counts(primaries, new_sentinel, link_to):
    sentinels = [new_sentinel(primaries[at], 0) for at in (0, 1, 1)]
    link = link_to("sentinel", sentinels, "/main")
    assert await write(link) == taken_by(primaries[1]) == ROUNDS
    for each in sentinels[1:]:
        each.kill()
    assert await write(link) == taken_by(primaries[1]) == ROUNDS
