"""`adjust_usage` and `cancel_pack`."""

import itertools

import pytest
from support.engine import GB, GERMANY, MAIN, MB, SECOND, UNIT, opened, told
from support.offers import Trial, bucket, decided, limit, pack

IDS = map(str, itertools.count())


def adjust(world, name, size, **fields):
    return world.do("adjust_usage", account="a", bucket=name, bytes=size, id=next(IDS), **fields)


def refusal(world, name, size, **fields):
    return world.refusal("adjust_usage", account="a", bucket=name, bytes=size, id="r", **fields)


def cancel(world, name="extra-25gb"):
    return world.do("cancel_pack", account="a", pack=name, id=next(IDS))


def cannot_cancel(world, name="extra-25gb"):
    return world.refusal("cancel_pack", account="a", pack=name, id="r")


def lots(trial, name):
    return [(lot["size"], lot["used"]) for lot in trial.gauge(name)["lots"]]


def test_a_bucket_decides_in_both_directions_and_may_pass_its_size():
    world = opened("dwusim-55", [MAIN, SECOND])
    assert told(adjust(world, "base", 20 * GB), SECOND) == ["32kbps", "throttled"]
    assert adjust(world, "base", -6 * GB) == []
    assert told(adjust(world, "base", -1)) == ["unthrottled"]
    assert told(world.use(1)) == ["32kbps", "throttled"]
    assert refusal(world, "base", -14 * GB - 1) == "not_allowed"
    assert refusal(world, "extra-25gb", 1) == refusal(world, "roaming", 1) == "invalid"
    assert refusal(world, "base", 1, period="previous") == "not_allowed"


@pytest.mark.parametrize("name", ["free", "throttled", "out_of_plan", "surcharged", "contract"])
def test_a_total_or_the_contracts_bucket_changes_alone(name):
    world = opened("firma-40", contract_months=36)
    adjust(world, name, 7)
    adjust(world, name, -2)
    assert (world.landed(), refusal(world, name, -6)) == ({name: 5}, "not_allowed")


def test_the_previous_periods_surcharge_cap_and_bucket():
    world = opened("ja-50", options={"free-months": False})
    cap = world.cap()["size"]
    world.use(5 * GB, plmn=GERMANY)
    world.at("2025-07-02 10:00")
    adjust(world, "surcharged", 100 * MB - (5 * GB - cap), period="previous")
    adjust(world, "roaming", -cap, period="previous")
    adjust(world, "base", 1 - cap, period="previous")
    previous = world.status()["previous_period"]
    assert (previous["surcharge_due"], previous["caps"][0]["used"]) == (400, 0)
    assert world.landed("previous_period") == {"base": 1, "surcharged": 100 * MB}
    assert world.landed() == {}


def test_a_day_changes_in_its_present_window_and_in_drawn(tmp_path):
    trial = Trial(tmp_path, [bucket("daily", "100 B", lasts="1 day", alerts=["50%"])])
    trial.use(40)
    trial.at("2025-06-03 10:00")
    assert refusal(trial, "daily", -1) == "not_allowed"
    assert told(adjust(trial, "daily", 100)) == ["64kbps", "throttled"]
    adjust(trial, "daily", -30)
    assert (trial.gauge("daily")["used"], trial.gauge("daily")["drawn"]) == (70, 110)


def test_lots_fill_in_order_and_empty_in_the_opposite_one(tmp_path):
    trial = Trial(tmp_path, [pack("pass", "10 B", lasts="7 days")])
    assert refusal(trial, "pass", 1) == "not_allowed"
    trial.buy("pass")
    trial.at("2025-06-03 10:00")
    trial.buy("pass")
    assert decided(adjust(trial, "pass", 25), "tier") == [("64kbps",)]
    assert lots(trial, "pass") == [(10, 10), (10, 15)]
    trial.buy("pass")
    assert lots(trial, "pass") == [(10, 10), (25, 15)]
    adjust(trial, "pass", -17)
    assert (lots(trial, "pass"), trial.gauge("pass")["drawn"]) == ([(10, 8), (25, 0)], 8)


@pytest.mark.parametrize(
    "rule",
    [
        limit("cap", "100 B"),
        limit("cap", "100 B", lasts="1 week"),
        limit("cap", "100 B", past_days=3),
        limit("cap", "1 zł", prices={"home": "3 zł"}),
    ],
)
def test_a_limit_is_counted_as_its_status_shows_it(tmp_path, rule):
    trial = Trial(tmp_path, [bucket("base")], limits=[rule])
    assert decided(adjust(trial, "cap", 100), "reason") == [("limit:cap",)]
    assert told(adjust(trial, "cap", -1)) == ["unthrottled"]
    assert (trial.gauge("cap")["used"], refusal(trial, "cap", -100)) == (99, "not_allowed")


def test_a_limit_of_each_sim_needs_the_sim_named_in_a_pool(tmp_path):
    opening, plans = {"subscribers": [MAIN, SECOND]}, {"p": {"additional_sims": 1}}
    limits = [limit("own", per_sim=True)]
    trial = Trial(tmp_path, [bucket("base")], opening=opening, plans=plans, limits=limits)
    assert refusal(trial, "own", GB) == "invalid"
    assert refusal(trial, "own", GB, subscriber="48100000009") == "unknown_subscriber"
    output = adjust(trial, "own", GB, subscriber=SECOND)
    assert (told(output), told(output, SECOND)) == ([], ["1mbps", "throttled"])


def test_purchases_are_taken_back_one_by_one():
    world = opened("dwusim-55")
    assert (cannot_cancel(world), cannot_cancel(world, "none")) == ("not_allowed", "unknown_pack")
    world.buy()
    world.buy()
    cancel(world)
    assert world.sizes()["extra-25gb"] == 25 * GB
    cancel(world)
    assert ("extra-25gb" in world.sizes(), cannot_cancel(world)) == (False, "not_allowed")


def test_drawn_bytes_stay_and_the_next_purchase_is_whole():
    world = opened("dwusim-55", used={"base": 14 * GB})
    world.buy()
    world.use(UNIT)
    assert told(cancel(world)) == ["32kbps", "throttled"]
    assert (world.sizes()["extra-25gb"], world.landed()["extra-25gb"]) == (0, UNIT)
    world.buy()
    assert (world.sizes()["extra-25gb"], world.landed()["extra-25gb"]) == (25 * GB + UNIT, UNIT)
    assert (told(cancel(world))[0], cannot_cancel(world)) == ("32kbps", "not_allowed")


@pytest.mark.parametrize("again", ["apart", "queue", "merge"])
@pytest.mark.parametrize("second_at", ["2025-06-02 10:00", "2025-06-03 10:00"])
def test_the_latest_lot_goes_and_the_earlier_keeps_its_room(tmp_path, again, second_at):
    trial = Trial(tmp_path, [pack("pass", "10 B", lasts="7 days", again=again)])
    trial.buy("pass")
    trial.use(4, "2025-06-02 09:30")
    trial.at(second_at)
    trial.buy("pass")
    assert cancel(trial, "pass") == []
    assert [size - used for size, used in lots(trial, "pass")] == [6]
    assert told(cancel(trial, "pass")) == ["64kbps", "throttled"]
    assert (lots(trial, "pass"), trial.gauge("pass")["drawn"]) == ([], 4)
    assert cannot_cancel(trial, "pass") == "not_allowed"


def test_a_pass_of_no_bytes_holds_until_its_last_purchase_goes(tmp_path):
    trial = Trial(tmp_path, [pack("pass", "0 B", lasts="1 day"), bucket("b", with_pack="pass")])
    trial.buy("pass")
    trial.buy("pass")
    assert (told(cancel(trial, "pass")), told(cancel(trial, "pass"))[0]) == ([], "64kbps")


@pytest.mark.parametrize("lasts", [None, "1 day"])
def test_an_automatic_purchase_is_no_longer_billed_and_may_be_made_again(tmp_path, lasts):
    trial = Trial(tmp_path, [pack("refill", "10 B", auto=2, lasts=lasts)])
    trial.use(20, "2025-06-02 10:00")
    assert told(cancel(trial, "refill")) == ["unthrottled"]
    assert trial.gauge("refill")["bought"] == 1
    trial.use(11, "2025-06-02 11:00")
    assert (trial.gauge("refill")["bought"], trial.landed()) == (2, {"refill": 30, "throttled": 1})
