"""Packs with a life of their own, rollover and automatic packs."""

import pytest
from support.engine import GB, MAIN, MB, SECOND, local, told
from support.offers import AT_ONCE, Trial, bucket, decided, limit, pack, utc

ON = {"o": AT_ONCE | {"default": True}}


def lots(trial, name):
    return [(each["size"], each["used"], each["ends"]) for each in trial.gauge(name)["lots"]]


@pytest.mark.parametrize(
    ("lasts", "period", "ends"),
    [
        ("1 day", None, "2025-02-01"),
        ("3 day", None, "2025-02-03"),
        ("1 weeks", None, "2025-02-03"),
        ("2 periods", None, "2025-03-01"),
        ("2 periods", "10 days", "2025-02-20"),
        ("1 month", None, "2025-02-28"),
        ("1440 hours", None, "2025-04-01 13:00"),  # elapsed, across the change to summer time
    ],
)
def test_a_lot_ends_as_its_life_is_counted(tmp_path, lasts, period, ends):
    trial = Trial(tmp_path, [pack("pass", lasts=lasts)], "2025-01-31 12:00:00.900", period=period)
    trial.buy("pass")
    (lot,) = trial.gauge("pass")["lots"]
    assert (lot["starts"], lot["ends"]) == (utc("2025-01-31 12:00"), utc(ends))
    assert decided(trial.at("2025-05-01"), "time", "tier")[0] == (utc(ends), "64kbps")


def test_an_ended_lot_takes_late_bytes_for_24_hours(tmp_path):
    trial = Trial(tmp_path, [pack("pass", lasts="1 hour")])
    trial.buy("pass")
    trial.at("2025-06-03 09:59:59")
    trial.use(1, "2025-06-02 09:30")
    trial.use(2, "2025-06-02 09:00:00")  # dated before its start
    trial.at("2025-06-03 10:00")
    trial.use(4, "2025-06-02 09:30")
    assert (trial.gauge("pass")["drawn"], trial.landed()) == (1, {"throttled": 6})


def test_bytes_of_the_previous_period_draw_on_a_lot_that_lives_on(tmp_path):
    trial = Trial(tmp_path, [pack("pass", lasts="2 periods", alerts=["50%"])])
    trial.buy("pass")
    trial.at("2025-07-02")
    assert told(trial.use(GB, "2025-06-20")) == ["alert", "64kbps", "throttled"]
    assert (trial.gauge("pass")["drawn"], trial.gauge("pass", "previous_period")["drawn"]) == (
        0,
        GB,
    )


def test_a_seventeenth_lot_is_refused_unless_it_joins_another(tmp_path):
    trial = Trial(tmp_path, [pack("pass", lasts="30 days")])
    for day in range(2, 18):
        trial.at(f"2025-06-{day:02} 10:00")
        trial.buy("pass")
    trial.buy("pass")
    trial.at("2025-06-18 10:00")
    assert trial.refusal("buy_pack", account="a", pack="pass", id="x") == "not_allowed"
    assert [size for size, _, _ in lots(trial, "pass")] == [GB] * 15 + [2 * GB]


def test_a_queued_lot_sets_until_and_its_start_arms_the_notice(tmp_path):
    trial = Trial(tmp_path, [pack("pass", lasts="2 hours", again="queue")])
    trial.buy("pass")
    trial.buy("pass")
    output = trial.use(2 * GB, "2025-06-02 10:00")
    assert decided(output, "until", "reason") == [(utc("2025-06-02 11:00"), "used_up:pass")]
    assert told(trial.use(GB, "2025-06-02 12:00")) == ["unthrottled", "64kbps", "throttled"]


def test_a_purchase_that_only_moves_until_gives_a_decision_and_no_notice(tmp_path):
    trial = Trial(tmp_path, [pack("pass", lasts="2 hours", again="queue")])
    trial.buy("pass")
    trial.use(GB, "2025-06-02 10:00")
    (decision,) = trial.buy("pass")
    assert (decision["tier"], decision["until"]) == ("64kbps", utc("2025-06-02 11:00"))


def test_merging_takes_in_a_pack_whose_option_is_off_and_leaves_others(tmp_path):
    long = pack("long", lasts="20 days", again="merge", option="o")
    others = [pack("short", lasts="2 days", again="merge"), pack("apart", lasts="2 days")]
    trial = Trial(tmp_path, [long, *others], options=ON)
    trial.buy("long")
    trial.buy("apart")
    trial.use(MB, "2025-06-02 10:00")
    trial.set_option("o", False)
    assert "long" not in trial.sizes()
    trial.buy("short")
    assert lots(trial, "short") == [(2 * GB - MB, 0, utc("2025-06-22"))]
    assert lots(trial, "apart") == [(GB, 0, utc("2025-06-04"))]


SOON = "2025-06-20T00:00:00Z"
MANY = [{"bucket": "pass", "size": 1, "ends": 1_750_000_000 + n} for n in range(17)]


@pytest.mark.parametrize(
    "given",
    [
        [{"bucket": "pass", "size": 1, "ends": None}],
        [{"bucket": "pass", "size": 1, "ends": local("2025-06-02 09:00")}],
        [{"bucket": "pass", "size": 1, "ends": "2025-06-20T00:00:00"}],
        [{"bucket": "pass", "size": -1, "ends": SOON}],
        [{"bucket": "pass", "size": 1, "ends": SOON, "used": 0}],
        [{"bucket": "pass", "ends": SOON}],
        [{"bucket": "keeper", "size": 1, "ends": SOON}],
        [{"bucket": "auto", "size": 1, "ends": SOON}],
        [{"bucket": "off", "size": 1, "ends": SOON}],
        [{"bucket": "none", "size": 1, "ends": SOON}],
        ["pass"],
        MANY,
    ],
)
def test_bad_opening_lots_are_invalid(tmp_path, given):
    packs = [pack("pass", lasts="1 day"), pack("keeper", lasts="forever")]
    packs += [pack("auto", lasts="1 day", auto=1), pack("off", lasts="1 day", unless_option="o")]
    trial = Trial(tmp_path, packs, options=ON)
    opening = {"account": "b", "plan": "p", "subscribers": [SECOND]}
    assert trial.refusal("open_account", **opening, lots=given) == "invalid"
    trial.do("open_account", **opening, lots=MANY[:16] * 2)
    assert trial.gauge("pass", subscriber=SECOND)["size"] == 32


def test_each_day_rolls_over_under_the_ceiling_but_none_from_before_the_opening(tmp_path):
    bank = bucket("bank", "1.5 GB", rollover_of=["daily"], lasts="3 days")
    opening = {"activated": "2025-05-01", "cycle_day": 20}
    trial = Trial(tmp_path, [bucket("daily", lasts="1 day"), bank], opening=opening)
    assert lots(trial, "bank") == []
    trial.at("2025-06-04")
    assert lots(trial, "bank") == [(GB, 0, utc("2025-06-05")), (GB // 2, 0, utc("2025-06-06"))]
    trial.at("2025-06-05")  # the lot that ends makes room first
    assert lots(trial, "bank") == [(GB // 2, 0, utc("2025-06-06")), (GB, 0, utc("2025-06-07"))]


def test_rollover_is_made_before_an_order_of_the_same_moment(tmp_path):
    bank = bucket("bank", None, rollover_of=["daily"], lasts="forever")
    options = {"o": {"turns_on": "next-day", "turns_off": "next-day", "default": True}}
    trial = Trial(tmp_path, [bucket("daily", lasts="1 day", option="o"), bank], options=options)
    trial.set_option("o", False)
    trial.at("2025-06-05 12:00")
    trial.set_option("o", True)
    trial.at("2025-06-06 12:00")
    assert lots(trial, "bank") == [(GB, 0, None)]


def test_a_source_rolls_over_only_if_its_pack_is_alive_in_the_last_second(tmp_path):
    daily = bucket("daily", lasts="1 day", with_pack="token")
    bank = bucket("bank", None, rollover_of=["daily"], lasts="1 week")
    trial = Trial(tmp_path, [pack("token", "0 B", lasts="2 days"), daily, bank])
    trial.buy("token")
    trial.at("2025-06-08 12:00")
    assert lots(trial, "bank") == [(2 * GB, 0, utc("2025-06-09"))]


def test_until_foresees_rollover(tmp_path):
    daily = bucket("daily", lasts="1 day", rats=["5g"])
    trial = Trial(tmp_path, [daily, bucket("bank", None, rollover_of=["daily"], lasts="2 days")])
    assert decided(trial.opening_output, "until") == [(utc("2025-06-03"),)]
    assert lots(trial, "bank") == []


def test_under_a_ceiling_one_byte_can_move_until(tmp_path):
    daily = bucket("daily", lasts="1 day", rats=["5g"], with_pack="token")
    bank = bucket("bank", rollover_of=["daily"], lasts="5 days", speed="5 Mb/s")
    trial = Trial(tmp_path, [pack("token", "0 B", lasts="2 days"), daily, bank])
    trial.buy("token")
    assert decided(trial.at("2025-06-03 10:00"), "until") == [(utc("2025-06-07"),)]
    assert decided(trial.use(1), "until") == [(utc("2025-06-08"),)]


def test_late_or_last_periods_bytes_buy_nothing(tmp_path):
    trial = Trial(tmp_path, [pack("refill", auto=3)])
    trial.at("2025-06-04 10:00")
    assert trial.use(1, "2025-06-03 10:00:00") == []
    assert told(trial.use(1, "2025-06-03 10:00:01")) == ["pack_added"]
    trial.at("2025-07-01 00:10")
    assert trial.use(2 * GB, "2025-07-01 00:00") == []
    assert trial.landed("previous_period") == {"refill": GB, "throttled": GB + 2}
    assert trial.gauge("refill", "previous_period")["bought"] == 1


def test_automatic_lots_are_counted_by_purchases_and_come_again_as_they_end(tmp_path):
    trial = Trial(tmp_path, [pack("pass", auto=2, lasts="24 hours")])
    notice, decision, _ = trial.use(3 * GB, "2025-06-02 10:00:01")
    assert (notice["count"], notice["sim"], decision["until"]) == (2, MAIN, utc("2025-06-03 10:00"))
    assert notice["texts"]["en"].endswith("'pass' to your account: 2 x 1 GB.")
    assert lots(trial, "pass") == [(2 * GB, 2 * GB, utc("2025-06-03 10:00"))]
    assert trial.use(1, "2025-06-02 09:30") == []  # those lots end after this date too
    assert decided(trial.at("2025-06-04"), "reason") == [("using:pass",)]


def test_a_purchase_opens_later_buckets_and_limits_to_the_rest_of_the_bytes_only(tmp_path):
    buckets = [
        bucket("before", with_pack="pass"),
        bucket("base"),
        pack("pass", auto=1, lasts="1 day"),
    ]
    buckets.append(bucket("after", with_pack="pass"))
    trial = Trial(tmp_path, buckets, limits=[limit("count", None, with_pack="pass")])
    trial.use(4 * GB, "2025-06-02 10:00")
    assert trial.landed() == {"base": GB, "pass": GB, "after": GB, "throttled": GB}
    assert (trial.gauge("count")["used"], trial.status()["reason"]) == (3 * GB, "using:before")
