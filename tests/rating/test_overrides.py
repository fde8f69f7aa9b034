"""`set_override`."""

import pytest
from support.engine import GB, MAIN, SECOND, USA, local, opened, told
from support.offers import Trial, bucket, decided, limit, utc

PERIOD_END = utc("2025-07-01 00:00")


def override(world, speed, until=None, subscriber=MAIN):
    return world.do(
        "set_override", subscriber=subscriber, speed=speed, until=until and local(until)
    )


@pytest.mark.parametrize(
    ("speed", "shown", "rates"),
    [
        ("2 Mb/s", "2 Mb/s", ("2mbps", 2_000_000, None)),
        (" 1.2345Mb/s", "1234.5 kb/s", ("1234500bps", 1_234_500, None)),
        ("blocked", "blocked", ("blocked", 1, None)),
        ({"down": "full", "up": "64 kb/s"}, None, ("unthrottled", None, 64_000)),
    ],
)
def test_any_speed_of_an_offer_holds_with_no_notice_and_anew_in_each_period(speed, shown, rates):
    world = opened("ja-50")
    output = override(world, speed)
    assert (len(output), decided(output, "tier", "bps", "up_bps")) == (1, [rates])
    assert decided(output, "reason", "until") == [("override", PERIOD_END)]
    assert world.status()["override"] == {"speed": shown or speed, "until": None}
    output = world.at("2025-07-01 00:00")
    assert (len(output), decided(output, "until")) == (1, [(utc("2025-08-01 00:00"),)])
    assert told(override(world, None)) == ["unthrottled"]
    assert "override" not in world.status()


@pytest.mark.parametrize(
    "fields",
    [
        {},
        *({"speed": it} for it in ("fast", "0 kb/s", 2000, "9" * 20 + " Gb/s", {"up": "1 Mb/s"})),
        {"speed": "full", "until": local("2025-06-01 09:00")},
        {"speed": "full", "until": "2025-07-01T10:00:00"},
    ],
)
def test_what_is_invalid(fields):
    assert opened("ja-50").refusal("set_override", subscriber=MAIN, **fields) == "invalid"


def test_rating_goes_on_and_the_floor_comes_with_its_notice_at_the_end():
    world = opened("dwusim-55", [MAIN, SECOND])
    assert override(world, "full", "2025-06-03 12:30") == []
    assert world.status()["reason"] == "override"
    output = world.use(15 * GB)
    assert (told(output), told(output, SECOND)) == ([], ["32kbps", "throttled"])
    assert world.landed()["base"] == 14 * GB
    words = "Full speed, because the SIM has an override until 12:30 on 2025-06-03."
    assert world.status()["explanation"] == words
    output = world.at("2025-06-09 10:00")
    assert told(output) == ["32kbps", "throttled"]
    assert decided(output, "time", "reason") == [(utc("2025-06-03 12:30"), "used_up:base")]


def test_until_is_the_overrides_end_only_if_the_speed_then_changes():
    world = opened("dwusim-55")
    output = override(world, "32 kb/s", "2025-06-03 12:30")
    assert decided(output, "until") == [(utc("2025-06-03 12:30"),)]
    assert decided(world.use(15 * GB), "until", "reason") == [(PERIOD_END, "override")]
    assert world.at("2025-06-09 10:00") == []
    assert world.status()["reason"] == "used_up:base"


def test_it_outlasts_spans_and_limits_and_the_look_ahead_goes_on_past_it(tmp_path):
    limits = [limit("stop", "0 B", "blocked", applies="20:00-21:00")]
    trial = Trial(tmp_path, [bucket("night", hours="23:00-07:00")], limits=limits)
    output = override(trial, "64 kb/s", "2025-06-03 12:00")
    assert decided(output, "until") == [(utc("2025-06-03 20:00"),)]
    assert trial.at("2025-06-03 19:59") == []
    assert told(trial.at("2025-06-03 20:00")) == ["blocked"]


def test_it_holds_abroad_when_suspended_and_on_a_new_number_but_not_in_another_account():
    world = opened("dwusim-55")
    override(world, "blocked")
    assert world.use(1, plmn=USA) == world.do("suspend_subscriber", subscriber=MAIN) == []
    output = world.do("port_number", subscriber=MAIN, to=SECOND)
    assert (told(output), told(output, SECOND)) == (["unthrottled"], ["blocked"])
    assert told(world.do("remove_subscriber", subscriber=SECOND), SECOND) == ["unthrottled"]
    assert world.open("ja-50", [SECOND], "b") == []


def test_a_repeat_succeeds_after_its_until_has_passed():
    world = opened("ja-50")
    command = {"subscriber": MAIN, "speed": "1 Mb/s", "until": 1_748_772_000_000, "id": 7}
    assert decided(world.do("set_override", **command), "until") == [("2025-06-01T10:00:00Z",)]
    assert told(world.at("2025-06-02 10:00")) == ["unthrottled"]
    assert world.do("set_override", **command) == []
