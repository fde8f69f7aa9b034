"""Several broker addresses, and workers on a NATS cluster together with Redis Cluster."""

import contextlib
import random
import threading
import time

import pytest
from support.broker_site import until
from support.nats_cluster import Gateway, NatsCluster, retained_tiers
from support.stack import CYCLE_DAY

from enforcer.addresses import free_port
from enforcer.bus.broker import Broker, BrokerUnavailable
from enforcer.bus.negotiation import connect
from enforcer.catalog.loading import load_catalog
from enforcer.errors import EnforcerError
from enforcer.replay import Replay
from loadtest.faults.stores import ClusterStore
from loadtest.faults.watching import command_all, is_ready, metric
from loadtest.population import make_population
from loadtest.servers import Mosquitto, WorkerProcess, wait_for

GATEWAYS = {"w1": "gw1,gw2", "w2": "gw3", "w3": "gw4"}


def test_a_url_lists_the_nodes():
    broker = Broker.from_url("mqtts://user:a,b@one,two:8884")
    nodes = [(node.host, node.port, node.password, bool(node.tls)) for node in broker.nodes()]
    assert nodes == [("one", 8883, "a,b", True), ("two", 8884, "a,b", True)]


@pytest.mark.parametrize("rest", ["a,", "a,b:port", "a:1883,mqtt://b:1883", "a/,mqtt://b"])
def test_a_wrong_list_is_refused_with_the_right_form(rest):
    with pytest.raises(EnforcerError, match="mqtt://HOST:1883,HOST:1883 for a cluster"):
        Broker.from_url(f"mqtt://{rest}")


async def test_a_dead_node_is_tried_last_and_each_is_named_when_all_are(broker):
    dead, live = f"127.0.0.1:{free_port()}", f"127.0.0.1:{broker.port}"
    cluster = Broker.from_url(f"mqtt://{dead},{live}")
    await (await connect(cluster, "c", persistent=False)).close()
    assert cluster.address == f"{live},{dead}"
    broker.kill()
    with pytest.raises(BrokerUnavailable, match=f"(?=.*at {dead}: )(?=.*at {live}: )"):
        await connect(cluster, "c", persistent=False)


async def test_retained_decisions_are_audited_after_the_loss_of_another_node(
    site, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("enforcer.gateways.mqtt.nodes._ELECTION_SECONDS", 0)
    with Mosquitto(tmp_path / "other") as other:
        worker = await site.start("w1", mqtt=f"{site.broker.url},127.0.0.1:{other.port}")
        await until(lambda: "-node-1 " in other.log)
        connections = worker.mqtt.output.connections()  # each new one makes an audit owed
    await until(lambda: worker.mqtt.output.connections() == connections + 1)
    assert f"is away: cannot use the broker at 127.0.0.1:{other.port}" in caplog.text
    with other:
        await until(lambda: worker.mqtt.output.connections() == connections + 2)


@pytest.mark.slow
def test_a_nats_node_and_then_a_worker_are_killed_under_traffic(tmp_path):
    catalog, drawing = load_catalog(None), threading.Lock()
    today = catalog.calendar.day_of(int(time.time() * 1000))
    population = make_population(catalog, 150, 48_100_000_000, today, 1, CYCLE_DAY)
    for each in population.openings:
        each["contract_months"] = 24  # or the order of two gateways' reports would matter
    replay, rng = Replay(catalog), random.Random(1)

    def next_reports():
        """Each is a whole session, so no later one can make up for its loss."""
        with drawing:
            reports = []
            for member in rng.choices(population.members, k=3):
                named = {"subscriber": member.number, "session": f"s{replay.lines}"}
                used = {"up": 1, "down": rng.randrange(member.allowance_bytes // 3)}
                reports.append({**named, **used, "time": int(time.time()), "final": True})
                replay.feed(reports[-1])
            return reports

    def all_go_on(live):
        rated = [metric(worker, "enforcer_reports_total") for worker in live]
        sent = [gateway.acknowledged for gateway in gateways]
        for gateway, before in zip(gateways, sent, strict=True):
            wait_for(lambda it=gateway, n=before: it.acknowledged > n + 30, "a gateway to send")
        for worker, before in zip(live, rated, strict=True):
            wait_for(
                lambda it=worker, n=before: (
                    is_ready(it) and metric(it, "enforcer_reports_total") > n
                ),
                "a worker to rate",
            )

    with contextlib.ExitStack() as stack:
        store, nats = ClusterStore(tmp_path / "redis", stack), NatsCluster(tmp_path, stack)
        (settings := tmp_path / "enforcer.toml").write_text(
            f"takeover_seconds = 3\n{store.settings}"
        )
        victim = wait_for(nats.leader, "a leader")
        nodes = sorted(nats.nodes, key=lambda node: node is not victim)
        workers = []
        for (name, own), node in zip(GATEWAYS.items(), nodes, strict=True):
            flags = ["--redis", store.url, "--mqtt", nats.url(node), "--gateways", own]
            worker = WorkerProcess(tmp_path / name, [*flags, "--config", str(settings)])
            worker.start(wait=False)
            workers.append(stack.push(worker))
        wait_for(lambda: all(map(is_ready, workers)), "the workers to subscribe")
        command_all(workers[0], population.openings)
        for opening in population.openings:
            replay.feed({**opening, "time": int(time.time()) - 1})

        with contextlib.ExitStack() as traffic:
            gateways = [
                traffic.enter_context(Gateway(f"gw{at + 1}", nodes[at:] + nodes[:at], next_reports))
                for at in range(4)
            ]
            all_go_on(workers)
            assert any(client.startswith("enforcer-w1-") for client in victim.clients())
            victim.kill()
            all_go_on(workers)
            workers[2].kill()
            all_go_on(workers[:2])

        expected = {each.number: replay.status(each.number) for each in population.members}
        limited = {number: it["tier"] for number, it in expected.items() if it["bps"]}
        assert limited

        def wrong_totals():
            for number, status in expected.items():
                found = workers[0].http.get(f"/v1/subscribers/{number}").json()
                if any(found.get(key) != status[key] for key in ("period", "tier")):
                    return number, found, status
            return None

        def limits_on(node):
            tiers = retained_tiers(node, limited)
            return {number: tier for number, tier in tiers.items() if tier != "unthrottled"}

        with contextlib.suppress(TimeoutError):
            wait_for(lambda: not wrong_totals(), "the totals")
        assert not wrong_totals()
        # A survivor may list old retained messages until the node is back: see docs/brokers.md.
        victim.start()
        for node in nodes:
            with contextlib.suppress(TimeoutError):
                wait_for(lambda node=node: limits_on(node) == limited, "the decisions")
                continue
            assert limits_on(node) == limited
        for worker in workers[:2]:
            assert metric(worker, "enforcer_broker_sessions_lost_total") == 0
