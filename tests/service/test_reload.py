"""Changing the catalogue, by a reload or by a restart."""

import asyncio
import csv
import os
import pty
import signal
import subprocess
import time
from datetime import datetime

import pytest
from support.examples import example_opening, offset_to, purchase
from support.operating import (
    CatalogCopy,
    numbers,
    tiers,
    wait_for_log,
)
from support.stack import GB, SIM, opening, report, run_enforcer

from enforcer.addresses import free_port
from enforcer.catalog.loading import load_catalog
from enforcer.errors import EnforcerError
from enforcer.pipeline.commands import Request, execute
from enforcer.redis_client.link import Link
from enforcer.service.settings import Settings
from enforcer.service.worker import running_worker
from enforcer.store.census import read_census
from enforcer.store.keys import all_shard_keys
from enforcer.store.reviews import Reviews
from enforcer.wire.commands import read_command
from loadtest.servers import WorkerProcess, wait_for

SMALLEST = 'internet-xs = { sizes.base = "50 GB" }'
LARGER = 'internet-xs = { sizes.base = "60 GB" }'


@pytest.fixture
def catalog(tmp_path):
    return CatalogCopy(tmp_path / "catalog")


def test_a_bad_catalogue_is_refused_and_a_good_one_needs_no_traffic(start_worker, gateway, catalog):
    api = start_worker(flags=catalog.flags)
    old = load_catalog(catalog.folder).version
    api.command(opening())
    gateway.send(report(51 * GB))
    gateway.wait_for_tier("1mbps")

    catalog.edit(SMALLEST, 'internet-xs = { sizes.base = "lots" }')
    refused = run_enforcer("reload", "--url", api.worker.url)
    assert refused.returncode == 1
    assert "internet.toml: plans.internet-xs.sizes.base" in refused.stderr
    catalog.edit('internet-xs = { sizes.base = "lots" }', "# gone")
    api.worker.signal(signal.SIGHUP)
    wait_for_log(api.worker, "lacks the plan 'internet-xs', which is in use (accounts on it: 1)")
    assert api.metric("enforcer_catalog_reloads_total", outcome="refused") == 2
    assert api.metric("enforcer_catalog_info", version=old) == 1
    assert api.status()["tier"] == "1mbps"

    catalog.edit("# gone", LARGER)
    catalog.edit('internet-3xl = { sizes.base = "1000 GB" }', "")  # in use by nobody
    new = load_catalog(catalog.folder).version
    assert f"{new}, in place of {old}" in run_enforcer("reload", "--url", api.worker.url).stdout
    gateway.wait_for_tier("unthrottled")
    assert api.metric("enforcer_catalog_info") == api.metric("enforcer_catalog_info", version=new)

    catalog.edit(LARGER, SMALLEST)
    api.worker.signal(signal.SIGHUP)
    gateway.wait_for_tier("1mbps")
    assert len(gateway.decisions()) == 3


@pytest.fixture
def worker_named(redis_server, broker, catalog):
    def running(name, days_ahead=0):
        servers = {"redis": redis_server.url, "mqtt": broker.url}
        settings = Settings(worker=name, catalog=str(catalog.folder), **servers)
        return running_worker(settings, lambda: time.time() + days_ahead * 86_400)

    return running


async def open_used_up(worker, subscribers):
    ledger, used = worker.ledger, {"base": 50 * GB}
    openings = [opening(f"a{number}", subscribers=[number], used=used) for number in subscribers]
    await execute(ledger, [Request(read_command(each, ledger.catalog)) for each in openings])
    assert (await read_census(ledger.link, ledger.keys)).sims_by_tier == {"1mbps": len(openings)}


async def reviewed(worker):
    while (await worker.reloader.reviews.outstanding()).shards:
        await asyncio.sleep(0.02)


async def test_a_restart_with_another_catalogue_counts_as_a_reload(worker_named, gateway, catalog):
    async with worker_named("w1") as worker:
        await open_used_up(worker, [SIM])
    async with worker_named("w1") as worker:
        assert (await worker.reloader.reviews.outstanding()).shards == []
    gateway.wait_for_tier("1mbps")
    catalog.edit(SMALLEST, "# gone")
    with pytest.raises(EnforcerError, match="lacks the plan 'internet-xs'"):
        async with worker_named("w1"):
            pass
    catalog.edit("# gone", LARGER)
    async with worker_named("w1") as worker:
        await reviewed(worker)
    gateway.wait_for_tier("unthrottled")


async def test_a_worker_that_fails_to_start_changes_no_offer(worker_named, redis_server, catalog):
    async with worker_named("w1") as worker:
        catalog.edit(SMALLEST, LARGER)
        servers = {"redis": redis_server.url, "mqtt": f"mqtt://127.0.0.1:{free_port()}"}
        settings = Settings(worker="w2", catalog=str(catalog.folder), **servers)
        with pytest.raises(EnforcerError, match="broker"):
            async with running_worker(settings):
                pass
        await worker.ledger.directory.editions.refresh()
        assert not worker.ledger.catalog.edition.is_outdated()


@pytest.mark.slow
def test_an_export_has_columns_for_a_pack_that_has_been_withdrawn(start_worker, catalog):
    api = start_worker(flags=catalog.flags)
    api.command([opening(), {"type": "buy_pack", "account": "a1", "pack": "extra-25gb", "id": "p"}])
    last_day = datetime.fromisoformat(api.status()["period"]["last_day"])
    api.worker.stop()
    for path in (catalog.folder / "offers").iterdir():
        path.write_text(path.read_text().replace("extra-25gb", "extra-26gb"))
    api.worker.shift_clock(last_day.timestamp() + 3 * 86_400 - time.time())
    api.worker.start()
    export = run_enforcer("export", "--period", "previous", "--url", api.worker.url)
    [row] = csv.DictReader(export.stdout.splitlines())
    assert (export.returncode, row["size.extra-25gb"]) == (0, str(25 * GB))


@pytest.mark.slow
def test_an_export_has_them_however_long_the_periods_are(start_worker, catalog):
    catalog.edit('name = "internet"\n', 'name = "internet"\nperiod = "366 days"\n')
    api = start_worker(flags=catalog.flags, clock_offset=offset_to())
    api.command([example_opening("a1", "internet-xs", SIM), purchase("a1", "extra-25gb")])
    for path in (catalog.folder / "offers").iterdir():
        path.write_text(path.read_text().replace("extra-25gb", "extra-26gb"))
    for day in ("2026-01-05", "2026-12-01"):
        api.worker.stop()
        api.worker.shift_clock(offset_to(day))
        api.worker.start()
    export = run_enforcer("export", "--period", "previous", "--url", api.worker.url)
    [row] = csv.DictReader(export.stdout.splitlines())
    assert (export.returncode, row["size.extra-25gb"]) == (0, str(25 * GB))


async def test_a_plan_that_a_previous_period_had_is_still_in_use(worker_named, catalog):
    async with worker_named("w1") as worker:
        await open_used_up(worker, [SIM])
    async with worker_named("w1", days_ahead=32) as worker:
        await worker.reloader.reload()
        await reviewed(worker)
        catalog.edit(SMALLEST, "")
        with pytest.raises(EnforcerError, match="had it in their previous period: 1"):
            await worker.reloader.reload()


async def test_another_worker_finishes_a_review_that_was_cut_short(worker_named, gateway, catalog):
    everyone = numbers(300)
    async with worker_named("w1") as worker:
        await open_used_up(worker, everyone)
        reviews, stuck = worker.reloader.reviews, asyncio.Event()
        finish = reviews.finish

        async def finish_only_four(review, shard):
            if len(review.shards) == 60:
                stuck.set()
                await asyncio.Event().wait()
            await finish(review, shard)

        reviews.finish = finish_only_four
        catalog.edit(SMALLEST, LARGER)
        await worker.reloader.reload()
        await stuck.wait()
    async with worker_named("w2") as worker:
        assert 0 < len((await worker.reloader.reviews.outstanding()).shards) <= 60
        await reviewed(worker)
        lifted = dict.fromkeys(everyone, "unthrottled")
        await asyncio.to_thread(wait_for, lambda: tiers(gateway) == lifted, "every limit to go")


async def test_each_worker_that_changes_starts_the_review_afresh(redis_server):
    link = Link(redis_server.url)
    reviews = Reviews(link, all_shard_keys("quota"))
    for worker in ("w1", "w2"):
        await reviews.take_up(worker, "old", review=False)
    await reviews.take_up("w1", "new", review=True)
    first = await reviews.outstanding()
    await reviews.finish(first, 5)
    assert len((await reviews.outstanding()).shards) == 63
    news = [await reviews.is_news(worker, "new") for worker in ("w1", "w2", "w3")]
    assert news == [False, True, False]
    assert await reviews.is_news("w3", "old")

    await reviews.take_up("w2", "new", review=True)
    await reviews.finish(first, 6)
    assert len((await reviews.outstanding()).shards) == 64
    await link.close()


@pytest.mark.slow
def test_closing_its_terminal_stops_the_service_and_is_no_reload(tmp_path, redis_server, broker):
    worker = WorkerProcess(tmp_path / "w1", ["--redis", redis_server.url, "--mqtt", broker.url])
    ours, its = pty.openpty()
    process = subprocess.Popen(worker.command, env=worker.environment, stderr=its)
    try:
        os.close(its)
        with open(ours, errors="replace") as terminal:
            assert any("is running" in line for line in terminal)
        process.send_signal(signal.SIGHUP)
        process.wait(60)
    finally:
        process.kill()
