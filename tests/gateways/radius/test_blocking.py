"""Blocks and slower uploads reach RADIUS sessions, and are lifted."""

import contextlib
import time
from datetime import datetime

import pytest
from support.blocking import a_pass, write_blocking_catalog
from support.radius_peers import (
    ACK,
    COA,
    DISCONNECT,
    INTERIM,
    START,
    STOP,
    TOP_RATE,
    CoaPeer,
    Dated,
    Site,
)
from support.stack import GB, MB, Gateway

from loadtest.servers import wait_for

USED_UP = {"base": 10 * MB}
GATEWAYS = {
    "main": {},
    "cutting": {"disconnect_blocked": True, "coa_repeats": {"Session-Timeout": 60}},
    "watched": {},
    "watched-block": {},
}


@pytest.fixture(scope="module")
def peer():
    with contextlib.closing(CoaPeer()) as peer:
        yield peer


def new_site(folder, peer, *flags):
    here = {"coa_address": "127.0.0.1", "coa_port": peer.port, "coa_timeout_seconds": 30}
    gateways = {
        name: {**here, **more, "address": f"127.0.0.{host}"}
        for host, (name, more) in enumerate(GATEWAYS.items(), 1)
    }
    catalog = write_blocking_catalog(folder / "catalog")
    return Site(folder, gateways, ["--catalog", str(catalog), *flags])


@pytest.fixture(scope="module")
def site(tmp_path_factory, peer):
    with new_site(tmp_path_factory.mktemp("site"), peer) as site:
        yield site


def test_a_block_is_the_lowest_rate_spares_a_call_and_is_lifted_by_a_pack(site, peer):
    sim, nas = site.new_sim("prepaid"), site.nas("main")
    nas.send(START, calling=sim, session=f"call {sim}", called="ims")
    nas.send(INTERIM, calling=sim, session=sim, down=10 * MB)
    assert (peer.wait_for(sim).request[0], peer.wait_for(sim).rates) == (COA, (1, 1))
    site.api.command(a_pass(sim))
    assert peer.wait_for(sim, 2).rates == (TOP_RATE, TOP_RATE)
    site.wait_until_settled("main")
    assert peer.of(f"call {sim}") == []
    assert site.api.gateway("main")["setup"].endswith("blocks by the lowest rate")


def test_an_override_is_sent_and_its_timer_ends_it(site, peer):
    sim, nas = site.new_sim("prepaid"), site.nas("main")
    nas.send(START, calling=sim, session=sim)
    override = {"type": "set_override", "subscriber": sim, "speed": "777 kb/s"}
    site.api.command(override)
    assert peer.wait_for(sim).rates == (777_000, 777_000)
    site.api.command(override | {"until": time.time() + 3})
    wait_for(lambda: peer.of(sim)[-1].rates == (TOP_RATE, TOP_RATE), "the override's end")


def test_a_change_in_the_upload_alone_is_sent_once_on_radius_and_mqtt(site, peer):
    sim, nas = site.new_sim("steps"), site.nas("main")
    with Gateway(site.broker.port) as listener:
        for size in (0, 10 * MB, 11 * MB, 12 * MB, 20 * MB):
            nas.send(INTERIM, calling=sim, session=sim, down=size)
            site.wait_until_settled("main")
        block = listener.wait_for_tier("blocked", sim)
        pair = listener.decisions(sim)[-2]
    assert [each.rates for each in peer.of(sim)] == [
        (2_000_000, 2_000_000),
        (500_000, 2_000_000),
        (1, 1),
    ]
    assert (pair["tier"], pair["bps"], pair["up_bps"]) == ("2mbps", 2_000_000, 500_000)
    assert (block["bps"], "up_bps" in block) == (1, False)


def test_a_new_session_is_limited_though_only_its_upload_is(site, peer):
    sim = site.new_sim("slow-upload")
    site.nas("main").send(START, calling=sim, session=sim)
    assert peer.wait_for(sim).rates == (64_000, TOP_RATE)


def test_a_disconnection_is_repeated_at_each_start_until_a_pack(site, peer):
    sim, nas = site.new_sim("prepaid", used=USED_UP), site.nas("cutting")
    nas.send(START, calling=sim, session=f"call {sim}", called="ims")
    for session, count in ((f"a{sim}", 1), (f"b{sim}", 1), (f"b{sim}", 2)):
        nas.send(START, calling=sim, session=session, ip=count)
        request = peer.wait_for(session, count)
        assert (request.request[0], set(request.fields)) == (
            DISCONNECT,
            {"calling", "session", "ip"},
        )
        site.wait_until_settled("cutting")
        nas.send(STOP, calling=sim, session=session)
    site.api.command(a_pass(sim))
    nas.send(START, calling=sim, session=sim)
    site.wait_until_settled("cutting")
    assert peer.of(sim) == peer.of(f"call {sim}") == []


def test_a_session_that_outlives_its_disconnection_gets_another(site, peer):
    sim, nas = site.new_sim("prepaid", used=USED_UP), site.nas("cutting")
    nas.send(START, calling=sim, session=sim)
    site.wait_until_settled("cutting")
    nas.send(INTERIM, calling=sim, session=sim, down=1000)
    assert peer.wait_for(sim, 2).request[0] == DISCONNECT


def test_a_disconnection_takes_only_its_own_kind_of_answer_and_a_pack_replaces_it(site, peer):
    sim = site.new_sim("prepaid", used=USED_UP)
    peer.held.add(sim)
    site.nas("cutting").send(START, calling=sim, session=sim)
    peer.answer(request := peer.wait_for(sim), ACK)
    wait_for(lambda: site.metric("dropped_packets_total", cause="wrong_code") == 1, "the drop")
    site.api.command(a_pass(sim))
    peer.held.remove(sim)
    peer.answer(request, DISCONNECT + 2)
    assert (peer.wait_for(sim, 2).request[0], peer.wait_for(sim, 2).speed) == (COA, TOP_RATE)


def test_each_direction_is_judged_by_its_own_limit(site):
    sim = site.new_sim("slow-upload")
    session = Dated(site.nas("watched"), sim, calling=sim)
    session.send(START, 0)
    session.send(INTERIM, 300, down=GB, up=2 * MB)
    assert "not_enforced" not in site.api.problems("watched")
    session.send(INTERIM, 600, down=GB, up=50 * MB)
    assert "{up_tier}" in site.api.problems("watched")["not_enforced"]


def test_a_block_is_judged_as_a_kilobit_a_second(site):
    sim, six_hours = site.new_sim("prepaid"), 21_600
    session = Dated(site.nas("watched-block"), sim, age=2 * six_hours, calling=sim)
    session.send(START, 0)
    session.send(INTERIM, 300, down=10 * MB)
    session.send(INTERIM, 600, down=20 * MB)  # while the CoA was under way
    session.send(INTERIM, 600 + six_hours, down=20 * MB + 125 * six_hours)
    assert site.api.status(sim)["tier"] == "blocked"
    assert "not_enforced" not in site.api.problems("watched-block")
    session.send(INTERIM, 900 + six_hours, down=30 * MB)
    assert "disconnect_blocked" in site.api.problems("watched-block")["not_enforced"]


@pytest.mark.slow
def test_midnight_lifts_a_block_with_no_traffic(tmp_path):
    with contextlib.closing(CoaPeer()) as peer, new_site(tmp_path, peer) as site:
        worker = site.api.worker

        def restart_at(moment):
            worker.stop()
            worker.shift_clock(moment - time.time())
            worker.start()

        restart_at(noon := (time.time() // 86_400 + 1.5) * 86_400)
        sim = site.new_sim("daily", used=USED_UP)
        site.nas("main").send(START, calling=sim, session=sim)
        assert peer.wait_for(sim).rates == (1, 1)
        site.wait_until_settled("main")
        midnight = datetime.fromisoformat(site.api.status(sim)["until"]).timestamp()
        assert midnight - noon < 86_400
        with Gateway(site.broker.port) as listener:
            restart_at(midnight)
            assert peer.wait_for(sim, 2).rates == (TOP_RATE, TOP_RATE)
            assert listener.wait_for_tier("unthrottled", sim)["bps"] is None


@pytest.mark.slow
def test_shadow_mode_disconnects_nobody(tmp_path):
    with contextlib.closing(CoaPeer()) as peer, new_site(tmp_path, peer, "--shadow") as site:
        sim = site.new_sim("prepaid")
        site.nas("cutting").send(INTERIM, calling=sim, session=sim, down=10 * MB)
        assert site.api.status(sim)["tier"] == "blocked"
        site.api.worker.stop()
        assert peer.received == []
