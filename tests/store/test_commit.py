"""Two ledgers on one real Redis, each with copies that the other makes stale."""

import pytest
from support.stack import GB, KB, SIM, SIM_2, opening, report

from enforcer.catalog.loading import load_catalog
from enforcer.pipeline.batch import Batch
from enforcer.pipeline.commands import Request, execute
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.metrics import Metrics
from enforcer.pipeline.reading import read_account
from enforcer.redis_client.link import Link
from enforcer.store.census import read_census
from enforcer.wire.commands import read_command
from enforcer.wire.reports import read_report

CATALOG = load_catalog()
UNIT = 100 * KB
JANUARY, FEBRUARY = 1736503200, 1738364400  # the 10th, and the first second of the month


class Clock:
    now = JANUARY


@pytest.fixture
async def ledgers(redis_server):
    clock, link = Clock(), Link(redis_server.url)
    sizes = {"key_prefix": "quota", "cache_bytes": 10**6, "clock": lambda: clock.now}
    pair = [Ledger(link, CATALOG, Metrics(), worker=name, **sizes) for name in ("w1", "w2")]
    command = read_command(opening("a1", "family-example", [SIM, SIM_2], cycle_day=1), CATALOG)
    await execute(pair[0], [Request(command)])
    yield *pair, clock
    await link.close()


def job(down, number=SIM, time=JANUARY):
    return Job(number, "test", read_report(report(down, number, time=time), CATALOG))


def counted(ledger, name, **labels):
    return ledger.metrics.registry.get_sample_value(f"enforcer_{name}_total", labels)


async def test_a_stale_copy_is_rated_again_and_counted_once(ledgers):
    first, second, _ = ledgers
    await second.run([job(UNIT, SIM_2)])
    await first.run([job(2 * UNIT)])
    assert (await read_account(first, "a1")).period.used_bytes == {"base": 3 * UNIT}
    assert counted(first, "commit_conflicts") == 1
    assert counted(first, "reports", outcome="accepted") == 1
    assert counted(first, "rated_bytes", offer="family", destination="base") == 2 * UNIT


async def test_a_commit_that_is_never_sent_leaves_no_trace(ledgers):
    ledger, _, _ = ledgers
    jobs = [job(61 * GB)]
    jobs[0].entry = ledger.cache.by_name.find(jobs[0].name_hash)
    ledger.cache.begin_round()
    batch = Batch(jobs, set(), ledger.cache, ledger.outbox, CATALOG, ledger.now_ms(), 35)
    assert len(list(batch.commits(ledger.keys, True))) == 1
    await ledger.run(jobs)
    assert counted(ledger, "decisions", tier="1mbps") == 2
    assert +(await read_census(ledger.link, ledger.keys)).sims_by_tier == {"1mbps": 2}


async def test_a_lone_late_report_reaches_the_previous_period(ledgers):
    ledger, _, clock = ledgers
    clock.now = FEBRUARY + 60
    await ledger.run([job(UNIT, SIM_2, FEBRUARY + 60)])
    await ledger.run([job(2 * UNIT, SIM, FEBRUARY)])
    await ledger.run([job(61 * GB, SIM_2, FEBRUARY + 60)])
    assert (await read_account(ledger, "a1")).previous.used_bytes == {"base": 2 * UNIT}
    census = await read_census(ledger.link, ledger.keys)
    assert census.previous_periods_by_plan == {"family-example": 1}


async def test_an_action_that_raises_changes_nothing(ledgers):
    ledger, _, _ = ledgers

    def action(scope):
        scope.rate(job(61 * GB).report)
        raise ZeroDivisionError

    [refused] = await ledger.run([Job(SIM, "test", None, action)])
    assert "ZeroDivisionError" in refused.refusal.message
    assert (await read_account(ledger, "a1")).period.used_bytes is None
