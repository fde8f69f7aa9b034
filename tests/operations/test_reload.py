"""Changing the catalogue, by a reload or by a restart."""

import os
import pty
import signal
import subprocess

import pytest
from support.operations_tools import (
    CatalogCopy,
    numbers,
    open_and_use,
    tiers,
    wait_for_log,
    wait_for_metric,
)
from support.stack import GB, SIM, opening, report, run_enforcer

from enforcer.catalog.loading import load_catalog
from enforcer.errors import EnforcerError
from enforcer.store.keys import all_shard_keys
from enforcer.store.link import Link
from enforcer.store.reviews import Reviews
from loadtest.servers import WorkerProcess, wait_for

SMALLEST = 'internet-xs = { sizes.base = "50 GB" }'
LARGER = 'internet-xs = { sizes.base = "60 GB" }'
REVIEWED = "every account has been reviewed"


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
    assert len(gateway.heard(f"decisions/{SIM}")) == 3


@pytest.mark.slow
def test_a_restart_with_another_catalogue_counts_as_a_reload(start_worker, gateway, catalog):
    api = start_worker(flags=catalog.flags)
    open_and_use(api, gateway, [SIM])
    gateway.wait_for_tier("1mbps")
    api.worker.stop()
    catalog.edit(SMALLEST, "# gone")
    with pytest.raises(EnforcerError, match="lacks the plan 'internet-xs'"):
        api.worker.start()
    catalog.edit("# gone", LARGER)
    api.worker.start()
    gateway.wait_for_tier("unthrottled")


@pytest.mark.slow
def test_a_plan_is_in_use_until_its_last_period_is_no_longer_kept(start_worker, catalog):
    api = start_worker(flags=catalog.flags)
    api.command(opening())
    api.worker.stop()
    api = start_worker(flags=catalog.flags, clock_offset=32 * 86_400)
    assert api.http.post("/v1/reload").is_success
    wait_for_log(api.worker, REVIEWED)
    catalog.edit(SMALLEST, "")
    answer = api.http.post("/v1/reload")
    assert answer.status_code == 409
    assert "had it in their previous period: 1" in answer.json()["message"]


@pytest.mark.slow
def test_a_review_that_a_crash_cut_short_is_finished(start_worker, gateway, catalog):
    api = start_worker(flags=catalog.flags)
    everyone = numbers(2000)
    open_and_use(api, gateway, everyone)
    wait_for(lambda: len(gateway.messages) == 4000, "the decisions and notices")
    catalog.edit(SMALLEST, LARGER)
    assert api.http.post("/v1/reload").is_success
    api.worker.kill()
    assert REVIEWED not in api.worker.log

    api = start_worker("w2", flags=catalog.flags)
    wait_for_log(api.worker, REVIEWED)
    wait_for_metric(api, 2000, "enforcer_sims", tier="unthrottled")
    wait_for_metric(api, 0, "enforcer_outbox_entries")
    wait_for(lambda: set(tiers(gateway).values()) == {"unthrottled"}, "every limit to be lifted")


async def test_each_worker_that_changes_starts_the_review_afresh(redis_server):
    link = Link(redis_server.url)
    reviews = Reviews(link, all_shard_keys("quota"))
    for worker in ("w1", "w2"):
        await reviews.take_up(worker, "old", review=False)
    await reviews.take_up("w1", "new", review=True)
    first = await reviews.outstanding()
    await reviews.finish(first, 5)
    assert (first.is_for("new"), first.is_for("old")) == (True, False)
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
