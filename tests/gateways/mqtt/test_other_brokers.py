"""Debian's RabbitMQ and an external NATS. Both speak only MQTT 3.1.1."""

import pytest
from support.broker_site import counted, until
from support.other_brokers import Epmd, Nats, RabbitMq
from support.stack import GB, SIM, Api, Gateway, opening, report

from enforcer.bus.broker import Outgoing
from loadtest.servers import WorkerProcess

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["rabbitmq", "nats"])
def broker(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "nats":
        with Nats(folder) as server:
            yield server
    else:
        with Epmd(folder / "epmd") as epmd, RabbitMq(folder, epmd) as server:
            yield server


def test_reports_become_a_retained_decision(broker, redis_server, tmp_path):
    flags = ["--redis", redis_server.url, "--mqtt", broker.url]
    with WorkerProcess(tmp_path / "w1", flags) as worker, Gateway(broker.port) as gateway:
        api = Api(worker)
        api.command(opening())
        gateway.send(report(51 * GB))
        gateway.wait_for_tier("1mbps")
        assert "WARNING" not in worker.log
        assert all(message.payload for message in gateway.messages)  # no probe's will
    with Gateway(broker.port) as late:
        late.client.subscribe(f"quota/decisions/{SIM}", 1)  # RabbitMQ sends none to a wildcard
        late.wait_for_tier("1mbps")


async def test_a_dead_worker_is_drained_under_traffic_and_retired(site):
    await site.stop(dead := await site.start("w2"))
    await site.send(100)
    holding = await site.connect(dead.mqtt.leases.own)  # it dies with reports in flight
    await holding.subscribe(dead.topics.usage_pattern, "")
    await holding.receive(1)
    await holding.close()
    worker = await site.start("w1")
    async with site.traffic():
        await site.leases_become(worker, w1="running", w2="drained")
    await site.all_rated()
    await site.send(5)
    assert (await worker.mqtt.retirement.retire(site.name("w2"))).messages == 0
    await site.all_rated()
    assert counted(worker, "broker_sessions_lost") == 0
    assert not await site.has_session(dead.mqtt.leases.own)


async def test_a_gateway_is_left_after_its_queue_and_another_is_stood_in_for(site, caplog):
    await site.stop(await site.start("w1", gateways=["gw1", "gw2"]))
    await site.stop(await site.start("w2", gateways=["gw3"]))
    for gateway in ("gw1", "gw2", "gw3"):
        await site.send(50, gateway=gateway)
    await site.start("w1", gateways=["gw1"])
    await until(lambda: "no running worker now takes the reports of gateway gw2" in caplog.text)
    await site.send(1, prefix=site.prefix, gateway="gw2")  # which must not be rated
    await site.all_rated()
    await site.start("w2", gateways=["gw3"])
    for gateway in ("gw1", "gw3"):
        await site.send(5, gateway=gateway)
    await site.all_rated()


async def test_an_old_prefix_is_left(site, caplog):
    await site.stop(earlier := await site.start("w1", topic_prefix="trial"))
    await site.start("w1")
    await until(lambda: "unsubscribed from the prefix trial" in caplog.text)
    await site.send(1, prefix="trial")
    left = await site.connect(earlier.mqtt.leases.own)
    await left.subscribe("marker", "")
    await left.publish([Outgoing("marker", b"")])
    assert (await left.receive(1))[0].topic == "marker"
    await left.close()


async def test_a_lost_session_is_told(site):
    await site.stop(worker := await site.start("w1"))
    await (await site.connect(worker.mqtt.leases.own)).end_session()
    worker = await site.start("w1")
    await until(lambda: counted(worker, "broker_sessions_lost") == 1)


async def test_an_upgrade_takes_the_old_queue(site):
    await site.old_worker("w1")
    await site.send(20)
    await site.leases_become(await site.start("w1"), w1="running")
    await site.all_rated()
    assert not await site.has_session(f"enforcer-{site.name('w1')}")
