"""Decisions, the notices that go with them, and their explanations."""

import pytest
from support.engine import (
    GB,
    GERMANY,
    MAIN,
    POLAND,
    SECOND,
    UNIT,
    USA,
    World,
    edited_catalog,
    opened,
    told,
)

from enforcer.catalog.loading import load_catalog
from enforcer.rating.headroom import bytes_at_this_speed

FIRMA_SPENT = {"base": 20 * GB, "promo": 15 * GB, "lte": 100 * GB}
SPENT = {"base": 50 * GB}


def test_a_sim_is_slowed_by_the_byte_that_leaves_no_room_and_only_then():
    world = World()
    assert world.open("internet-xs", used={"base": 50 * GB - UNIT - 1}) == []
    assert world.use(UNIT) == []
    decision, notice = world.use(1)
    assert decision.pop("version") > 0
    assert decision == {
        "type": "decision",
        "subscriber": MAIN,
        "time": "2025-06-01T07:00:00Z",
        "tier": "1mbps",
        "bps": 1_000_000,
        "until": "2025-06-30T22:00:00Z",
        "reason": "used_up:base",
    }
    assert (notice["kind"], notice["time"]) == ("throttled", "2025-06-01T07:00:00Z")
    assert world.use(GB) == []


def test_a_bucket_filled_exactly_has_no_room():
    assert told(opened("internet-xs").use(50 * GB)) == ["1mbps", "throttled"]


def test_the_floor_follows_the_radio_with_one_notice_for_each_speed():
    world = World()
    assert told(world.open("firma-40", used=FIRMA_SPENT)) == ["512kbps", "throttled"]
    assert told(world.use(0, rat="3g")) == ["32kbps", "throttled"]
    assert told(world.use(0, rat="5g")) == []
    assert told(world.use(0, rat="lte")) == ["512kbps"]
    assert told(world.set_option("lte-unlimited", False)) == ["32kbps"]


def test_a_slow_bucket_is_not_a_floor():
    world = opened("ja-30", options={"lte-unlimited": True})
    (decision,) = world.use(50 * GB)
    assert (decision["tier"], decision["bps"], decision["reason"]) == (
        "5mbps",
        5 * 10**6,
        "using:lte",
    )
    assert decision["until"] == "2025-06-30T22:00:00Z"
    assert told(world.use(100 * GB)) == ["512kbps", "throttled"]


@pytest.mark.parametrize("plmn", [GERMANY, USA])
def test_a_roaming_sim_is_unthrottled(plmn):
    world = opened("internet-xs", used=SPENT)
    assert told(world.use(0, plmn=plmn)) == ["unthrottled"]
    assert told(world.use(0, plmn=POLAND)) == ["1mbps"]


def test_zero_rated_traffic_does_not_lift_a_limit():
    world = opened("firma-40", used=FIRMA_SPENT)
    assert world.use(UNIT, service="plus-sites") == []
    assert world.status()["tier"] == "512kbps"


def test_a_pack_and_a_new_period_each_arm_the_notice_again():
    world = opened("internet-xs", used=SPENT)
    assert told(world.buy()) == ["unthrottled"]
    after_pack = world.use(25 * GB)
    world.at("2025-07-02")
    next_period = world.use(50 * GB)
    assert told(after_pack) == told(next_period) == ["1mbps", "throttled"]
    assert after_pack[1]["id"] != next_period[1]["id"]


def test_porting_keeps_the_speed_and_the_record_of_notices():
    world = opened("internet-xs", used=SPENT)
    output = world.do("port_number", subscriber=MAIN, to=SECOND)
    assert (told(output, MAIN), told(output, SECOND)) == (["unthrottled"], ["1mbps"])
    assert world.refusal("status", subscriber=MAIN) == "unknown_subscriber"


def test_versions_rise_and_notices_start_anew_as_a_number_moves_within_one_moment():
    world = World()
    output = world.open("internet-xs", used=SPENT)
    output += world.do("close_account", account="a")
    output += world.open("internet-xs", account="b", used=SPENT)
    output += world.do("port_number", subscriber=MAIN, to=SECOND)
    output += world.do("port_number", subscriber=SECOND, to=MAIN)
    assert told(output) == [*["1mbps", "throttled", "unthrottled"] * 2, "1mbps"]
    versions = [line["version"] for line in output if "tier" in line and line["subscriber"] == MAIN]
    assert versions == sorted(set(versions))


def test_the_notice_offers_the_packs_in_polish_and_english():
    _, notice = World().open("internet-xs", used=SPENT)
    assert notice["text"] == notice["texts"]["pl"]
    for language, last_day in [("pl", "30.06.2025"), ("en", "2025-06-30")]:
        for fact in ("1 Mb/s", "25 GB, 50 GB", last_day):
            assert fact in notice["texts"][language]


@pytest.mark.parametrize(
    ("used", "context", "reason", "words"),
    [
        (0, {}, "using:base", "base allowance, which has 50 GB left"),
        (50, {}, "using:lte", "Full speed"),
        (50, {"rat": "3g"}, "used_up:base", "the lte allowance does not work on 3G"),
        (50, {"plmn": USA}, "roaming", "roaming (world)"),
    ],
)
def test_a_status_says_why(used, context, reason, words):
    world = opened("ja-50", used={"base": used * GB})
    world.use(0, **context)
    status = world.status()
    assert status["reason"] == reason
    assert words in status["explanation"]


@pytest.mark.parametrize(
    ("plan", "used", "context", "expected"),
    [
        ("ja-30", {"base": 10 * GB}, {}, 20 * GB),  # the lte bucket is slower
        ("ja-50", {"base": 10 * GB}, {}, 140 * GB),
        ("ja-50", {"base": 10 * GB}, {"rat": "3g"}, 40 * GB),
        ("ja-50", {"base": 50 * GB}, {"rat": "3g"}, None),
        ("ja-50", {}, {"plmn": GERMANY}, None),
    ],
)
def test_how_many_bytes_are_left_at_the_present_speed(plan, used, context, expected):
    world = opened(plan, used=used, options={"lte-unlimited": True})
    world.use(0, **context)
    account = world.engine.accounts["a"]
    assert bytes_at_this_speed(account, account.sims[0]) == expected


def test_a_limit_that_outlasts_its_period_is_issued_again(tmp_path):
    slow = 'internet-xs = { sizes.base = "50 GB", speeds.base = "5 Mb/s" }'
    edited_catalog(tmp_path, "offers/internet.toml", 'internet-xs = { sizes.base = "50 GB" }', slow)
    world = World(load_catalog(tmp_path))
    decisions = world.open("internet-xs") + world.at("2025-06-30 23:59") + world.at("2025-08-01")
    assert [(each["tier"], each["until"]) for each in decisions] == [
        ("5mbps", f"2025-{last_day}T22:00:00Z") for last_day in ("06-30", "07-31", "08-31")
    ]
