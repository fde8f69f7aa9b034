"""Blocks and slower uploads reach Gx, Gy and Sy, and are lifted."""

import socket
import time
from datetime import datetime

import pytest
from support.blocking import a_pass, write_blocking_catalog
from support.diameter_interop import FreeDiameter, dissect
from support.diameter_peer import (
    DOWN_BPS,
    UP_BPS,
    UPDATE,
    Gx,
    Gy,
    Peer,
    Sy,
    avp,
    counters,
    find,
    grant,
    rates,
    used,
    value,
    values,
)
from support.diameter_stack import EAGER, ENFORCER, PCRF, RULED, SMF, Core
from support.stack import MB

from loadtest.servers import wait_for

OWN_RATES, LOWEST = (UP_BPS, DOWN_BPS), (1, 1)
RULE = b"top-up"


def start(core, environment=None, **options):
    catalog = {"ENFORCER_CATALOG": str(write_blocking_catalog(core.folder / "catalog"))}
    return core.start('upload_policy_counter = "up"', catalog | (environment or {}), **options)


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    with Core(tmp_path_factory.mktemp("blocking")) as core:
        site = start(core)
        yield site
        assert "Traceback" not in site.worker.log


def rules(message):
    """The one that it installs, and the one that it removes."""
    return value(message, 1001, 1005), value(message, 1002, 1005)


def settle(site, *sessions):
    wait_for(lambda: all(map(site.is_settled, sessions)), "the changes to be settled")


def use_up(site, number, size=10 * MB):
    session = Gx(site.connect("twin.example.org"), number)
    session.open()
    session.end(size)


def test_gx_and_sy_are_blocked_a_call_is_spared_and_a_pack_lifts_it(site, pgw):
    number = site.account("prepaid")
    data, idle, call = Gx(pgw, number), Gx(site.connect(RULED), number), Gx(pgw, number)
    policy = Sy(site.connect(PCRF), number)
    policy.subscribe()
    call.open(apn="ims")
    data.open()
    answer = data.report(10 * MB)
    assert (rates(answer), rules(answer), grant(answer)) == (LOWEST, (None, None), 100 * MB)
    assert counters(policy.change()) == {"speed-tier": "blocked", "up": "blocked"}
    spared = idle.open(apn="ims")
    assert (rates(spared), rules(spared), rates(call.report(MB))) == (
        OWN_RATES,
        (None, None),
        OWN_RATES,
    )
    data.update(avp(1016, [avp(1041, 1000), avp(1040, 1000)]))  # our block, in whole kbit/s
    site.command(a_pass(number))
    assert rates(data.change()) == OWN_RATES
    assert set(counters(policy.change()).values()) == {"unthrottled"}
    settle(site, call, idle)
    assert (call.has_change, idle.has_change) == (False, False)


def test_a_change_in_the_upload_alone_is_pushed_once(site, pgw):
    number = site.account("steps")
    session, policy = Gx(pgw, number), Sy(site.connect(PCRF), number)
    assert counters(policy.subscribe("up")) == {"speed-tier": "2mbps", "up": "2mbps"}
    assert rates(session.open()) == (2_000_000, 2_000_000)
    use_up(site, number)
    assert counters(policy.change()) == {"speed-tier": "2mbps", "up": "500kbps"}
    wait_for(lambda: rates(session.change()) == (500_000, 2_000_000), "the pair")  # after a recall
    settle(site, session)
    session.update(avp(1016, [avp(1041, 500_000), avp(1040, 2_000_000)]))
    settle(site, session, policy)
    assert not policy.has_change
    site.command(a_pass(number))
    assert rates(session.report(0)) == OWN_RATES


def test_a_rule_is_installed_by_a_change_and_removed_though_its_answer_was_lost(site):
    number, peer = site.account("prepaid"), site.connect(RULED)
    session = Gx(peer, number)
    session.open()
    session.report(10 * MB - 1)  # so that it holds no grant worth recalling
    peer.reply = None
    use_up(site, number, 1)
    change = session.change()
    assert (rules(change), rates(change)) == ((RULE, None), LOWEST)
    site.command(a_pass(number))
    peer.close()
    session.peer = site.connect(RULED)
    change = session.change()
    assert (rules(change), rates(change)) == ((None, RULE), OWN_RATES)
    settle(site, session)
    assert rules(session.report(0)) == (None, None)
    assert "top-up" in site.gateway(RULED)["setup"]


def test_gy_refuses_every_group_charges_the_usage_and_asks_again_after_a_pack(site):
    number, smf = site.account("prepaid"), site.connect(SMF)
    session, call = Gy(smf, number), Gy(smf, number)
    session.open(groups=(1, 2))
    call.open(apn="ims")
    controls = [avp(456, [avp(437, []), used(6 * MB), avp(432, group)]) for group in (1, 2)]
    request = session.credit_control(UPDATE, controls)
    for _ in range(2):
        answer = session.ask(request)
        assert (values(answer, 456, 268), values(answer, 456, 432)) == ([4012] * 2, [1, 2])
        assert (values(answer, 456, 448), find(answer, 456, 431)) == ([3600] * 2, [])
    assert (site.used(number), site.total(number, "throttled")) == (10 * MB, 2 * MB)
    assert (value(Gy(smf, number).open(), 456, 268), grant(call.report(MB))) == (4012, 100 * MB)
    settle(site, session)
    while session.has_change:  # a recall of its first grant
        session.change()
    site.command(a_pass(number))
    session.change()
    assert grant(session.report(0)) == 50 * MB - 2
    settle(site, call)
    assert not call.has_change


def test_an_override_frees_slows_and_blocks_whatever_the_quota(site, pgw):
    number = site.account("prepaid")
    use_up(site, number)
    gx, gy, sy = Gx(pgw, number), Gy(site.connect(SMF), number), Sy(site.connect(PCRF), number)
    assert (rates(gx.open()), value(gy.open(), 456, 268)) == (LOWEST, 4012)
    sy.subscribe()
    override = {"type": "set_override", "subscriber": number}
    site.command(override | {"speed": "full"})
    gy.change()
    assert (rates(gx.change()), counters(sy.change())["up"]) == (OWN_RATES, "unthrottled")
    answer = gy.report(0)
    assert (grant(answer), find(answer, 456, 430)) == (100 * MB, [])
    site.command(override | {"speed": "777 kb/s"})
    assert (rates(gx.change()), counters(sy.change())["up"]) == ((777_000, 777_000), "777kbps")
    site.command(a_pass(number))
    site.command(override | {"speed": "blocked"})
    gy.change()
    assert (rates(gx.change()), value(gy.report(0), 456, 268)) == (LOWEST, 4012)


def test_gy_that_counts_no_usage_is_called_in_and_refused(site, pgw):
    number = site.account("prepaid")
    session = Gy(pgw, number)
    assert grant(session.open()) == 100 * MB
    use_up(site, number)
    session.change()
    assert value(session.report(MB), 456, 268) == 4012


@pytest.mark.slow
def test_tshark_reads_a_rule_a_refusal_and_a_final_grant(site, tmp_path):
    number, peers = site.account("prepaid"), [site.connect(RULED), site.connect(SMF)]
    gx, gy = Gx(peers[0], number), Gy(peers[1], number)
    gy.open()
    gy.report(10 * MB - 5)
    gy.report(5)
    gx.open()
    site.command(a_pass(number))
    gx.change()
    ours = [it for peer in peers for it in list(peer.transcript) if not it[0]]
    packets = [
        each
        for each in dissect(ours, tmp_path)
        if each.get("diameter.Session-Id") in ([gx.id], [gy.id])
    ]
    assert [name for each in packets for name in each if name.startswith("_ws.")] == []

    def shown(name):
        return [each[f"diameter.{name}"] for each in packets if f"diameter.{name}" in each]

    assert shown("Final-Unit-Action") == [["0"]]
    assert ["2001", "4012"] in shown("Result-Code")
    assert len(shown("Charging-Rule-Install")) == len(shown("Charging-Rule-Remove")) == 1
    assert len(shown("Charging-Rule-Name")) == 2
    assert shown("APN-Aggregate-Max-Bitrate-UL") == [["1"], [str(UP_BPS)]]


@pytest.mark.slow
def test_a_block_and_its_lifting_pass_a_freediameter_relay(site, tmp_path):
    number = site.account("prepaid")
    use_up(site, number)
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        FreeDiameter(tmp_path, {ENFORCER: site.port, RULED: listener.getsockname()[1]}) as relay,
        Peer(listener.accept()[0], RULED) as peer,
    ):
        wait_for(lambda: relay.log.count("-> 'STATE_OPEN'") == 2, "the relay's peers")
        gx, gy = Gx(peer, number), Gy(peer, number)
        assert (rules(gx.open()), value(gy.open(), 456, 268)) == ((RULE, None), 4012)
        site.command(a_pass(number))
        assert rules(gx.change()) == (None, RULE)
        assert "ERROR" not in relay.log


@pytest.mark.slow
def test_midnight_lifts_a_block_with_no_traffic(core):
    site = start(core, clock_offset=(time.time() // 86_400 + 1.5) * 86_400 - time.time())
    number = site.account("daily")
    use_up(site, number)
    gx, gy, sy = (kind(site.connect(RULED), number) for kind in (Gx, Gy, Sy))
    assert (rules(gx.open()), value(gy.open(), 456, 268)) == ((RULE, None), 4012)
    assert counters(sy.subscribe())["speed-tier"] == "blocked"
    site.restart_at(datetime.fromisoformat(site.status(number)["until"]).timestamp())
    gx.peer = gy.peer = sy.peer = site.connect(RULED)
    change = gx.change()
    assert (rules(change), rates(change)) == ((None, RULE), OWN_RATES)
    assert counters(sy.change())["speed-tier"] == "unthrottled"
    gy.change()
    assert grant(gy.report(0))


@pytest.mark.slow
def test_without_redis_a_copy_blocks_nobody_and_the_truth_follows(core):
    site = start(core)
    number, peer = site.account("prepaid"), site.connect(EAGER)
    use_up(site, number)
    core.redis.stop()
    gx, gy, sy = (kind(peer, number) for kind in (Gx, Gy, Sy))
    assert (rates(gx.open()), grant(gy.open())) == ((None, None), 100 * MB)
    assert counters(sy.subscribe())["speed-tier"] == "unthrottled"
    core.redis.start()
    assert (rates(gx.change()), counters(sy.change())["speed-tier"]) == (LOWEST, "blocked")
    gy.change()
    assert value(gy.report(0), 456, 268) == 4012
