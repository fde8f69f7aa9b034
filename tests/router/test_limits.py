"""Decisions, from a real broker to the kernel."""

import time
from datetime import UTC, datetime

import pytest
from support.operating import numbers, wait_for_log
from support.other_brokers import Nats
from support.stack import SIM, SIM_2, SIM_3

from loadtest.router.process import decision
from loadtest.servers import Mosquitto, wait_for

pytestmark = pytest.mark.slow

A, B, C, PREFIX, INSIDE = "10.45.0.2", "10.45.0.3", "10.45.0.4", "2001:db8:45::", "2001:db8:45::9"
SLOW, FASTER = (32_000, 32_000), (512_000, 512_000)


def moment(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def test_speeds_blocks_and_a_limit_shared_by_addresses(site, broker):
    site.start(broker, {A: SIM, f"{PREFIX}/64": SIM, B: SIM_2})
    site.decide(SIM, 1, 1, tier="blocked")
    site.wait_for_metric(1, "limited_sims")
    assert [site.burst(at, 5, way) for at in (A, INSIDE) for way in ("up", "down")] == [0] * 4
    assert (site.burst(B, 40), site.burst(C, 40)) == (40, 40)

    site.decide(SIM, 2, None, up_bps=8)
    site.wait_for_limits({A: (8, None), PREFIX: (8, None)})
    assert (site.burst(A, 40), site.burst(INSIDE, 40)) == (40, 40)
    # The burst is three packets, and at a byte a second no more are earned.
    assert (site.burst(A, 2, "up"), site.burst(INSIDE, 40, "up")) == (2, 1)
    site.wait_for_metric(3000, "bytes_total", direction="up")  # what was dropped is not counted

    site.decide(SIM, 3, 1_000_000, up_bps=500_000)
    site.wait_for_limits(dict.fromkeys((A, PREFIX), (500_000, 1_000_000)))


def test_the_highest_version_holds_across_a_kill_and_a_cleared_one_lifts(site, broker):
    gateway = site.start(broker, {A: SIM, B: SIM_2, C: SIM_3})
    site.decide(SIM, 5, 32_000)
    site.decide(SIM_2, 5, None)
    site.wait_for_metric(2, "decisions_applied_total")
    gateway.kill()
    site.decide(SIM, 4, None)
    site.decide(SIM_2, 4, 32_000)
    site.publish([(SIM_3, b"{"), ("x; flush ruleset", decision("x; flush ruleset", 1, 32_000))])
    gateway.start()
    wait_for_log(gateway, "its topic names no subscriber")
    site.decide(SIM_3, 1, 512_000)
    site.wait_for_limits({A: SLOW, C: FASTER})

    site.publish([(SIM, b"")])
    site.wait_for_limits({C: FASTER})
    site.decide(SIM, 5, 32_000)  # as the service's audit would put it back
    site.wait_for_limits({A: SLOW, C: FASTER})


def test_with_the_broker_away_limits_stay_move_and_end_on_time(site, broker):
    gateway = site.start(broker, {A: SIM, B: SIM_2})
    site.decide(SIM_3, 1, 512_000)
    site.decide(SIM, 1, 32_000)
    site.decide(SIM_2, 1, 32_000, until=moment(time.time() - 1))
    site.wait_for_metric(2, "decisions_applied_total")
    site.wait_for_limits({A: SLOW})
    site.decide(SIM_2, 2, 32_000, until=moment(until := time.time() + 5))
    site.wait_for_metric(3, "decisions_applied_total")
    broker.kill()  # it has saved nothing

    site.reassign({A: SIM_3, C: SIM, B: SIM_2})
    gateway.kill()
    limits = site.limits()
    assert limits.pop(B, None) == SLOW or time.time() > until
    assert limits == {A: FASTER, C: SLOW}
    gateway.start()
    site.wait_for_limits({A: FASTER, C: SLOW})
    site.nft("flush", "ruleset")
    site.wait_for_limits({A: FASTER, C: SLOW})
    site.nft("flush", "map", "inet", "quota_enforcer", "up_limits_ip_32")
    site.wait_for_limits({A: FASTER, C: SLOW})

    broker.start()
    site.wait_for_metric(1, "broker_connected")
    site.wait_for_rounds("unheard")
    assert site.limits() == {A: FASTER, C: SLOW}


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_no_decision_is_missed_for_a_brokers_short_queue(site, tmp_path, version):
    sims = numbers(400)
    owners = {f"10.45.{at >> 8}.{at & 255}": sim for at, sim in enumerate(sims, 256)}
    short = "max_queued_messages 20", "max_inflight_messages 5"
    with Mosquitto(tmp_path / "short", *short) as site.broker:
        site.publish([(sim, decision(sim, 1, 32_000)) for sim in sims])
        site.start(site.broker, owners, environment={"ENFORCER_MQTT_VERSION": version})
        site.wait_for_limits(dict.fromkeys(owners, SLOW))


def test_on_nats_a_reboot_and_a_new_sim_get_their_retained_limits(site, tmp_path):
    with Nats(tmp_path / "nats") as site.broker:
        site.decide(SIM, 1, 32_000)
        site.decide(SIM_2, 1, 512_000)
        gateway = site.start(site.broker, {A: SIM})
        site.wait_for_limits({A: SLOW})
        gateway.kill()
        site.nft("flush", "ruleset")
        gateway.start()
        site.reassign({A: SIM, B: SIM_2})
        site.wait_for_limits({A: SLOW, B: FASTER})
        site.decide(SIM, 2, None)
        site.wait_for_limits({B: FASTER})
        wait_for(lambda: gateway.metric("rounds_total", outcome="sent"), "a round")
