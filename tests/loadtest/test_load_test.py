"""The load test runs to its end at a small size, and has no result when the service is wrong."""

import json

import pytest
from support.fork_server import run_module
from support.stack import GB, SIM, opening, report

from enforcer.catalog.loading import load_catalog
from loadtest.oracle import Oracle, WrongResult
from loadtest.population import make_population
from loadtest.traffic import Traffic

CATALOG = load_catalog()


def load_test(folder, *flags):
    done = run_module("loadtest", "--sims", "300", "--seconds", "0.3", "--out", folder, *flags)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "results.json").read_text())


@pytest.mark.slow
def test_on_its_own_servers(tmp_path):
    results = load_test(tmp_path, "--only", "rates", "--only", "new-period", "--turns", "2")
    assert set(results["baselines"]) == {"redis_yardstick", "drain", "lua"}
    assert results["new_period"]["sims"] == 150
    assert len(results["ratios"]["steady_redis_yardstick"]["turns"]) == 2
    assert {"arrays_redis_yardstick", "singles_drain"} < set(results["ratios"])
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 2
    assert "Target" not in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "value"), [("workers", 2), ("pool", 50), ("closed-streams", 3), ("command-ids", 20)]
)
def test_a_case_is_compared_with_the_plain_one(tmp_path, part, value):
    results = load_test(tmp_path, "--turns", "1", "--only", part, f"--{part}", str(value))
    key = part.replace("-", "_")
    assert f"{key}_{value}" in results["ratios"]
    [run] = list(results["turns"][key]["sides"].values())[1]
    assert set(run["cpu_us_a_report"]) == {"worker", "redis", "mosquitto", "generator"}


@pytest.mark.slow
def test_on_an_offer_that_follows_the_clock(tmp_path):
    results = load_test(tmp_path, "--turns", "1", "--only", "offer", "--only", "nightfall")
    assert "offer_timed" in results["ratios"]
    assert results["nightfall"]["sims"] == 150


@pytest.mark.parametrize("value", ["1,x", "1001"])
def test_a_wrong_list_of_cases_is_refused_in_one_line(value):
    done = run_module("loadtest", "--pool", value)
    [line] = done.stderr.splitlines()
    assert (done.returncode, line.startswith("loadtest: --pool: expected")) == (1, True)


@pytest.mark.slow
def test_at_a_fixed_rate_on_an_installation_whose_accounts_it_closes(tmp_path, api, broker):
    results = load_test(tmp_path, "--rate", "3000", "--url", api.worker.url, "--mqtt", broker.url)
    assert results["latency"][0]["reports_a_second"] == 3000
    assert api.metric("enforcer_reports_total", outcome="accepted") == 300 + 900
    lines = api.http.get("/v1/usage").text.splitlines()
    assert {json.loads(line).get("closed") for line in lines} == {True}


def test_the_traffic_is_seeded_and_covers_every_plan():
    def sample(seed):
        population = make_population(CATALOG, 2000, 48_100_000_000, 20_000, seed)
        return population.openings, Traffic(population.members, seed).take(5000)

    openings, reports = sample(1)
    assert (openings, reports) == sample(1) != sample(2)
    assert {each["plan"] for each in openings} == set(CATALOG.plans)
    assert any(each.get("final") for each in reports)
    assert len({json.dumps(each) for each in reports}) < len(reports)


def test_steady_traffic_moves_only_the_counters():
    members = make_population(CATALOG, 100, 48_100_000_000, 20_000, 1).members
    reports = Traffic(members, 1).take_steady(950)
    rest = {json.dumps({**each, "time": 0, "up": 0, "down": 0}) for each in reports}
    assert len(rest) == 100
    assert len({(each["subscriber"], each["time"]) for each in reports}) == 950


def test_ended_sessions_leave_the_traffic_as_it_was():
    members = make_population(CATALOG, 100, 48_100_000_000, 20_000, 1).members
    traffic = Traffic(members, 1)
    ended = traffic.ended_sessions(3)
    assert len({(each["subscriber"], each["session"]) for each in ended if each["final"]}) == 300
    assert traffic.take(500) == Traffic(members, 1).take(500)


def test_a_wrong_total_or_decision_is_noticed(api, gateway):
    oracle, sent = Oracle(CATALOG), report(51 * GB)
    api.command(opening())
    oracle.command([opening()], sent["time"])
    oracle.rate([sent])

    def usage():
        return map(json.loads, api.http.get("/v1/usage").text.splitlines())

    with pytest.raises(WrongResult, match="a1 has buckets"):
        oracle.check_totals(usage())
    with pytest.raises(WrongResult, match="retained as unthrottled, not 1mbps"):
        oracle.check_decisions({})
    gateway.send(sent)
    oracle.check_decisions({SIM: gateway.wait_for_tier("1mbps")["tier"]})
    oracle.check_totals(usage())
    oracle.check_totals([{"account": "a1", "closed": True}, *usage()])
