"""`correct_account`, a forced `change_plan`, and the spellings that any command may have."""

import itertools
from typing import get_args

import msgspec
import pytest
from support.engine import GB, GERMANY, MAIN, MB, SECOND, World, opened, shipped_catalog, told
from support.inspection import through_the_store
from support.offers import AT_ONCE, Trial, bucket, limit, pack, write_catalog

from enforcer.catalog.loading import load_catalog
from enforcer.rating.commands import Command
from enforcer.rating.refusal import Refusal
from enforcer.wire.commands import read_command

TODAY = "2025-06-20 09:00"
DATES = [
    {"activated": "2025-06-20", "cycle_day": 1, "contract_months": 24},
    {"activated": "2025-06-05", "cycle_day": 31, "contract_months": 36},
    {"activated": "2025-02-25", "cycle_day": 15, "contract_months": 36},
    {"activated": "2022-06-10", "cycle_day": 21, "contract_months": 36},
]


def correct(world, **fields):
    return world.do("correct_account", account="a", **fields)


def force(world, plan):
    return world.do("change_plan", account="a", plan=plan, force=True)


@pytest.mark.parametrize(
    ("plan", "options"),
    [("internet-s", {"bundle": True}), ("ja-50", {}), ("firma-40", {}), ("dwusim-85", {})],
)
def test_a_corrected_account_is_like_one_that_was_opened_so(plan, options):
    for wrong, right in itertools.permutations(DATES, 2):
        given = {"start": TODAY, "options": options, "used": {"base": 13 * GB}}
        world, model = opened(plan, **given, **wrong), opened(plan, **given, **right)
        correct(world, **right)
        assert world.status() == model.status(), (wrong, right)
        for each in (world, model):
            each.at("2025-07-25 09:00")
        assert world.status() == model.status(), (wrong, right)


@pytest.mark.parametrize("activated", ["2025-06-05", "2025-02-10", "2024-01-01"])
def test_an_options_life_and_prorated_bucket_follow_the_activation(tmp_path, activated):
    base = bucket("base", "30 GB", prorated=True, adjustment={"option": "x", "size": "3 GB"})
    offer = {
        "buckets": [base, bucket("more", "30 GB", prorated=True, option="y")],
        "options": {"x": AT_ONCE | {"turns_on": "never", "ends_after_days": 120}, "y": AT_ONCE},
    }
    catalog = load_catalog(write_catalog(tmp_path, offer))
    given = {"start": TODAY, "catalog": catalog, "options": {"x": True, "y": True}}
    world = opened("p", **given)
    correct(world, activated=activated)
    assert world.sizes() == opened("p", activated=activated, **given).sizes()


def test_an_option_that_expired_by_a_wrong_date_lives_by_the_right_one():
    # `porting` ends: to come, today, earlier in this period, and before it.
    dates = ["2025-06-05", "2025-02-19", "2025-02-10", "2024-06-05"]
    given = {"start": TODAY, "options": {"porting": True}}
    for wrong, right in itertools.permutations(dates, 2):
        world, model = (opened("dwusim-85", **given, activated=it) for it in (wrong, right))
        through_the_store(world.engine)
        correct(world, activated=right)
        assert world.status() == model.status(), (wrong, right)
        correct(world, activated=wrong)
        assert world.status() == opened("dwusim-85", **given, activated=wrong).status()


@pytest.mark.parametrize("is_ported", [False, True])
def test_a_later_activation_brings_no_option_that_was_off_or_has_been_ended(is_ported):
    world = opened("dwusim-55", start=TODAY, options={"porting": is_ported}, activated="2024-06-01")
    if is_ported:
        world.do("port_number", subscriber=MAIN, to=SECOND)
        world.do("port_number", subscriber=SECOND, to=MAIN)
    correct(world, activated="2025-06-01")
    assert world.sizes()["base"] == 14 * GB


def test_a_plan_change_keeps_its_day_and_the_speed_follows_at_once():
    world = opened("dwusim-55", start="2025-06-06 09:00")
    world.at("2025-06-11 09:00")
    world.change_plan("dwusim-70")
    assert told(world.use(19 * GB))[0] == "1mbps"
    assert told(correct(world, activated="2025-01-01")) == ["unthrottled"]
    assert world.sizes()["base"] == (10 * 14 + 20 * 24) * GB // 30


def test_a_new_cycle_day_takes_counts_and_orders_along_and_leaves_the_ended_period(tmp_path):
    options = {"x": {"turns_on": "next-period", "turns_off": "at-once"}}
    buckets = [bucket("base"), bucket("more", option="x")]
    limits = [limit("pool"), limit("own", per_sim=True)]
    trial = Trial(tmp_path, buckets, "2025-05-02 09:00", options=options, limits=limits)
    trial.at(TODAY)
    trial.use(5)
    trial.set_option("x", True)
    previous = trial.status()["previous_period"]
    correct(trial, cycle_day=15)
    through_the_store(trial.engine)
    assert [trial.gauge(name)["used"] for name in ("base", "pool", "own")] == [5, 5, 5]
    assert trial.status()["previous_period"] == previous
    trial.at("2025-07-14 23:59")
    assert "more" not in trial.sizes()
    trial.at("2025-07-15 00:00")
    assert ("more" in trial.sizes(), trial.gauge("pool")["used"]) == (True, 0)


def test_what_a_correction_refuses(tmp_path):
    trial = Trial(tmp_path, [bucket("base")], period="30 days")
    for fields in ({}, {"cycle_day": 3}, {"activated": "2025-06-03"}, {"activated": "1969-01-01"}):
        assert trial.refusal("correct_account", account="a", **fields) == "invalid"
    correct(trial, activated="2025-05-01")
    assert trial.status()["period"]["first_day"] == "2025-05-31"


def test_force_leaves_the_offer_and_what_was_drawn_stays_on_the_bill():
    world = opened("firma-40", [MAIN, SECOND], used={"base": 20 * GB, "promo": GB})
    world.buy()
    assert world.refusal("change_plan", account="a", plan="dwusim-55") == "not_allowed"
    world.at("2025-06-11 09:00")
    force(world, "dwusim-55")
    assert world.sizes() == {"base": 16 * GB, "extra-25gb": 25 * GB}
    assert (world.landed(), world.status(SECOND)["sharing"]) == ({"base": 20 * GB}, True)
    assert world.status()["period"]["former_buckets"] == [{"name": "promo", "used": GB}]
    force(world, "firma-50")
    assert (world.landed()["promo"], world.status(SECOND)["sharing"]) == (GB, False)
    assert "former_buckets" not in world.status()["period"]


def test_force_changes_a_plan_that_its_offer_would_not():
    world = opened("internet-xs", used={"base": 50 * GB})
    assert told(force(world, "internet-s")) == ["unthrottled"]


def test_a_surcharge_is_still_owed_on_an_offer_without_roaming():
    world = opened("ja-50")
    world.use(100 * MB, plmn=GERMANY)
    world.set_option("e-invoice", True)
    force(world, "firma-40")
    through_the_store(world.engine)
    assert world.status()["period"]["surcharge_due"] == 400
    assert world.engine.accounts["a"].orders == ()
    world.do("adjust_usage", account="a", bucket="surcharged", bytes=-25 * MB, id="1")
    world.at("2025-07-02 09:00")
    assert world.status()["previous_period"]["surcharge_due"] == 300


def test_an_offer_with_other_periods_windows_and_packs(tmp_path):
    monthly = {"buckets": [bucket("base", "100 B"), pack("pass", lasts="60 days")]}
    daily = {"name": "daily", "period": "7 days", "plans": {"q": {}}}
    daily["buckets"] = [bucket("base", "50 B", lasts="1 day")]
    world = World(load_catalog(write_catalog(tmp_path, monthly, daily)))
    world.open("p", used={"base": 60})
    world.buy("pass")
    assert told(force(world, "q")) == ["64kbps", "throttled"]
    assert (world.landed(), world.status()["period"]["last_day"]) == ({"base": 60}, "2025-06-30")
    assert told(world.at("2025-07-02 09:00")) == ["unthrottled"]
    assert world.status()["period"]["last_day"] == "2025-07-05"
    force(world, "p")
    assert world.sizes()["pass"] == GB


NEEDED = {"subscriber": MAIN, "to": SECOND, "subscribers": [MAIN], "enabled": True, "speed": None}
NEEDED |= dict.fromkeys(["account", "id", "plan", "option", "pack", "limit", "bucket"], 17)
NEEDED |= {"discount": 1, "size": 1, "bytes": 1, "user_name": 17, "contract_months": 24, "note": 17}


@pytest.mark.parametrize("kind", get_args(Command))
def test_numbers_are_read_as_names_and_a_null_optional_field_is_left_out(kind):
    fields = {name: NEEDED.get(name) for name in kind.__struct_fields__}
    fields["type"] = kind.__struct_config__.tag
    read = msgspec.to_builtins(read_command(fields, shipped_catalog()))
    assert {read[name] for name in fields if fields[name] == 17} == {"17"}
    assert [name for name in fields if fields[name] is None and read.get(name)] == []
    for wrong in ({"note": "x" * 501}, {"unknown": None}, {"id": True}):
        with pytest.raises(Refusal, match=next(iter(wrong))):
            read_command(fields | wrong, shipped_catalog())


@pytest.mark.parametrize("size", [-5, "-5", -5.0])
def test_signed_bytes_in_any_spelling(size):
    command = {"type": "adjust_usage", "account": "a", "bucket": "b", "id": "1", "bytes": size}
    assert read_command(command, shipped_catalog()).bytes == -5
