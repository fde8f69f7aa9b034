"""What a report reads and writes does not grow with its account, and no account starves another."""

import asyncio
import itertools
import time

import pytest
from support.fleets import FLEET, open_fleet, with_offer
from support.ledgers import apply, client_of, new_ledger, rate, status, used
from support.stack import GB, KB, SIM, opening, report

from enforcer.addresses import free_port
from enforcer.pipeline import timers
from enforcer.pipeline.jobs import Job
from enforcer.redis_client.link import Link
from enforcer.store.keys import shard_of
from enforcer.store.stored_account import WHOLE
from loadtest.servers import RedisServer, wait_for

MB = 1024 * KB


@pytest.fixture(scope="module")
def fleets(tmp_path_factory):
    return with_offer(tmp_path_factory.mktemp("catalog"), FLEET)


@pytest.fixture
def worker(ledgers, fleets):
    def make(link_type=Link):
        ledger = ledgers(link_type)
        ledger.catalog = fleets
        ledger.outbox.decision_outputs.append("mqtt")
        return ledger

    return make


def traffic_bytes(store):
    stats = store.info("stats")
    return stats["total_net_input_bytes"] + stats["total_net_output_bytes"]


async def bytes_for(store, ledger, *reports):
    """That pass between the worker and Redis, less what the asking itself adds."""
    first, before = traffic_bytes(store), traffic_bytes(store)
    assert not any(await rate(ledger, *reports))
    return traffic_bytes(store) - before - (before - first)


async def test_only_a_change_of_speed_costs_in_proportion_to_the_pool(worker, store):
    ledger = worker()
    numbers = await open_fleet(ledger, 1000)
    await rate(ledger, *(report(MB, number) for number in numbers))
    cases = [
        report(2 * MB, numbers[1]),
        report(2 * MB, numbers[2], rat="3g"),
        report(2 * MB, numbers[3], plmn="26201"),
        report(2 * MB, numbers[4], final=True),
        report(MB, numbers[5], session="new"),
        report(100 * GB, numbers[6]),  # far past its share
    ]
    for case in cases:
        assert await bytes_for(store, worker(), case) < 3000, case
    assert await bytes_for(store, worker(), report(1000 * GB, numbers[7])) > 100_000
    assert {(await status(ledger, it)).tier for it in numbers[::111]} == {"64kbps"}


async def test_closed_streams_and_command_ids_stay_out_of_a_reports_way(worker, store):
    ledger = worker()
    discount = {"type": "set_discount", "account": "a1", "discount": 1}
    await apply(ledger, opening(), *({**discount, "id": str(n)} for n in range(2000)))
    await rate(ledger, *(report(MB, session=f"old-{n}", final=True) for n in range(200)))
    assert await bytes_for(store, ledger, report(MB)) < 1500  # a new session, with all cached
    assert await bytes_for(store, worker(), report(2 * MB)) < 1500


async def test_a_pool_is_called_in_only_a_few_times_on_its_way_to_empty(worker):
    ledger = worker()
    numbers = await open_fleet(ledger, 100)
    wholes = []
    ledger.job_listeners.append(lambda jobs, _: wholes.append(WHOLE in [j.reach for j in jobs]))
    for turn in range(1, 52):
        await rate(ledger, *(report(turn * 200 * MB, number) for number in numbers))
    assert await used(ledger, numbers[0]) == 51 * 100 * 200 * MB
    assert (await status(ledger, numbers[0])).tier == "unthrottled"
    await rate(ledger, *(report(52 * 200 * MB, number) for number in numbers))
    assert (await status(ledger, numbers[0])).tier == "64kbps"
    assert 0 < sum(wholes) < 15


class RivalledLink(Link):
    """Another worker gets in between each reading and each commit."""

    rival = None

    async def exchange(self, calls):
        calls = list(calls)
        if self.rival and any(command[0] == "EVALSHA" for _, command in calls):
            await self.rival()
        return await super().exchange(calls)


async def test_work_on_a_whole_pool_gets_past_a_worker_that_always_comes_first(worker):
    loser, winner, sizes, rivals = worker(RivalledLink), worker(), itertools.count(1), []
    numbers = await open_fleet(loser, 10)
    await apply(loser, opening())

    async def rival():
        """Returns once it has committed, or has been refused."""
        lost = winner.metrics.registry.get_sample_value
        before = lost("enforcer_commit_conflicts_total")
        rivals.append(asyncio.create_task(rate(winner, report(next(sizes) * MB, numbers[0]))))
        while not rivals[-1].done() and lost("enforcer_commit_conflicts_total") < before + 2:
            await asyncio.sleep(0)

    order = []
    loser.job_listeners.append(lambda jobs, _: order.extend(job.name for job in jobs))
    loser.link.rival = rival
    assert await rate(loser, report(GB * 1000, numbers[1]), report(MB)) == [None, None]
    assert order == [SIM, numbers[1]]  # the other account did not wait for the pool
    assert await apply(loser, {"type": "suspend_subscriber", "subscriber": numbers[2]}) == [None]
    await asyncio.gather(*rivals)
    period = (await status(winner, numbers[0])).period
    assert period.buckets[0].used + period.throttled == 1000 * GB + len(rivals) * MB


async def test_a_slow_account_lets_the_others_and_the_event_loop_go_on(worker, monkeypatch):
    ledger, seconds, events = worker(), [0.0], []
    neighbour = next(name for n in range(999) if shard_of(name := f"b{n}") == shard_of("fleet"))
    [slow] = await open_fleet(ledger, 1)
    await apply(ledger, opening(neighbour))

    def action(scope):
        seconds[0] += 0.03
        events.append("slow")

    async def bystander():
        await asyncio.sleep(0)
        async with ledger.turn():
            events.append("turn")

    monotonic = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + seconds[0])
    jobs = [Job(slow, "", None, action) for _ in range(10)]
    jobs.append(Job(SIM, "", None, lambda scope: events.append("neighbour")))
    await asyncio.gather(ledger.run(jobs), bystander())
    assert events == ["slow", "neighbour", "turn", *["slow"] * 9]


async def test_timers_take_longer_turns_beside_large_batches(ledgers, monkeypatch):
    now = [time.time()]
    ledger, turns, revisit = ledgers(clock=lambda: now[0]), [], timers.revisit
    numbers = [str(48_700_000_000 + n) for n in range(600)]
    await apply(ledger, *(opening(number, subscribers=[number]) for number in numbers))
    firing = timers.Timers(ledger)
    await rate(ledger, *(report(n * 100 * GB, it) for n in (1, 2, 3) for it in numbers))

    async def counted(ledger, account_ids):
        turns.append(len(account_ids))
        return await revisit(ledger, account_ids)

    monkeypatch.setattr(timers, "revisit", counted)
    now[0] += 32 * 86_400
    await firing.fire_due()
    assert turns[0] == sum(turns) == 600


async def test_a_proxy_that_keeps_the_shards_apart_is_found_out(tmp_path):

    options = "--cluster-enabled", "yes", "--cluster-port", str(free_port())
    with RedisServer(tmp_path, *options) as server, client_of(server) as client:
        client.execute_command("CLUSTER ADDSLOTS", *range(16384))
        wait_for(lambda: client.cluster("info")["cluster_state"] == "ok", "the cluster")
        ledger = new_ledger(Link(server.url))
        numbers = [str(48_700_000_000 + n) for n in range(20)]
        await apply(ledger, *(opening(number, subscribers=[number]) for number in numbers))
        assert not any(await rate(ledger, *(report(100 * KB, number) for number in numbers)))
        assert [await used(ledger, number) for number in numbers] == [100 * KB] * 20
        assert not ledger.link.spans_shards
        await ledger.link.close()


async def test_many_reports_for_one_sim_write_it_only_a_few_times(worker, store):
    ledger = worker()
    await apply(ledger, opening())
    for size, final in ((MB, False), (2 * MB, False), (3 * MB, True)):
        reports = [report(size, session=f"s{n}", final=final) for n in range(200)]
        # Writing the SIM for each of them would take 2 MB.
        assert await bytes_for(store, ledger, *reports) < 500_000
