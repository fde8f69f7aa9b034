"""Workers that are given their own gateways."""

import asyncio
import re

import pytest
from support.broker_site import counted, until
from support.stack import KB, SIM, opening, report, run_enforcer

from enforcer.errors import EnforcerError
from enforcer.rating.refusal import Refusal
from enforcer.service.settings import load_settings
from loadtest.faults.proxy import Proxy
from loadtest.servers import wait_for


def seen(worker):
    return counted(worker, "reports", outcome="rejected") or 0  # no SIM has an account


async def logged(caplog, text):
    await until(lambda: text in caplog.text)


async def assert_not_taken(site, gateway, taken):
    """A report that is sent later, and rated, shows that the broker has passed this one by."""
    await site.send(1, prefix=site.prefix, gateway=gateway)
    await site.send(1, gateway=taken)
    await site.all_rated()


def test_the_list_is_a_key_a_variable_and_a_flag(tmp_path):
    (file := tmp_path / "settings.toml").write_text('gateways = ["gw1", "10.0.0.1"]')
    variables = {"ENFORCER_GATEWAYS": "a, b"}
    assert load_settings({}, file, {}).gateways == ["gw1", "10.0.0.1"]
    assert load_settings({}, file, variables).gateways == ["a", "b"]
    assert load_settings({"gateways": ["c,d", "e"]}, file, variables).gateways == ["c", "d", "e"]


@pytest.mark.parametrize("name", ["", "#", "gw+", "a/b", "a b", "*", ">", "a\0", "x" * 129])
def test_a_name_that_is_not_one_level_of_a_topic_is_refused(name):
    with pytest.raises(EnforcerError, match=f"^gateways: expected .* got {re.escape(repr(name))}"):
        load_settings({"gateways": [name]}, None, {})


def test_a_name_given_twice_is_refused():
    with pytest.raises(EnforcerError, match="gateways: gw1 is named twice"):
        load_settings({}, None, {"ENFORCER_GATEWAYS": "gw1,gw2,gw1"})


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_each_worker_takes_only_its_own_and_in_order(site, caplog, version):
    first = await site.start("w1", gateways=["gw1", "gw2"], mqtt_version=version)
    second = await site.start("w2", gateways=["gw3"], mqtt_version=version)
    for gateway in ("gw1", "gw2", "gw3") * 2:
        await site.send(50, gateway=gateway)
    await until(lambda: (seen(first), seen(second)) == (200, 100))
    await assert_not_taken(site, "gw4", taken="gw1")
    site.assert_in_order()
    assert "both take" not in caplog.text


async def test_reports_that_reach_a_restarted_mosquitto_before_the_worker_are_kept(site):
    with Proxy(site.broker.port) as proxy:
        worker = await site.start("w1", gateways=["gw1"], mqtt=f"mqtt://127.0.0.1:{proxy.port}")
        proxy.cut()
        await site.send(100)
        site.broker.stop()
        site.broker.start()
        await site.send(100)
        assert not site.rated
        proxy.mend()
        await site.all_rated()
        site.assert_in_order()
        assert counted(worker, "broker_sessions_lost") == 0
        await site.close()


@pytest.mark.slow
@pytest.mark.parametrize("before", [["gw1", "gw2"], []], ids=["a-longer-list", "shared"])
async def test_what_a_worker_no_longer_has_is_left_after_its_queue(site, caplog, before):
    await site.stop(await site.start("w1", gateways=before))
    for gateway in ("gw1", "gw2"):
        await site.send(20, gateway=gateway)
    await site.stop(await site.start("w1", gateways=["gw1"], takeover_seconds=60))  # too soon
    await site.start("w1", gateways=["gw1"])
    async with site.traffic():
        left = "gateway gw2" if before else "any gateway that is in no worker's list"
        await logged(caplog, f"no running worker now takes the reports of {left}")
    await assert_not_taken(site, "gw2", taken="gw1")
    site.assert_in_order()


@pytest.mark.slow
async def test_a_worker_goes_back_to_the_shared_subscription(site, caplog):
    caplog.set_level("INFO")
    await site.stop(await site.start("w1", gateways=["gw1"]))
    await site.send(20)
    worker = await site.start("w1")
    async with site.traffic():
        await logged(caplog, f"unsubscribed from {site.prefix}/usage/gw1")
    await site.send(1, gateway="gw2")
    await site.all_rated()
    await site.stop(worker)
    left = await site.connect(worker.mqtt.leases.own)
    assert not await left.unsubscribe(f"{site.prefix}/usage/gw1", "")
    await left.close()
    assert "no running worker" not in caplog.text


@pytest.mark.slow
async def test_a_gateway_is_not_left_while_the_intake_is_stuck(site, caplog):
    await site.stop(await site.start("w1", gateways=["gw1", "gw2"]))
    worker = await site.start("w1", gateways=["gw1"])
    async with worker.mqtt._batch_in_hand:
        await site.send(1)
        # One that starts later, and is not stuck, shows that the time is up.
        other = {"key_prefix": f"{site.prefix}2", "topic_prefix": f"{site.prefix}2"}
        await site.stop(await site.start("x", gateways=["a", "b"], **other))
        await site.start("x", gateways=["a"], **other)
        await logged(caplog, "takes the reports of gateway b")
        assert "gateway gw2" not in caplog.text
    await logged(caplog, "takes the reports of gateway gw2")


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_an_absent_workers_gateways_flow_on_and_go_back_in_order(site, caplog, version):
    await site.stop(await site.start("w1", gateways=["gw1"], mqtt_version=version))
    await site.send(20)
    async with site.traffic():
        other = await site.start("w2", gateways=["gw2"], mqtt_version=version)
        await until(lambda: seen(other) > 40)
        third = await site.start("w3", gateways=["gw3"], mqtt_version=version)
        await site.stop(other)
        await until(lambda: seen(third) > 20)
        back = await site.start("w1", gateways=["gw1"], mqtt_version=version)
        await until(lambda: seen(back) > 20)
    await site.all_rated()
    site.assert_in_order()
    assert back.mqtt._session.client.connections_made == 1
    assert f"worker {site.name('w1')} is away" in caplog.text


async def test_a_stand_in_subscribes_again_where_the_broker_has_lost_the_session(site):
    await site.stop(await site.start("w1", gateways=["gw1"]))
    worker = await site.start("w2", gateways=["gw2"])
    await site.send(1)
    await site.all_rated()
    site.broker.kill()  # it has saved nothing yet
    site.broker.start()
    async with site.traffic():
        await until(lambda: seen(worker) > 1)
    await until(lambda: counted(worker, "broker_sessions_lost") == 2)


async def test_the_only_worker_that_takes_all_is_stood_in_for_until_another_does(site):
    await site.stop(await site.start("w1"))
    worker = await site.start("w2", gateways=["gw2"])
    for _ in range(2):
        await site.send(5)
        await site.all_rated()
    with pytest.raises(Refusal, match="nobody would take the reports of any gateway that is in no"):
        await worker.mqtt.retirement.retire(site.name("w1"))
    async with site.traffic():
        await site.start("w3")
        await site.leases_become(worker, w1="drained", w2="running", w3="running")
    await site.all_rated()


async def test_an_upgrade_leaves_no_old_workers_gateways_without_a_subscriber(site):
    await site.old_worker("w1")
    await site.old_worker("w2")
    site.redis.hset(f"{site.key_prefix}:{{0}}:catalogs", f"worker:{site.name('gone')}", "x")
    worker = await site.start("w1", gateways=["gw1"])
    await site.leases_become(worker, w1="running", w2="legacy")
    for _ in range(2):
        await site.send(5, gateway="gw2")
        await site.all_rated()
    await site.start("w2", gateways=["gw2"])
    await site.leases_become(worker, w1="running", w2="running")
    await site.send(5, gateway="gw2")
    await site.all_rated()


@pytest.mark.slow
async def test_a_worker_is_retired_under_traffic_once_another_has_its_gateways(site):
    await site.stop(leaving := await site.start("w1", gateways=["gw1"]))
    worker = await site.start("w2", gateways=["gw2"])
    async with site.traffic():
        await until(lambda: seen(worker))
        await site.start("w3", gateways=["gw1"])
        await worker.mqtt.retirement.retire(site.name("w1"))
    await site.all_rated()
    await site.leases_become(worker, w2="running", w3="running")
    assert not await site.has_session(leaving.mqtt.leases.own)


@pytest.mark.parametrize(
    ("first", "second", "version", "warning"),
    [
        (["gw1", "gw2"], ["gw2", "gw3"], "5", r"gateway gw2\. Totals stay right"),
        (["gw1"], [], "5", r"gateway gw1, since \S+w2 has no `gateways`"),
        ([], [], "3.1.1", "every report, .* give each worker its own `gateways`"),
    ],
)
async def test_work_done_twice_is_warned_of_once_by_each(
    site, caplog, first, second, version, warning
):
    def warnings():
        return re.findall(rf"workers \S+w1 and \S+w2 both take {warning}", caplog.text)

    worker = await site.start("w1", gateways=first, mqtt_version=version)
    await site.start("w2", gateways=second, mqtt_version=version)
    await until(lambda: len(warnings()) >= 2)
    await asyncio.gather(*(worker.mqtt.takeover._look() for _ in range(3)))
    assert len(warnings()) == 2


@pytest.mark.slow
def test_a_gateway_in_two_lists_counts_once_and_retire_names_what_it_would_leave(
    start_worker, gateway
):
    quick = {"ENFORCER_TAKEOVER_SECONDS": "1"}
    api = start_worker("w1", ["--gateways", "gw1"], quick)
    other = start_worker("w2", ["--gateways", "gw1,gw2", "--gateways", "gw3"], quick)
    api.command(opening())
    gateway.send(report(100 * KB, final=True))
    api.wait_for_reports(1)
    other.wait_for_reports(1)
    assert api.used(SIM) == 100 * KB
    other.worker.kill()
    done = run_enforcer("retire", "w2", "--url", api.worker.url)
    assert done.returncode == 1
    assert "nobody would take the reports of gateways gw2, gw3; first add them" in done.stderr
    gateway.send(report(100 * KB, session="s2"), "gw3")
    wait_for(lambda: api.used(SIM) == 200 * KB, "the absent worker's report")
