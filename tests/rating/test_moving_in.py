"""An account that comes from another system, with all that it had there."""

import pytest
from support.engine import GB, GERMANY, MAIN, MB, SECOND, World, opened, told


def test_packs_count_before_the_first_decision():
    world = World()
    output = world.open("internet-xs", packs={"extra-25gb": 2}, used={"base": 50 * GB})
    assert output == []
    assert world.sizes()["extra-25gb"] == 50 * GB


@pytest.mark.parametrize(("moving_in", "notices"), [(True, []), (False, ["throttled"])])
def test_a_slowed_account_gets_its_speed_and_no_notice(moving_in, notices):
    world = World()
    output = world.open("internet-xs", used={"base": 50 * GB}, moving_in=moving_in)
    assert told(output) == ["1mbps", *notices]
    assert world.use(MB) == []


def test_roaming_is_part_of_its_bucket_and_leaves_the_rest_of_the_cap():
    world = opened("ja-50", activated="2024-01-01", used={"roaming": 3 * GB})
    assert (world.cap()["used"], world.landed()) == (3 * GB, {"base": 3 * GB})
    world.use(GB, plmn=GERMANY)
    assert world.landed()["surcharged"] == 4 * GB - world.cap()["size"]


def test_a_total_fills_the_buckets_in_their_order():
    world = opened("firma-40", packs={"extra-25gb": 1}, used={"total": 61 * GB})
    assert world.landed() == {"base": 20 * GB, "promo": 15 * GB, "extra-25gb": 25 * GB, "lte": GB}


def test_sims_come_with_their_aliases_and_suspension():
    sims = [{"subscriber": "100000002", "imsi": 260011234567890, "suspended": True}]
    world = opened("family-example", [MAIN, SECOND], sims=sims)
    assert [world.status(each)["sharing"] for each in (MAIN, SECOND)] == [True, False]
    assert world.refusal("add_alias", subscriber=MAIN, imsi="260011234567890") == "conflict"


def test_an_alias_that_an_update_replaces_is_free():
    world = opened("family-example", [MAIN, SECOND], sims=[{"subscriber": MAIN, "user_name": "a"}])
    world.do("update_account", account="a", sims=[{"subscriber": MAIN, "user_name": "b"}])
    world.do("add_alias", subscriber=SECOND, user_name="a")
    assert world.refusal("add_alias", subscriber=MAIN, user_name="a") == "conflict"


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"used": {"base": 1, "total": 2}}, "invalid"),
        ({"packs": {"base": 1}}, "unknown_pack"),
        ({"used": {"base": GB, "roaming": 2 * GB}}, "invalid"),
        ({"plan": "internet-xs", "used": {"roaming": 1}}, "invalid"),
        ({"sims": [{"subscriber": "48100000009"}]}, "invalid"),
        ({"sims": [{"subscriber": each, "user_name": "u"} for each in (MAIN, SECOND)]}, "invalid"),
    ],
)
def test_what_does_not_fit_is_refused(fields, error):
    usual = {"account": "a", "plan": "ja-50", "subscribers": [MAIN, SECOND]}
    assert World().refusal("open_account", activated="2024-01-01", **usual | fields) == error
