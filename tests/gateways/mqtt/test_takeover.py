"""A worker that is away has its reports taken by another, and its name can be retired."""

import asyncio
import contextlib

import pytest
from support.broker_site import counted, until
from support.stack import KB, SIM, opening, report, run_enforcer

from enforcer.gateways.mqtt import takeover
from enforcer.rating.refusal import Refusal
from loadtest.faults.proxy import Proxy
from loadtest.servers import wait_for


def connections(worker):
    return worker.mqtt._session.client.connections_made


@pytest.mark.slow
def test_a_worker_is_paused_killed_and_retired_with_nothing_lost(start_worker, gateway):
    def send(first):
        for at in range(first, first + 30):
            gateway.send(report(100 * KB, session=f"s{at}", final=True))
        wait_for(lambda: api.used(SIM) == (first + 30) * 100 * KB, "every report")

    def retire(name):
        return api.http.post("/v1/retire", params={"name": name}).status_code

    quick = {"ENFORCER_TAKEOVER_SECONDS": "1"}
    api, other = (start_worker(name, environment=quick) for name in ("w1", "w2"))
    api.command(opening())
    with other.worker.paused():
        send(0)
    wait_for(lambda: other.http.get("/readyz").is_success, "the paused worker to be back")
    send(30)
    assert other.metric("enforcer_broker_sessions_lost_total") == 0
    other.worker.kill()
    send(60)
    done = run_enforcer("retire", "w2", "--url", api.worker.url)
    assert done.stdout == "Worker w2 is retired. Messages taken from its queue: 0\n"
    assert [retire(name) for name in ("w1", "w2", "no/name")] == [409, 400, 400]


@pytest.mark.parametrize("version", ["5", pytest.param("3.1.1", marks=pytest.mark.slow)])
async def test_one_of_two_workers_drains_the_third_which_can_come_back(site, version):
    await site.stop(await site.start("w3", mqtt_version=version))
    await site.send(20)
    live = [await site.start(name, mqtt_version=version) for name in ("w1", "w2")]
    async with site.traffic():
        await site.leases_become(live[0], w1="running", w2="running", w3="drained")
    await site.send(20)
    await site.all_rated()
    assert sum(counted(worker, "broker_sessions_drained") for worker in live) == 1
    live.append(await site.start("w3", mqtt_version=version))
    await site.send(9)
    await site.all_rated()
    await until(lambda: counted(live[2], "reports", outcome="rejected"))  # no SIM has an account
    assert [connections(worker) for worker in live] == [1, 1, 1]
    assert counted(live[2], "broker_sessions_lost") == 0


async def test_a_drained_worker_that_subscribes_without_its_lease_is_drained_again(
    site, monkeypatch
):
    await site.stop(absent := await site.start("w2"))
    live = await site.start("w1")
    await site.leases_become(live, w1="running", w2="drained")
    await site.stop(live)
    connection = await site.connect(absent.mqtt.leases.own)
    await connection.subscribe(f"{site.prefix}/usage/#", "enforcer")
    await connection.close()
    await site.send(20)
    monkeypatch.undo()
    await site.start("w1")
    await site.all_rated()


async def test_a_drainer_that_never_commits_is_replaced(site):
    await site.stop(await site.start("w3"))
    await site.send(20)
    stuck, reached = await site.start("w2"), asyncio.Event()

    async def never(_):
        reached.set()
        await asyncio.Event().wait()

    stuck.mqtt._commit = never
    await reached.wait()
    await site.start("w1")
    await site.all_rated()
    stuck.mqtt._batch_in_hand = asyncio.Lock()  # only so that it stops at once


@pytest.mark.slow
async def test_a_worker_without_redis_is_drained_and_does_not_fight_back(site):
    with Proxy(site.redis_server.port) as proxy:
        worker = await site.start("w1")
        cut_off = await site.start("w2", redis=f"redis://127.0.0.1:{proxy.port}")
        proxy.cut()
        await site.send(20)
        await site.leases_become(worker, w1="running", w2="drained")
        await site.all_rated()
        assert connections(cut_off) == 1
        proxy.mend()
        await until(lambda: cut_off.mqtt.ready)
        await site.stop(cut_off)


async def test_an_outage_of_redis_makes_nobody_look_dead(site):
    with Proxy(site.redis_server.port) as proxy:
        url = f"redis://127.0.0.1:{proxy.port}"
        workers = [await site.start(name, redis=url) for name in ("w1", "w2")]
        witness = await site.start("other", key_prefix="elsewhere", topic_prefix="elsewhere")
        proxy.cut()
        await site.stop(await site.start("x", key_prefix="elsewhere", topic_prefix="elsewhere"))
        await until(lambda: counted(witness, "broker_sessions_drained"))  # a lease's time is up
        proxy.mend()
        await site.send(10)
        await site.all_rated()
        with pytest.raises(Refusal, match="w2 is running"):
            await workers[0].mqtt.retirement.retire(site.name("w2"))
        assert [connections(worker) for worker in workers] == [1, 1]
        await site.close()


async def test_a_drained_session_is_ended_in_time(site, monkeypatch):
    monkeypatch.setattr(takeover, "_KEEP_MS", 0)
    await site.stop(dead := await site.start("w2"))
    await site.leases_become(await site.start("w1"), w1="running")
    assert not await site.has_session(dead.mqtt.leases.own)


async def test_retiring_takes_the_queue_and_leaves_nothing_of_the_name(site, monkeypatch):
    monkeypatch.setattr(takeover.Takeover, "_is_due", lambda *_: False)
    await site.stop(leaving := await site.start("w2"))
    await site.send(2000)
    worker = await site.start("w1")
    async with site.traffic():
        taken = await worker.mqtt.retirement.retire(site.name("w2"))
    assert taken.messages >= 2000
    await site.send(10)
    await site.all_rated()
    assert not await site.has_session(leaving.mqtt.leases.own)
    for key in ("leases", "catalogs", "gateways"):
        fields = site.redis.hkeys(f"{site.key_prefix}:{{0}}:{key}")
        assert not [field for field in fields if site.name("w2").encode() in field]


async def test_a_name_of_the_old_release_is_retired_unless_it_is_running(site):
    async def run_as_the_old_release():
        while True:
            connection = await site.connect(client_id)
            try:
                running.set()
                await connection.ending()
            finally:
                await connection.close()

    client_id, running = f"enforcer-{site.name('old')}", asyncio.Event()
    await site.old_worker("old", recorded=False)
    await site.send(10)
    worker = await site.start("w1", takeover_seconds=2)
    old = asyncio.create_task(run_as_the_old_release())
    await running.wait()
    with pytest.raises(Refusal, match="seems to be running"):
        await worker.mqtt.retirement.retire(site.name("old"))
    old.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await old
    await worker.mqtt.retirement.retire(site.name("old"))
    await site.all_rated()
    assert not await site.has_session(client_id)
