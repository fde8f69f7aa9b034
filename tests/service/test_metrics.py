"""What `/metrics` tells, and what the dashboard makes of it."""

import itertools
import re
import time

import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families
from support.examples import EXAMPLES
from support.fork_server import run_module
from support.operating import numbers, open_and_use, wait_for_metric
from support.prometheus import DEPLOY, ROOT, Prometheus, panel_queries, promtool
from support.stack import GB, KB, MB, SIM, SIM_2, opening, report

from enforcer.catalog.loading import load_catalog
from enforcer.gateways.health.labels import MOST_GATEWAYS

AGE = "enforcer_gateway_report_age_seconds"
HEARD = "enforcer_gateway_last_report_timestamp_seconds"


def families(api):
    return list(text_string_to_metric_families(api.http.get("/metrics").text))


def gateways(api):
    return {s.labels["gateway"] for f in families(api) for s in f.samples if s.name == HEARD}


def test_one_throttled_sim_shows_in_every_metric(api, gateway):
    api.command(opening())
    gateway.send([report(50 * GB + 100 * KB), report(1, "48999999999"), {"up": 1}])
    gateway.wait_for_tier("1mbps")
    wait_for_metric(api, 1, "enforcer_report_to_decision_seconds_count", output="mqtt")
    wait_for_metric(api, 1, "enforcer_sims", tier="1mbps")
    wait_for_metric(api, 2, "enforcer_reports_total", outcome="rejected")
    for value, name, labels in [
        (1, "reports_total", {"outcome": "accepted"}),
        (1, "report_refusals_total", {"cause": "invalid"}),
        (1, "report_refusals_total", {"cause": "unknown_subscriber"}),
        (50 * GB, "rated_bytes_total", {"offer": "internet", "destination": "base"}),
        (1, "decisions_total", {"tier": "1mbps"}),
        (1, "accounts", {"plan": "internet-xs"}),
        (1, "report_age_seconds_count", {}),
        (2, "connected", {}),
        (1, "catalog_info", {"version": load_catalog().version}),
    ]:
        assert api.metric(f"enforcer_{name}", **labels) == value, name

    api.command({"type": "buy_pack", "account": "a1", "pack": "extra-25gb", "id": "p"})
    wait_for_metric(api, 1, "enforcer_sims", tier="unthrottled")
    wait_for_metric(api, 0, "enforcer_outbox_entries")
    assert api.metric("enforcer_report_to_decision_seconds_count") == 1  # a command is no report

    promtool("check", "metrics", text=api.http.get("/metrics").text)
    manual = (ROOT / "docs/monitoring.md").read_text()
    names = [each.name for each in families(api) if each.name.startswith("enforcer_")]
    assert [name for name in names if f"`{name}" not in manual] == []
    rules = (DEPLOY / "prometheus/rules/enforcer.yml").read_text()
    used = set(re.findall(r"enforcer_\w+", rules))
    assert used <= {sample.name for each in families(api) for sample in each.samples}


def test_blocks_and_the_new_notices_are_counted_from_zero(start_worker, gateway):
    api = start_worker(flags=["--catalog", str(EXAMPLES)])
    expected = {
        'enforcer_sims{tier="blocked"}',
        'enforcer_decisions_total{tier="blocked"}',
        'enforcer_notices_total{kind="blocked"}',
        'enforcer_notices_total{kind="alert"}',
        'enforcer_notices_total{kind="pack_added"}',
    }
    assert {f"{name} 0.0" for name in expected} <= set(api.http.get("/metrics").text.splitlines())
    api.command([opening("a", "two-way"), opening("b", "auto-refill", [SIM_2])])
    gateway.send([report(12 * GB), report(11 * GB, SIM_2)])
    wait_for_metric(api, 1, "enforcer_sims", tier="blocked")
    api.wait_for_reports(2)
    assert {f"{name} 1.0" for name in expected} <= set(api.http.get("/metrics").text.splitlines())


def test_gateways_show_their_clocks_and_cannot_invent_labels(api, gateway):
    api.command(opening())
    gateway.send([report(MB)] * 5000, "busy")
    gateway.send(report(MB, time=time.time() + 3600), "ahead/line-card-2")
    gateway.send(report(MB, time=time.time() - 900), 'bé"hind')
    for name in (SIM, f"00{SIM}", "48 100 000 001", "x" * 65):
        gateway.send(report(MB), name)
    api.wait_for_reports(5006)
    assert gateways(api) == {"busy", "ahead", 'bé"hind', "other"}
    assert api.metric(AGE, gateway="ahead") == pytest.approx(-3600, abs=120)
    assert api.metric(AGE, gateway='bé"hind') == pytest.approx(900, abs=120)

    invented = 2 * MOST_GATEWAYS
    for each in range(invented):
        gateway.send(report(MB), f"invented-{each}")
    api.wait_for_reports(5006 + invented)
    assert len(gateways(api)) == MOST_GATEWAYS
    assert "busy" in gateways(api)
    exposition = api.http.get("/metrics").text
    promtool("check", "metrics", text=exposition)
    assert SIM not in exposition


@pytest.mark.slow
def test_sims_by_tier_are_right_on_every_worker_and_after_a_crash(start_worker, gateway):
    first = start_worker("w1")
    open_and_use(first, gateway, numbers(30))
    open_and_use(first, gateway, numbers(12, 30), used=GB)
    second = start_worker("w2")
    second.command({"type": "close_account", "account": f"a{numbers(1)[0]}"})
    first.worker.kill()
    first.worker.start()
    for api in (first, second):
        wait_for_metric(api, 29, "enforcer_sims", tier="1mbps")
        assert api.metric("enforcer_sims", tier="unthrottled") == 12


@pytest.mark.slow
def test_trouble_with_the_servers_shows(api, redis_server, broker):
    api.command(opening())
    with redis.Redis.from_url(redis_server.url) as store:
        store.config_set("maxmemory", 1)
        wait_for_metric(api, 0, "enforcer_connected", to="redis")
        store.config_set("maxmemory", 0, "appendonly", "no", "maxmemory-policy", "allkeys-lru")
        wait_for_metric(api, 2, "enforcer_redis_unsafe_setting")
    broker.kill()
    wait_for_metric(api, 0, "enforcer_connected", to="mqtt")
    assert api.metric("enforcer_connected", to="redis") == 1
    redis_server.kill()
    wait_for_metric(api, 0, "enforcer_connected", to="redis")
    assert "enforcer_sims" not in api.http.get("/metrics").text
    assert (api.http.get("/healthz").status_code, api.http.get("/readyz").status_code) == (200, 503)


@pytest.mark.slow
def test_every_panel_has_data_under_load(tmp_path, start_worker, gateway):
    # A worker whose clock is a month ahead fires the timers that the other one sets.
    api = start_worker()
    rounds = itertools.count()

    def load():
        subscribers = numbers(5, 5 * next(rounds))
        api.command([opening(f"a{number}", subscribers=[number]) for number in subscribers])
        for number in subscribers:
            gateway.send([report(51 * GB, number), {"up": 1}])

    ahead = start_worker("w2", clock_offset=32 * 86_400)
    with Prometheus(tmp_path / "prometheus", api.worker.port, ahead.worker.port) as prometheus:
        queries = [*panel_queries("enforcer"), "enforcer:gateway_clock_behind_seconds"]
        prometheus.wait_for_data(queries, meanwhile=load)


@pytest.mark.slow
def test_the_benchmark_of_their_cost_runs():
    done = run_module("loadtest.metrics_cost", "--sims", "500", "--pairs", "2")
    assert "counting costs" in done.stdout, done.stderr
