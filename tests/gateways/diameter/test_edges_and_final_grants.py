"""Grants under the wider tariff rules, served with no Redis on a clock that the test sets."""

from datetime import datetime

import pytest
from diameter.message import Message as Decoded
from support.blocking import a_pass, write_blocking_catalog
from support.diameter_peer import (
    CCR,
    INITIAL,
    UPDATE,
    Gx,
    Gy,
    Session,
    avp,
    encode,
    find,
    grant,
    rates,
    used,
    value,
    values,
)
from support.engine import local
from support.stack import GB, MB, SIM, SIM_2, opening

from enforcer.catalog.loading import load_catalog
from enforcer.gateways.diameter.codec import Message
from enforcer.gateways.diameter.messages import Messages
from enforcer.gateways.diameter.node import Capabilities
from enforcer.gateways.diameter.requests import read_request
from enforcer.gateways.diameter.settings import DiameterSettings, Peer
from enforcer.gateways.diameter.transaction import serve
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance
from enforcer.replay import Replay

ROUNDING = 2


def at(text):
    return int(datetime.fromisoformat(local(f"2025-06-{text}")).timestamp())


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    return load_catalog(write_blocking_catalog(tmp_path_factory.mktemp("catalog")))


class Bench:
    """Stands in for the peer of one SIM's sessions."""

    host = "pgw.example.org"

    def __init__(self, catalog, plan, kind, shadow=False, spread=30, **peer):
        self.now, self.shadow, self.replay = at("10 12:00"), shadow, Replay(catalog)
        self.replay.feed(opening(plan=plan, subscribers=[SIM, SIM_2], time=self.now))
        self.kind, self.catalog, self.number = kind, catalog, SIM
        self.peer = Peer(host=self.host, address="127.0.0.1", usage=kind.__name__.lower(), **peer)
        self.settings = DiameterSettings(
            origin_host="e", origin_realm="example.org", peers=[self.peer]
        )
        self.settings.edge_spread_seconds = spread
        self.late_seconds = 0  # by which each commit follows its request

    @property
    def account(self):
        return self.replay.accounts["a1"]

    def session(self) -> Session:
        return self.kind(self, self.number)

    def buy_pass(self):
        self.replay.feed(a_pass("a1") | {"time": self.now})

    def drawn(self, name):
        return (self.account.period.used_bytes or {}).get(name, 0)

    def ask(self, data):
        (message := Message(data)).decode()
        able, now_ms = Capabilities(self.peer), 1000 * (self.now + self.late_seconds)
        request = read_request(message, able, self.settings, self.catalog, self.now * 10**6)
        advance(self.account, self.catalog.calendar, now_ms, Effects())
        sim = self.account.find(self.number)
        self.scope = Scope(self.account, sim, self.catalog, now_ms, Effects())
        self.outcome = serve(self.scope, request, self.settings, self.shadow, True, None)
        whole = encode(CCR, 0, [avp(268, 2001)], 0)
        whole += b"".join(Messages(self.settings).answer(request, self.outcome))
        return Decoded.from_bytes(b"\x01" + len(whole).to_bytes(3) + whole[4:], plain_msg=True)


def is_final(answer):
    return value(answer, 456, 430, 449) == 0


def grant_end(bench, answer):
    return (
        int(value(answer, 1042).timestamp())
        if bench.kind is Gx
        else bench.now + value(answer, 456, 448)
    )


@pytest.mark.parametrize("kind", [Gx, Gy])
@pytest.mark.parametrize(
    ("edge", "before", "after"), [("10 23:00", "base", "night"), ("11 07:00", "night", "base")]
)
def test_a_grant_ends_at_the_edge_and_its_usage_belongs_before_it(
    catalog, kind, edge, before, after
):
    bench = Bench(catalog, "nightly", kind)
    bench.now, session = at(edge) - 600, bench.session()
    end = grant_end(bench, session.open())
    assert 0 <= end - at(edge) < (30 if kind is Gx else 1)
    bench.now = end + 2
    assert grant_end(bench, session.report(3 * MB)) > end + 3000
    bench.now += 2
    session.report(MB)
    assert (bench.drawn(before), bench.drawn(after)) == (3 * MB, MB)


@pytest.mark.parametrize(("spread", "count"), [(0, 1), (3, 3)])
def test_revalidations_are_spread_over_the_settings_seconds(catalog, spread, count):
    bench = Bench(catalog, "nightly", Gx, spread=spread)
    ends = {grant_end(bench, bench.session().open()) for _ in range(60)}
    assert ends == {at("10 23:00") + delay for delay in range(count)}


def test_usage_that_comes_long_after_an_edge_is_the_presents(catalog):
    bench = Bench(catalog, "nightly", Gy)
    (session := bench.session()).open()
    bench.now = at("10 23:05")
    session.report(MB)
    assert bench.drawn("night") == MB


def test_the_first_request_after_an_edge_is_asked_once_for_its_usage(catalog):
    bench = Bench(catalog, "nightly", Gx)
    (session := bench.session()).open()
    bench.now = at("10 23:00") + 1
    assert [value(session.update(), 1067, 1069) for _ in range(2)] == [0, None]
    session.report(MB)
    assert bench.drawn("base") == MB


def test_usage_that_is_committed_after_an_edge_belongs_where_it_came(catalog):
    bench = Bench(catalog, "nightly", Gy)
    (session := bench.session()).open()
    bench.now, bench.late_seconds = at("10 22:50"), 3600
    session.report(MB)
    session.report(MB)
    assert bench.drawn("base") == 2 * MB


def test_a_purchase_does_not_hide_the_edge_before_it(catalog):
    bench = Bench(catalog, "nightly", Gy)
    (session := bench.session()).open()
    bench.now = at("10 23:00") + 5
    bench.buy_pass()
    session.report(MB)
    assert bench.drawn("base") == MB


def test_a_grant_ends_with_a_lot_whose_last_bytes_buy_no_other(catalog):
    bench = Bench(catalog, "day-passes", Gx)
    first, second = bench.session(), bench.session()
    first.open()
    second.open()
    bench.now += 60
    end = grant_end(bench, first.report(MB))
    bench.now += 60
    second.report(MB)  # under a grant from before the lot, which is no edge to date it by
    assert 0 <= end - (at("11 12:01") - 1) < 30
    bench.now = end + 1
    first.report(MB)
    assert (bench.drawn("day"), bench.account.period.purchases) == (3 * MB, {"day": 1})


@pytest.mark.parametrize(
    ("plan", "has_pass", "total"),
    [
        ("prepaid", False, 10),
        ("prepaid", True, 60),
        ("refilling", False, 50),
        ("capped", False, 30),
    ],
)
def test_grants_reach_to_the_block_and_only_the_last_is_final(catalog, plan, has_pass, total):
    bench = Bench(catalog, plan, Gy)
    if has_pass:
        bench.buy_pass()
    bench.now += 5
    session = bench.session()
    first = session.open()
    last = session.report(grant(first))
    assert (grant(first), is_final(first)) == (total * MB - ROUNDING, False)
    assert (grant(last), is_final(last), find(last, 456, 869)) == (MB, True, [])
    report = avp(456, [used(MB), avp(432, 1), avp(872, 2)])
    assert value(session.ask(session.credit_control(UPDATE, [report])), 456, 268) == 4012


def test_no_grant_is_final_while_another_is_out(catalog):
    bench = Bench(catalog, "prepaid", Gy)
    busy, idle = bench.session(), bench.session()
    busy.open()
    idle.open()
    assert not is_final(busy.report(10 * MB - 100))
    idle.end()
    assert is_final(busy.report(1))


@pytest.mark.parametrize(
    ("plan", "size", "options"),
    [
        ("steps", 10 * MB, {}),  # a slower speed follows
        ("internet-xs", 50 * GB - MB // 2, {}),
        ("prepaid", 10 * MB, {"final_unit_indication": False}),
        ("prepaid", 10 * MB, {"shadow": True}),
    ],
)
def test_a_last_grant_that_is_not_final(catalog, plan, size, options):
    (session := Bench(catalog, plan, Gy, **options).session()).open()
    answer = session.report(size - 100)
    assert (grant(answer), is_final(answer)) == (MB, False)


def test_shadow_mode_refuses_nothing_and_installs_no_rule(catalog):
    for kind in (Gx, Gy):
        bench = Bench(catalog, "prepaid", kind, shadow=True, blocked_rule="top-up")
        (session := bench.session()).open()
        answer = session.report(10 * MB)
        assert bench.account.sims[0].speed().is_blocked
        assert (grant(answer), rates(answer), find(answer, 1001)) == (100 * MB, (None, None), [])


def test_a_session_without_rating_groups_is_told_to_end(catalog):
    session = Bench(catalog, "prepaid", Gy).session()
    session.ask(session.credit_control(INITIAL, [avp(437, [])]))
    answer = session.ask(session.credit_control(UPDATE, [used(10 * MB), avp(437, [])]))
    assert (find(answer, 431), value(answer, 430, 449), value(answer, 448)) == ([], 0, 3600)


def test_rating_groups_that_an_answer_does_not_reach_are_called_in(catalog):
    bench = Bench(catalog, "prepaid", Gy)
    session = bench.session()
    session.open(groups=(1, 2))
    other = [avp(456, [used(0), avp(432, 2)])]
    for first_result in (4012, 2001):
        assert values(session.report(10 * MB), 456, 268) == [first_result]
        assert bench.scope.reminders == ["diameter"]
        session.ask(session.credit_control(UPDATE, other))
        assert bench.scope.reminders == []
        bench.buy_pass()
        bench.now += 5


def test_an_answer_installs_a_rule_until_it_is_denied_and_removes_it_once(catalog):
    bench = Bench(catalog, "prepaid", Gx, blocked_rule="top-up")
    (session := bench.session()).open()
    assert value(session.report(10 * MB), 1001, 1005) == b"top-up"
    assert find(session.update(avp(1018, [avp(1005, b"top-up"), avp(1031, 1)])), 1001) == []
    bench.buy_pass()
    bench.peer.blocked_rule = None
    request = session.usage(0)
    assert [value(session.ask(request), 1002, 1005) for _ in range(2)] == [b"top-up"] * 2
    assert find(session.report(0), 1002) == []


@pytest.mark.parametrize("kind", [Gx, Gy])
def test_each_direction_and_a_block_are_judged(catalog, kind):
    def is_found_out(down, up):
        bench.now += 300
        session.report(down, up)
        return bench.outcome.over_limit is not None

    bench = Bench(catalog, "slow-upload", kind)
    (session := bench.session()).open()
    assert [is_found_out(90 * MB, 2 * MB), is_found_out(0, 10 * MB)] == [False, True]
    bench = Bench(catalog, "prepaid", kind)
    (session := bench.session()).open()
    assert [is_found_out(size * MB, 0) for size in (40, 1, 3)] == [False, False, True]
