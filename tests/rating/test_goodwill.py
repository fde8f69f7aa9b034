"""`grant_data`, on every kind of offer."""

import msgspec
import pytest
from support.engine import GB, GERMANY, MB, UNIT, USA, opened, told
from support.inspection import through_the_store
from support.offers import Trial, bucket, decided, limit, write_catalog

from enforcer.catalog.loading import load_catalog
from enforcer.rating.headroom import bytes_at_this_speed
from enforcer.rating.holdings import take_up
from enforcer.tools.exporting import table_rows
from enforcer.wire.plan_views import plan_view
from enforcer.wire.usage import usage_line


def grant(world, size, id="g"):
    return world.do("grant_data", account="a", bytes=size, id=id)


def exported(world):
    account = world.engine.accounts["a"]
    plans = [plan_view(plan) for plan in world.engine.catalog.plans.values()]
    line, plans = msgspec.to_builtins((usage_line(account, account.period), plans))
    return dict(zip(*table_rows([line], plans), strict=True))


def test_it_restores_the_speed_once_and_arms_the_notice():
    world = opened("dwusim-55")
    assert told(world.use(15 * GB)) == ["32kbps", "throttled"]
    assert "goodwill" not in world.sizes()
    assert decided(grant(world, UNIT), "tier", "reason") == [("unthrottled", "using:goodwill")]
    assert grant(world, UNIT) == []
    grant(world, UNIT, "second")
    assert next(iter(world.sizes().items())) == ("goodwill", 2 * UNIT)
    account = world.engine.accounts["a"]
    assert bytes_at_this_speed(account, account.sims[0]) == 2 * UNIT
    assert told(world.use(2 * UNIT)) == ["32kbps", "throttled"]
    assert world.status()["reason"] == "used_up:base"
    assert exported(world)["used.goodwill"] == 2 * UNIT


@pytest.mark.parametrize(
    ("traffic", "place"),
    [
        ({"rat": "2g"}, "goodwill"),
        ({"plmn": GERMANY}, "base"),
        ({"plmn": USA}, "out_of_plan"),
        ({"apn": "ims"}, "out_of_plan"),
        ({"service": "plus-sites"}, "free"),
    ],
)
def test_it_is_drawn_first_by_what_would_reach_a_bucket_at_home(traffic, place):
    world = opened("ja-50", options={"free-months": False})
    grant(world, GB)
    world.use(UNIT, **traffic)
    assert world.landed() == {place: UNIT}


def test_it_ends_with_the_period_takes_its_late_bytes_and_is_not_rolled_over(tmp_path):
    bank = bucket("bank", None, rollover_of=["base"], lasts="forever")
    trial = Trial(tmp_path, [bucket("base", "0 B"), bank], floor="blocked")
    grant(trial, GB)
    assert told(trial.at("2025-07-01 00:10")) == ["blocked", "blocked"]
    trial.use(MB, "2025-07-01 00:00")
    assert trial.sizes() == {"base": 0, "bank": 0}
    assert trial.gauge("goodwill", "previous_period") == {
        "name": "goodwill",
        "size": GB,
        "used": MB,
    }


def test_limits_count_it_unless_they_list_what_they_count(tmp_path):
    limits = [limit("all", "1 MB"), limit("listed", counts=["base"])]
    trial = Trial(tmp_path, [bucket("base")], limits=limits)
    grant(trial, GB)
    assert decided(trial.use(MB), "reason") == [("limit:all",)]
    assert trial.gauge("listed")["used"] == 0


def test_it_survives_options_plans_and_the_store_and_is_not_for_sale():
    world = opened("ja-50")
    grant(world, GB)
    world.set_option("lte-unlimited", False)
    world.change_plan("ja-80")
    world.do("change_plan", account="a", plan="firma-40", force=True)
    through_the_store(world.engine)
    assert world.sizes()["goodwill"] == GB
    for kind in ("buy_pack", "cancel_pack"):
        assert world.refusal(kind, account="a", pack="goodwill", id="p") == "unknown_pack"


def test_an_offers_own_bucket_of_that_name_is_kept_apart_also_across_a_reload(tmp_path):
    trial = Trial(tmp_path / "old", [bucket("base")])
    grant(trial, 5)
    trial.use(2)
    offer = {"buckets": [bucket("base"), bucket("goodwill", speed="1 Mb/s")]}
    trial.engine.catalog = load_catalog(write_catalog(tmp_path / "new", offer))
    assert take_up(trial.engine.accounts["a"], trial.engine.catalog.edition)
    grant(trial, 5, "more")
    assert trial.sizes() == {"care:goodwill": 10, "base": GB, "goodwill": GB}
    row = exported(trial)
    assert (row["used.care:goodwill"], row["used.goodwill"]) == (2, 0)
