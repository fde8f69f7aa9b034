"""Speeds in two directions, conditions, days and weeks, periods of days, and a pool that grows."""

import pytest
from support.engine import GB, GERMANY, MAIN, MB, POLAND, SECOND, THIRD, USA, told
from support.offers import AT_ONCE, Trial, bucket, decided, limit, pack, utc

DAILY = bucket("daily", lasts="1 day")


@pytest.mark.parametrize(
    ("floor", "expected"),
    [
        ({"down": "1500 kb/s", "up": "999 b/s"}, ("1500kbps", 1_500_000, 999)),
        ({"down": "full", "up": "1 Mb/s"}, ("unthrottled", None, 1_000_000)),
        ({"down": "1 Mb/s", "up": "1000 kb/s"}, ("1mbps", 1_000_000, None)),
        ("blocked", ("blocked", 1, None)),
        ("1 b/s", ("1bps", 1, None)),
    ],
)
def test_a_decision_and_a_status_follow_the_download(tmp_path, floor, expected):
    trial = Trial(tmp_path, [bucket("base")], floor=floor)
    decision, _ = trial.use(GB)
    for line in (decision, trial.status()):
        assert (line["tier"], line["bps"], line.get("up_bps")) == expected
        assert ("up_bps" in line, line["until"]) == (bool(expected[2]), utc("2025-07-01"))


def test_a_span_has_its_start_and_not_its_end(tmp_path):
    trial = Trial(tmp_path, [bucket("night", hours="23:00-07:00"), bucket("base")])
    stamps = ["02 23:00:00", "02 23:00:01", "03 07:00:00", "03 07:00:01"]
    for power, stamp in enumerate(stamps):
        trial.use(2**power, f"2025-06-{stamp}")
    assert trial.landed() == {"night": 2 + 4, "base": 1 + 8}


@pytest.mark.parametrize(
    ("day", "hours", "moments"),
    [
        ("2025-03-30", "02:30-04:00", ["01:00", "02:00"]),  # skipped, so at the jump
        ("2025-03-30", "01:00-02:01", ["00:00", "01:00"]),
        ("2025-03-30", "02:10-02:40", []),
        ("2025-10-26", "02:30-04:00", ["00:30", "03:00"]),  # repeated, so the first time
        ("2025-10-26", "02:00-02:30", ["00:00", "00:30"]),
    ],
)
def test_a_span_on_a_day_when_the_clock_changes(tmp_path, day, hours, moments):
    trial = Trial(tmp_path, [bucket("night", hours=hours)], start=f"{day} 00:30")
    times = decided(trial.at(f"{day} 12:00"), "time")
    assert times == [(f"{day}T{moment}:00Z",) for moment in moments]


def test_weekdays_are_judged_on_the_day_that_the_span_began(tmp_path):
    trial = Trial(tmp_path, [bucket("night", hours="23:00-07:00", weekdays=["fri"])])
    assert decided(trial.opening_output, "until", "reason") == [
        (utc("2025-06-06 23:00"), "no_allowance")
    ]
    assert decided(trial.at("2025-06-09"), "time", "tier") == [
        (utc("2025-06-06 23:00"), "unthrottled"),
        (utc("2025-06-07 07:00"), "64kbps"),
    ]


def test_hours_do_not_arm_the_notice_but_a_midnight_of_any_window_in_the_offer_does(tmp_path):
    night = bucket("night", hours="23:00-07:00")
    assert "throttled" not in told(Trial(tmp_path, [night]).at("2025-06-05"))
    weekly = limit("weekly", lasts="1 week", option="off")
    trial = Trial(tmp_path, [night], limits=[weekly], options={"off": AT_ONCE})
    notices = [each["time"] for each in trial.at("2025-06-11") if each["type"] == "notice"]
    assert notices == [utc("2025-06-09 07:00")]


def test_a_pack_that_does_not_fit_is_listed_and_sold_but_not_offered(tmp_path):
    packs = [pack("abroad", zones=["eu"]), pack("video", "2 GB", services=["video"])]
    packs += [
        pack("token", "0 B", lasts="1 day"),
        pack("next", "3 GB", lasts="9 days", again="queue"),
    ]
    trial = Trial(
        tmp_path, [*packs, pack("here", "4 GB"), pack("gone", option="o")], options={"o": AT_ONCE}
    )
    assert trial.opening_output[1]["texts"]["en"].endswith("full speed: 3 GB, 4 GB.")
    assert trial.refusal("buy_pack", account="a", pack="gone", id="x") == "unknown_pack"
    assert told(trial.buy("abroad")) == []
    assert trial.sizes()["abroad"] == GB
    trial.buy("next")
    assert trial.use(3 * GB, "2025-06-02 10:00")[1]["texts"]["en"].endswith("full speed: 4 GB.")


def test_abroad_the_rest_is_throttled_only_where_a_floor_fits(tmp_path):
    own = bucket("tv", service="tv")
    floors = [{"speed": "128 kb/s", "zones": ["eu"], "rats": ["lte"]}]
    trial = Trial(tmp_path, [bucket("base", zones=["home", "eu"]), own], floors=floors)
    output = trial.use(GB + 1, plmn=GERMANY, service="tv")
    assert decided(output, "tier", "reason") == [("128kbps", "used_up:base")]
    assert decided(trial.use(2, plmn=GERMANY, rat="3g"), "tier", "reason") == [
        ("unthrottled", "roaming")
    ]
    trial.use(4, plmn=USA)
    assert trial.landed() == {"base": GB, "throttled": 1, "out_of_plan": 6}
    assert told(trial.use(0, plmn=POLAND)) == ["64kbps", "throttled"]


def test_a_day_has_its_full_size_however_long_it_is(tmp_path):
    trial = Trial(tmp_path, [DAILY], start="2025-10-26 00:00")
    output = trial.use(2 * GB, "2025-10-26 23:30")
    assert decided(output, "until") == [("2025-10-26T23:00:00Z",)]
    assert trial.landed() == {"daily": GB, "throttled": GB}
    assert trial.status()["explanation"] == (
        "Limited to 64 kb/s until the end of 2025-10-26, because the daily allowance is used up."
    )


def test_bytes_are_too_old_only_if_they_reach_a_window_that_fits_them(tmp_path):
    trial = Trial(tmp_path, [bucket("first"), DAILY | {"rats": ["lte"]}, bucket("last")])
    trial.at("2025-06-05 10:00")
    trial.use(GB + 5, "2025-06-03 10:00")
    trial.use(7, "2025-06-03 10:00", rat="3g")
    assert (trial.landed(), trial.engine.too_old_bytes) == ({"first": GB, "last": 7}, 5)


def test_late_bytes_of_the_previous_period_have_that_periods_size(tmp_path):
    plans = {"p": {}, "large": {"sizes": {"daily": "5 GB"}}}
    trial = Trial(tmp_path, [DAILY], plans=plans)
    trial.at("2025-07-01 10:00")
    trial.change_plan("large")
    trial.use(3 * GB, "2025-06-30 23:00")
    assert trial.landed("previous_period") == {"daily": GB, "throttled": 2 * GB}
    assert (trial.landed(), trial.sizes()) == ({}, {"daily": 5 * GB})


def test_a_week_that_runs_into_a_smaller_period_slows_the_sim_then(tmp_path):
    adjustment = {"option": "o", "times": 3, "first_periods": 1}
    weekly = bucket("weekly", lasts="1 week", adjustment=adjustment)
    trial = Trial(tmp_path, [weekly], options={"o": AT_ONCE | {"default": True}})
    trial.use(2 * GB, "2025-06-30 10:00")
    assert decided(trial.at("2025-07-02"), "time", "until") == [
        (utc("2025-07-01"), utc("2025-07-07"))
    ]


def test_periods_of_days_start_on_activation_and_are_prorated_by_their_length(tmp_path):
    plans = {"p": {}, "large": {"sizes": {"base": "11 GB"}}}
    base, opening = bucket("base", prorated=True), {"activated": "2025-05-09"}
    trial = Trial(tmp_path, [base], opening=opening, period="10 days", plans=plans)
    trial.change_plan("large")
    period = trial.status()["period"]
    assert (period["first_day"], period["last_day"]) == ("2025-05-29", "2025-06-07")
    assert trial.sizes() == {"base": 7 * GB}
    refusal = trial.refusal("open_account", account="b", plan="p", subscribers=[THIRD], cycle_day=1)
    assert refusal == "invalid"


def test_a_pool_keeps_its_most_places_through_a_move_to_a_smaller_plan(tmp_path):
    plans = {"p": {"additional_sims": 2}, "lone": {}}
    pool, opening = bucket("pool", "1 MB", size_per_sim="10 MB"), [MAIN, SECOND, THIRD]
    trial = Trial(tmp_path, [pool], opening={"subscribers": opening}, plans=plans)
    trial.change_plan("lone")
    assert trial.sizes() == {"pool": 31 * MB}
    trial.at("2025-07-01")
    assert (trial.sizes(), trial.sizes("previous_period")) == ({"pool": 11 * MB}, {"pool": 31 * MB})


def test_until_ignores_a_waiting_order_and_changes_when_that_takes_effect(tmp_path):
    night = bucket("night", hours="03:00-04:00", option="o")
    options = {"o": {"turns_on": "next-day", "turns_off": "at-once"}}
    trial = Trial(tmp_path, [night], options=options)
    assert trial.set_option("o", True) == []
    (decision,) = trial.at("2025-06-03 01:00")
    assert (decision["time"], decision["until"]) == (utc("2025-06-03"), utc("2025-06-03 03:00"))


def test_the_texts_give_the_last_second_and_an_offer_may_have_its_own(tmp_path):
    notices = {"en": {"throttled": "$speed to $until $until_time"}}
    floor = {"down": "full", "up": "1 Mb/s"}
    trial = Trial(tmp_path, [bucket("night", hours="23:00-07:00")], floor=floor, notices=notices)
    texts = trial.opening_output[1]["texts"]
    assert texts["en"] == "1 Mb/s to 2025-06-02 22:59"
    assert texts["pl"].startswith("Twój pakiet")
    assert trial.status()["explanation"] == (
        "Upload limited to 1 Mb/s until 23:00 on 2025-06-02, "
        "because the night allowance does not work at this time."
    )
