"""The check for several workers passes any order of the reports, and no wrong count of bytes."""

import random

import msgspec
import pytest
from support.blocking import write_blocking_catalog
from support.stack import MB, SIM, opening

from enforcer.catalog.loading import load_catalog
from enforcer.replay import Replay
from enforcer.wire.views import period_view
from loadtest.oracle import Oracle, WrongResult
from loadtest.population import make_population
from loadtest.reordering import AnyOrderOracle
from loadtest.traffic import Traffic

CATALOG, TODAY = load_catalog(), 20_000
NOON = CATALOG.calendar.midnight_ms(TODAY) // 1000 + 43_200
POPULATION = make_population(CATALOG, 300, 48_100_000_000, TODAY, 1)


def mixed_reports():
    traffic = Traffic(POPULATION.members, 1)
    return traffic.period_so_far(NOON - 900, share=0.99) + traffic.take(6000)


def oracle_after(kind, reports):
    oracle = kind(CATALOG)
    oracle.command(POPULATION.openings, NOON)
    oracle.rate(reports)
    return oracle


def service_after(reports):
    """Its lines of usage, and its tiers."""
    replay = Replay(CATALOG)
    for line in [*({**each, "time": NOON} for each in POPULATION.openings), *reports]:
        replay.feed(line)
    statuses = {each.number: replay.status(each.number) for each in POPULATION.members}
    usage = [
        {"account": name, **msgspec.to_builtins(period_view(account, account.period))}
        for name, account in replay.accounts.items()
    ]
    return usage, {number: status["tier"] for number, status in statuses.items()}


@pytest.mark.parametrize("seed", range(3))
def test_any_order_passes(seed):
    reports = mixed_reports()
    usage, tiers = service_after(random.Random(seed).sample(reports, len(reports)))
    with pytest.raises(WrongResult):
        oracle_after(Oracle, reports).check_totals(usage)
    oracle = oracle_after(AnyOrderOracle, reports)
    oracle.check_totals(usage)
    oracle.check_decisions(tiers)


def test_a_wrong_byte_or_speed_is_noticed():
    reports = [{**each, "plmn": "26001"} for each in mixed_reports()]
    usage, _ = service_after(reports)
    oracle = oracle_after(AnyOrderOracle, reports)
    for line in usage:
        with pytest.raises(WrongResult, match=f"{line['account']} has free"):
            oracle.check_totals([{**line, "free": line["free"] + 1}])
    with pytest.raises(WrongResult, match="retained as unthrottled"):
        oracle.check_decisions({})


def test_bytes_in_the_wrong_total_are_noticed_on_one_radio():
    reports = [{**each, "plmn": "26001", "rat": "lte"} for each in mixed_reports()]
    line = service_after(reports)[0][0]
    moved = {**line, "free": line["free"] + 1, "throttled": line["throttled"] - 1}
    with pytest.raises(WrongResult, match="has free"):
        oracle_after(AnyOrderOracle, reports).check_totals([moved])


@pytest.mark.parametrize("kind", [Oracle, AnyOrderOracle])
def test_a_block_is_expected_under_its_own_name(tmp_path, kind):
    oracle = kind(load_catalog(write_blocking_catalog(tmp_path / "catalog")))
    oracle.command([opening(plan="prepaid")], NOON)
    report = {"subscriber": SIM, "session": "s", "time": NOON, "up": 0, "down": 11 * MB}
    oracle.rate([{**report, "rat": "3g", "plmn": "26001"}])
    oracle.check_decisions({SIM: "blocked"})
    with pytest.raises(WrongResult, match="retained as 1bps, not blocked"):
        oracle.check_decisions({SIM: "1bps"})
