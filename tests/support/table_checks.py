"""Checks for tests/router/test_table.py, each in a network namespace of its own."""

import asyncio
import random
import socket
import sys

from enforcer.demo.network import isolate
from enforcer.router import netlink, router, ruleset
from enforcer.router.decisions import Decision
from enforcer.router.metrics import Metrics
from enforcer.router.sessions import Sessions
from enforcer.router.subscribers import Prefix
from enforcer.router.table import Table

SIMS = [str(48_100_000_000 + each) for each in range(4)]
PREFIXES = [
    *(Prefix("ip", 32, f"10.45.0.{each}") for each in range(3)),
    Prefix("ip", 24, "10.45.1.0"),
    Prefix("ip6", 128, "2001:db8:46::1"),
]
OVERLAPPING = [Prefix("ip6", 64, "2001:db8:45::"), Prefix("ip6", 56, "2001:db8:45::")]


def essence(contents):
    elements = {name: each for name, each in contents.elements.items() if each}
    return contents.rules, set(contents.counters), contents.limits, elements


def every_step(table):
    """A kill may fall between any two steps. The next process must finish from there."""
    rng, sessions = random.Random(1), Sessions()
    for now_ms in range(1, 7):
        prefixes = [*rng.sample(PREFIXES, 3), rng.choice(OVERLAPPING)]
        owners = {prefix: rng.choice(SIMS) for prefix in prefixes}
        speeds = [0, 1, 32_000, 8 * 1024**2, 2**63 - 1]
        decisions = {sim: Decision(now_ms, *rng.choices(speeds, k=2), 0) for sim in owners.values()}
        for key in sessions.ended()[::2]:
            del sessions.by_id[key]
        sessions.follow(set(owners.values()), now_ms)
        goal = ruleset.contents_for(owners, sessions.by_id.values(), decisions, now_ms)
        first = found = table.read()[0]
        for _ in range(100):
            if not (step := next(ruleset.steps_between(found, goal), None)):
                break
            table._commit([step])
            found, intact = table.read()
            assert intact
            assert not set(OVERLAPPING) <= set(ruleset.owners_in(found))
            for name, wanted in goal.elements.items():
                assert wanted.keys() & first.elements[name].keys() <= found.elements[name].keys()
            for each in ruleset.sessions_in(found):
                assert each.ended_ms or each.id not in first.elements["ended"]
        assert essence(found) == essence(goal)
        assert (ruleset.owners_in(found), ruleset.decisions_in(found)) == (owners, decisions)
        assert {each.id: each for each in ruleset.sessions_in(found)} == sessions.by_id


def too_large_for_one_transaction(table):
    with socket.socket() as probe:  # learns net.core.wmem_max, which a namespace may not show
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**24)
        most_bytes = probe.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
    names = [f"up_{at:0200}" for at in range(most_bytes // 200)]
    steps = [f"add counter {ruleset.TABLE} {name}" for name in names]
    assert table._commit(steps) > 1
    assert netlink.counters(ruleset.NAME).keys() == {"seal", *names}


def limits_come_back(table):
    """After the clock was past their end for a while, and after the table was switched off."""
    keeper = router.Router(table, Metrics())
    asyncio.run(keeper.take_over())
    keeper.assign({PREFIXES[0]: SIMS[0]})
    keeper.decisions.take(SIMS[0], Decision(1, 32_000, 32_000, until_ms=200))
    for now_ms, limits in ((100, 2), (300, 0), (250, 0), (101, 2), (200, 0), (102, 2)):
        router.now_ms = lambda now_ms=now_ms: now_ms
        asyncio.run(keeper.update_table())
        assert len(table.read()[0].limits) == limits

    sessions = set(keeper.sessions.by_id)
    table._commit([f"add table {ruleset.TABLE} {{ flags dormant; }}"])
    asyncio.run(keeper.update_table())
    assert "dormant" not in table._run("list", "ruleset").decode()
    assert table.is_as_we_left_it()
    assert set(keeper.sessions.by_id) == sessions


if __name__ == "__main__":
    isolate()
    table = Table()
    table.make_anew()
    globals()[sys.argv[1]](table)
