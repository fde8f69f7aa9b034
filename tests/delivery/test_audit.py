"""The audit puts every retained decision right, whatever the broker lets it read."""

import asyncio
import contextlib
import json
import subprocess
import time

import pytest
from support.dispatching import dispatching
from support.ledgers import apply, client_of, keys_of, new_ledger, rate, until
from support.operating import numbers
from support.stack import GB, SIM, SIM_2, SIM_3, opening, report

from enforcer.addresses import free_port
from enforcer.bus.broker import Broker
from enforcer.bus.client import Client
from enforcer.bus.topics import Topics
from enforcer.bus.version5 import Version5Connection
from enforcer.catalog.speed import BLOCKED, Speed
from enforcer.delivery import audit, dispatcher
from enforcer.gateways.mqtt import retained
from enforcer.gateways.mqtt.output import MqttOutput
from enforcer.rating.events import Decision
from enforcer.redis_client.link import Link
from enforcer.service.embedded import embedded_nats
from loadtest.faults.gateway import retained_decisions
from loadtest.servers import Mosquitto, RedisServer, find_program

FULL = {"used": {"base": 50 * GB}}
LIMITED, FREE = "1mbps", "unthrottled"


@pytest.fixture(autouse=True)
def _no_long_waits(monkeypatch):
    monkeypatch.setattr(audit, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(audit, "_LEASE_MS", 500)
    monkeypatch.setattr(dispatcher, "_SWEEP_SECONDS", 0.05)
    monkeypatch.setattr(retained, "_LISTING_LULL_SECONDS", 0.1)


def own(number, **fields):
    return opening(f"a{number}", subscribers=[number], **fields)


def pack(number):
    return {"type": "buy_pack", "account": f"a{number}", "pack": "extra-25gb", "id": "p"}


def tiers(port):
    return {number: each["tier"] for number, each in retained_decisions(port).items()}


def repairs(ledger, lost_by):
    name = "enforcer_decision_repairs_total"
    return ledger.metrics.registry.get_sample_value(name, {"lost_by": lost_by}) or 0


def backup_of(store):
    dumps = {key: store.dump(key) for key in store.keys("*") if not key.endswith(b":lease")}
    return {key: value for key, value in dumps.items() if value}


def restore(store, backup):
    """With no restart and no broken connection to give it away."""
    with store.pipeline() as transaction:
        transaction.flushall()
        for key, value in backup.items():
            transaction.restore(key, 0, value)
        transaction.execute()


async def all_sent(store):
    await until(lambda: not store.keys("*:outbox:*"))


def sendings(store):
    return sum(int(store.hget(key, "sendings") or 0) for key in store.keys("*:audit:mqtt"))


@contextlib.asynccontextmanager
async def undone(store):
    """Redis loses what the block does, once its decisions have been sent."""
    await all_sent(store)
    backup = backup_of(store)
    counted = sendings(store)
    yield
    await all_sent(store)
    await until(lambda: sendings(store) > counted)
    restore(store, backup)


def restricted_broker(folder, *rules):
    """A broker whose first port keeps to these rules. Its second, `free_port`, has none."""
    (acl := folder / "acl").write_text("".join(f"topic {rule}\n" for rule in rules))
    port = free_port()
    settings = f"acl_file {acl}", f"listener {port} 127.0.0.1", "allow_anonymous true"
    broker = Mosquitto(folder / "mosquitto", *settings)
    file = broker.folder / "mosquitto.conf"
    file.write_text("per_listener_settings true\n" + file.read_text())
    broker.free_port = port
    return broker


async def test_lost_decisions_come_back_while_others_keep_changing(ledgers, store, broker):
    ledger, others = ledgers(), iter(numbers(10_000))
    async with dispatching(ledger, broker) as audited:
        await apply(ledger, own(SIM, **FULL), own(SIM_2, **FULL), own(SIM_3))
        await all_sent(store)
        before = retained_decisions(broker.port)
        broker.kill()
        broker.start()
        store.hset(ledger.keys[0].audit("mqtt"), "doubted", "so that the broker is listed too")
        auditing = asyncio.create_task(audited())
        while not auditing.done():
            await apply(ledger, own(next(others), **FULL))
            await asyncio.sleep(0.02)
        await auditing
        after = retained_decisions(broker.port)
    assert {number: after.get(number) for number in (SIM, SIM_2, SIM_3)} == before | {SIM_3: None}


async def test_a_broker_that_lost_them_while_no_worker_ran(ledgers, store, broker):
    async with dispatching(first := ledgers(), broker):
        await apply(first, own(SIM, **FULL), own(SIM_2, **FULL))
        await all_sent(store)
    broker.kill()
    broker.start()
    async with dispatching(second := ledgers(), broker):
        assert tiers(broker.port) == {SIM: LIMITED, SIM_2: LIMITED}
        assert (repairs(second, "broker"), repairs(second, "redis")) == (2, 0)


@pytest.mark.slow
async def test_more_stale_limits_than_the_brokers_queue_holds(ledgers, store, tmp_path):
    everyone = numbers(4500)  # also more than a worker lets a broker have in flight
    lifted, undecided, unknown = everyone[:100], everyone[100:200], everyone[200:]
    with Mosquitto(tmp_path / "mosquitto", "max_queued_messages 10") as broker:
        async with dispatching(ledger := ledgers(), broker) as audited:
            await apply(ledger, *[own(each, **FULL) for each in lifted], *map(own, undecided))
            await apply(ledger, *map(pack, lifted))
            async with undone(store):
                await apply(ledger, *[own(each, **FULL) for each in unknown])
                await rate(ledger, *[report(99 * GB, each) for each in lifted + undecided])
            await audited()
            await all_sent(store)
            assert (repairs(ledger, "redis"), repairs(ledger, "broker")) == (len(everyone), 0)
        command = [find_program("mosquitto_sub"), "-p", str(broker.port), "-W", "60"]
        command += ["-t", "quota/decisions/+", "-C", str(len(everyone))]
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    assert {json.loads(line)["tier"] for line in lines} == {FREE}


@pytest.mark.slow
@pytest.mark.parametrize("manner", ["no wildcards", "short queue", "hangs up", "forbidden"])
async def test_a_restore_on_a_broker_that_lists_nothing(
    ledgers, store, tmp_path, monkeypatch, manner
):
    request = Version5Connection.request_retained

    async def request_less(connection, patterns):
        if manner == "hangs up":
            await connection.close()
        exact = [each.replace("+", "0") for each in patterns]
        await request(connection, exact)

    monkeypatch.setattr(Version5Connection, "request_retained", request_less)
    if manner == "short queue":
        receive = Version5Connection.receive

        async def receive_one(connection, most_bytes):
            return (await receive(connection, most_bytes))[:1]

        monkeypatch.setattr(Version5Connection, "receive", receive_one)
    lifted, undecided, parked, limited = numbers(4)
    rule = "write #" if manner == "forbidden" else "readwrite #"
    with restricted_broker(tmp_path, rule) as broker:
        passed_seconds = 0
        ledger = ledgers(clock=lambda: time.time() + passed_seconds)
        async with dispatching(ledger, broker) as audited:
            await apply(
                ledger, own(undecided), *[own(n, **FULL) for n in (lifted, parked, limited)]
            )
            await apply(ledger, pack(lifted), {"type": "close_account", "account": f"a{parked}"})
            async with undone(store):
                await apply(ledger, own(parked, **FULL), pack(limited))
                await rate(ledger, report(99 * GB, lifted), report(99 * GB, undecided))
                await all_sent(store)
                lost = retained_decisions(broker.free_port)
                # Where nothing can be read, versions rest on the clock, which a restore outlasts.
                passed_seconds = 5
            await audited()
            await all_sent(store)
            found = retained_decisions(broker.free_port)
    expected = {lifted: FREE, undecided: FREE, parked: FREE, limited: LIMITED}
    assert {number: each["tier"] for number, each in found.items()} == expected
    assert all(found[number]["version"] > lost[number]["version"] for number in expected)


@pytest.mark.slow
async def test_a_broker_that_cannot_be_read_gets_them_all_unchanged(ledgers, store, tmp_path):
    with restricted_broker(tmp_path, "write #") as broker:
        async with dispatching(ledger := ledgers(), broker):
            await apply(ledger, own(SIM, **FULL), own(SIM_2, **FULL), own(SIM_3))
            await all_sent(store)
            before = retained_decisions(broker.free_port)
            broker.kill()
            broker.start()
            await until(lambda: retained_decisions(broker.free_port) == before)


async def test_an_outbox_entry_in_the_backup_hides_no_higher_version(ledgers, store, broker):
    async with dispatching(first := ledgers(), broker):
        await apply(first, own(SIM, **FULL))
        await all_sent(store)
        backup = backup_of(store)
        await apply(first, pack(SIM))
        await all_sent(store)
    lost = retained_decisions(broker.port)[SIM]
    restore(store, backup)
    store.zadd(keys_of(f"a{SIM}").outbox("mqtt"), {b"\x01%b gone" % SIM.encode(): 1})
    key = first.keys[0].audit("mqtt")
    store.hset(key, "done", b"\x01for another run id")
    store.set(key + ":lease", "of a worker that has not got this far")
    async with dispatching(ledgers(), broker, settle=False):
        await all_sent(store)
        found = retained_decisions(broker.port)[SIM]
    assert (found["tier"], found["version"] > lost["version"]) == (LIMITED, True)


async def test_decisions_on_their_way_are_no_repairs(ledgers, store, broker, monkeypatch):
    monkeypatch.setattr(dispatcher, "_ABANDONED_AFTER_US", 3600 * 10**6)
    async with dispatching(first := ledgers(), broker):
        await apply(first, own(SIM, **FULL))
        await all_sent(store)
    await apply(first, pack(SIM), own(SIM_2, **FULL), own(SIM_3, **FULL))
    async with dispatching(second := ledgers(), broker):
        assert (repairs(second, "broker"), repairs(second, "redis")) == (0, 0)


@pytest.mark.slow
async def test_another_worker_finishes_the_audit_of_one_that_died(
    ledgers, store, broker, monkeypatch
):
    monkeypatch.setattr(audit, "_SIMS_IN_PAGE", 10)
    everyone, stuck = numbers(50), asyncio.Event()

    class Dying(MqttOutput):
        async def send(self, messages):
            if store.hget(dying.keys[0].audit("mqtt"), "reached"):
                stuck.set()
                await asyncio.Event().wait()
            await super().send(messages)

    dying, other = ledgers(), ledgers()
    await apply(ledgers(), *[own(each, **FULL) for each in everyone])
    async with contextlib.AsyncExitStack() as stack:
        async with dispatching(dying, broker, Dying, settle=False):
            await stuck.wait()
            audited = await stack.enter_async_context(dispatching(other, broker, settle=False))
        await audited()
        await all_sent(store)
    assert tiers(broker.port) == dict.fromkeys(everyone, LIMITED)


@pytest.mark.slow
async def test_a_restore_of_a_redis_without_info(tmp_path, broker):
    with RedisServer(tmp_path / "redis", "--rename-command", "INFO", "") as server:
        store, link = client_of(server), Link(server.url)
        async with dispatching(ledger := new_ledger(link), broker):
            await apply(ledger, own(SIM))
            backup = backup_of(store)
            await rate(ledger, report(60 * GB))
            await all_sent(store)
        restore(store, backup)
        async with dispatching(new_ledger(link, "w2"), broker):
            await until(lambda: tiers(broker.port) == {SIM: FREE})
        store.close()
        await link.close()


@pytest.mark.slow
async def test_reading_back_on_mqtt_3(tmp_path):
    async with embedded_nats(tmp_path, 0) as nats:
        client = Client(Broker.from_url(nats.url), "out", persistent=False)
        await client.connection()
        output, some = MqttOutput(client, Topics("quota")), numbers(150)
        speeds = dict(zip(some, [BLOCKED, Speed(1, 1), Speed(0, 1000)] * 50, strict=True))
        await output.send([Decision(each, 7, 7, speeds[each], 0, "") for each in some])
        found = await output.retained.look_up([SIM, *some])
        assert {number: each.speed for number, each in found.items()} == speeds
        listed = set()
        async for page in output.retained.listing():
            listed.update(each.subscriber for each in page)
            await output.send([Decision(SIM, 7, 7, BLOCKED, 0, "")])  # which must not prolong it
        assert listed == set(some)
        await client.close()
