"""Limits, `set_limit`, and the marks of alerts."""

import pytest
from support.engine import GB, GERMANY, MAIN, MB, POLAND, SECOND, THIRD, USA, opened, told
from support.offers import AT_ONCE, Trial, bucket, decided, limit, pack, utc

LARGE = [bucket("base", "1000 GB")]
PAIR = {"opening": {"subscribers": [MAIN, SECOND]}, "plans": {"p": {"additional_sims": 1}}}
OWN = limit("own", per_sim=True)


def marks(output, subscriber=MAIN):
    alerts = [it for it in output if it.get("kind") == "alert" and it["subscriber"] == subscriber]
    return [(each["name"], each["mark"], each["sim"]) for each in alerts]


def test_limits_lower_each_direction_and_the_slowest_download_is_the_reason(tmp_path):
    limits = [
        limit("upload", "0 B", {"down": "9 Mb/s", "up": "100 kb/s"}),
        limit("first", speed="2 Mb/s"),
        limit("tied", speed="2 Mb/s"),
    ]
    trial = Trial(tmp_path, [bucket("base", "2 GB")], limits=limits, floor="1 Mb/s")
    assert told(trial.opening_output) == ["9mbps"]  # no notice for a limit of size zero
    output = trial.use(GB)
    assert decided(output, "bps", "up_bps", "reason") == [(2_000_000, 100_000, "limit:first")]
    assert output[1]["kind"] == "throttled"
    output = trial.use(GB)
    assert decided(output, "bps", "up_bps", "reason") == [(1_000_000, 100_000, "limit:upload")]
    assert len(output) == 1


def test_a_limit_that_slows_nothing_is_not_the_reason_and_one_that_does_offers_no_pack(tmp_path):
    trial = Trial(tmp_path, [bucket("base", "2 GB"), pack("extra")], limits=[limit("cap")])
    assert "pack" not in trial.use(GB)[1]["texts"]["en"]
    decision, notice = trial.use(GB)
    assert (decision["reason"], notice["texts"]["en"][-5:]) == ("used_up:base", "1 GB.")


def test_a_limit_counts_only_what_it_fits_where_it_says(tmp_path):
    limits = [limit("usual", None), limit("free", None, counts=["free"])]
    limits += [limit("evening", None, hours="18:00-20:00"), limit("radio", None, rats=["3g"])]
    trial = Trial(tmp_path, [bucket("base", "1 B")], limits=limits, free_services=["care"])
    trial.use(2, "2025-06-02 10:00")
    trial.use(4, "2025-06-02 19:00", service="care")
    trial.use(8, "2025-06-02 19:00", rat="3g")
    trial.use(16, "2025-06-02 19:00", plmn=USA)
    counts = {each["name"]: each["used"] for each in trial.status()["period"]["caps"]}
    assert counts == {"usual": 10, "free": 4, "evening": 8, "radio": 8}


def test_a_sim_that_is_not_sharing_meets_only_its_own_limits_on_out_of_plan(tmp_path):
    counts = ["base", "out_of_plan"]
    limits = [limit("pool", speed="blocked", counts=counts), OWN]
    limits.append(limit("all", speed="2 Mb/s", per_sim=True, counts=counts))
    trial = Trial(tmp_path, LARGE, opening={"subscribers": [MAIN, SECOND]}, limits=limits)
    output = trial.use(GB, subscriber=SECOND)
    assert decided(output, "tier", "reason", subscriber=SECOND) == [("2mbps", "limit:all")]
    assert [each["used"] for each in trial.status(SECOND)["period"]["caps"]] == [0, 0, GB]
    assert told(trial.use(GB), SECOND) == []


def test_late_bytes_trip_a_limit_on_past_days_at_once(tmp_path):
    trial = Trial(tmp_path, LARGE, limits=[limit("past", past_days=2)])
    trial.at("2025-07-01 10:00")
    assert trial.use(GB, "2025-06-28 12:00") == []
    assert decided(trial.use(GB, "2025-06-30 12:00"), "until") == [(utc("2025-07-03"),)]
    assert decided(trial.use(GB), "until") == [(utc("2025-07-04"),)]


def test_a_week_of_a_limit_runs_on_into_the_next_period(tmp_path):
    trial = Trial(tmp_path, LARGE, limits=[limit("weekly", lasts="1 week")])
    assert decided(trial.use(GB, "2025-06-30 12:00"), "until") == [(utc("2025-07-01"),)]
    (again,) = trial.at("2025-07-02")
    assert (again["tier"], again["until"]) == ("1mbps", utc("2025-07-07"))


def test_money_is_summed_exactly_and_rounded_down_once(tmp_path):
    prices = {"home": "0.01 zł", "world": "400.01 zł"}
    spent = limit("spent", None, prices=prices, zones=[*prices], counts=["base", "out_of_plan"])
    trial = Trial(tmp_path, LARGE, limits=[spent])
    trial.use(900_000 * GB, plmn=USA)
    trial.use(GB - 1)
    assert trial.gauge("spent") == {
        "name": "spent",
        "size": None,
        "used": 36_000_900_000,
        "money": True,
    }
    trial.use(1)
    assert trial.gauge("spent")["used"] == 36_000_900_001


def test_a_count_waits_while_its_option_is_off(tmp_path):
    options = {"o": AT_ONCE | {"default": True}}
    trial = Trial(tmp_path, LARGE, limits=[OWN | {"option": "o"}], options=options)
    trial.use(GB)
    assert told(trial.set_option("o", False)) == ["unthrottled"]
    trial.use(GB)
    trial.set_limit("own", 2 * GB)
    assert (trial.status()["period"]["caps"], trial.set_option("o", True)) == ([], [])
    assert trial.gauge("own") == {"name": "own", "size": 2 * GB, "used": GB}


def test_counts_and_own_sizes_follow_a_ported_sim_but_not_one_that_joins_again(tmp_path):
    trial = Trial(tmp_path, LARGE, limits=[OWN], **PAIR)
    trial.set_limit("own", 5, SECOND)
    trial.use(7, subscriber=SECOND)
    assert told(trial.do("port_number", subscriber=SECOND, to=THIRD), THIRD) == ["1mbps"]
    trial.do("remove_subscriber", subscriber=THIRD)
    assert trial.do("add_subscriber", account="a", subscriber=THIRD) == []
    assert trial.gauge("own", subscriber=THIRD) == {"name": "own", "size": GB, "used": 0}


def test_a_size_for_this_period_gives_way_to_the_lasting_one(tmp_path):
    trial = Trial(tmp_path, LARGE, limits=[OWN])
    assert told(trial.set_limit("own", 0)) == ["1mbps"]
    assert told(trial.set_limit("own", "default", this_period=True)) == ["unthrottled"]
    assert decided(trial.at("2025-07-02"), "time", "tier") == [(utc("2025-07-01"), "1mbps")]
    trial.set_limit("own", "off", this_period=True)
    trial.set_limit("own", 9)
    assert trial.gauge("own")["size"] == 9


def test_set_limit_arms_its_own_sim_alone(tmp_path):
    trial = Trial(tmp_path, LARGE, limits=[OWN | {"rats": ["lte"]}], **PAIR)
    for number in (MAIN, SECOND):
        trial.use(GB, subscriber=number)
        trial.use(0, subscriber=number, rat="3g")
    assert trial.set_limit("own", 5) == []
    assert told(trial.use(0, rat="lte")) == ["1mbps", "throttled"]
    assert told(trial.use(0, subscriber=SECOND, rat="lte"), SECOND) == ["1mbps"]


@pytest.mark.parametrize("size", [-1, 1.5, True, None, "5 GB", "5", "OFF", [], 2**63])
def test_any_other_size_is_invalid(tmp_path, size):
    trial = Trial(tmp_path, LARGE, limits=[OWN])
    assert trial.refusal("set_limit", subscriber=MAIN, limit="none", size=size) == "invalid"


def test_of_several_marks_the_highest_is_raised_and_the_first_written_wins_a_tie(tmp_path):
    alerts = ["10%", "512 MB", "50%", "90%"]
    limits = [limit("cap", speed="full", alerts=["50%"])]
    buckets = [bucket("tv", service="tv", alerts=["1%"]), bucket("base", alerts=alerts)]
    trial = Trial(tmp_path, buckets, limits=limits, **PAIR)
    assert marks(trial.use(100 * MB, service="tv")) == [("tv", "1%", MAIN)]
    output = trial.use(512 * MB, subscriber=SECOND)
    expected = [("base", "512 MB", SECOND), ("cap", "50%", SECOND)]
    assert marks(output) == marks(output, SECOND) == expected
    assert len({each["id"] for each in output}) == 4


def test_a_mark_is_raised_again_after_a_pack_and_never_by_a_command(tmp_path):
    plans = {"p": {}, "small": {"sizes": {"base": "1 B"}}}
    buckets = [bucket("base", alerts=["50%"]), pack("extra", alerts=["100%"])]
    trial = Trial(tmp_path, buckets, plans=plans)
    trial.use(9)
    assert marks(trial.change_plan("small")) == []
    for _ in range(2):
        trial.buy("extra")
        assert told(trial.use(GB)) == ["alert", "64kbps", "throttled"]


def test_a_mark_on_an_automatic_pack_is_judged_by_its_size_after_the_report(tmp_path):
    trial = Trial(tmp_path, [pack("refill", auto=5, alerts=["80%"])])
    assert told(trial.use(GB)) == ["pack_added", "alert"]
    assert told(trial.use(1)) == ["pack_added"]
    assert told(trial.use(GB - 1)) == ["alert"]


def test_nobody_takes_the_place_of_a_removed_main_sim(tmp_path):
    own = OWN | {"counts": ["out_of_plan"], "alerts": ["1%"]}
    trial = Trial(
        tmp_path, [pack("pass", lasts="9 hours", alerts=["1 hour"])], limits=[own], **PAIR
    )
    trial.do("add_subscriber", account="a", subscriber=THIRD)
    trial.buy("pass")
    trial.do("remove_subscriber", subscriber=MAIN)
    assert [each["subscriber"] for each in trial.use(100 * MB, subscriber=THIRD)] == [THIRD]
    assert trial.at("2025-06-03") == []


@pytest.mark.parametrize(
    ("mark", "used", "is_on", "is_raised"),
    [
        ("2 hours", 0, True, True),
        ("3 hours", 0, True, False),
        ("2 hours", GB, True, False),
        ("2 hours", 0, False, False),
    ],
)
def test_a_mark_in_hours_needs_an_older_lot_with_room(tmp_path, mark, used, is_on, is_raised):
    buckets = [pack("pass", lasts="3 hours", alerts=[mark], option="o"), *LARGE]
    trial = Trial(tmp_path, buckets, options={"o": AT_ONCE | {"default": True}}, **PAIR)
    output = trial.buy("pass") + trial.use(used, "2025-06-02 09:30") + trial.set_option("o", is_on)
    output += trial.at("2025-06-03")
    expected = [(MAIN, utc("2025-06-02 10:00"), None)] if is_raised else []
    assert [(each["subscriber"], each["time"], each["sim"]) for each in output] == expected


def test_a_mark_in_hours_comes_on_time_for_a_lot_that_is_yet_to_be_made(tmp_path):
    bank = bucket("bank", rollover_of=["base"], lasts="2 periods", alerts=["24 hours"])
    (alert,) = Trial(tmp_path, [bucket("base"), bank]).at("2025-08-02")
    assert (alert["time"], alert["mark"]) == (utc("2025-07-31"), "24 hours")


def test_the_roaming_limiter_of_ja_warns_stops_abroad_and_can_be_raised():
    world = opened("ja-50", options={"roaming-limiter": True})  # in its free months it has no cap
    assert world.use(5000 * MB - 1024, plmn=GERMANY) == []
    (alert,) = world.use(1024, plmn=GERMANY)
    assert "80% of your limit" in alert["texts"]["en"]
    assert told(world.use(1250 * MB, plmn=GERMANY)) == ["blocked", "blocked"]
    status = world.status()
    assert status["period"]["surcharge_due"] == 25_000
    assert status["explanation"] == (
        "Blocked until the end of 2025-06-30, because the roaming-limiter limit of 250.00 zł is "
        "reached: the SIM used 250.00 zł this period."
    )
    assert told(world.use(0, plmn=POLAND) + world.use(0, plmn=GERMANY)) == [
        "unthrottled",
        "blocked",
    ]
    raised = world.do("set_limit", subscriber=MAIN, limit="roaming-limiter", size=50_000)
    assert told(raised) == ["unthrottled"]
    assert opened("ja-50").use(9000 * MB, plmn=GERMANY) == []
