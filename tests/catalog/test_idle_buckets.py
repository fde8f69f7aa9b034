"""`check` warns of a bucket that can never be drawn, and of no other."""

import pytest
from support.offers import AT_ONCE, bucket, limit, pack, write_catalog

from enforcer.catalog.loading import load_catalog

ZONES = ["home", "eu", "world"]
NIGHT = "23:00-07:00"
USUAL = {
    "plans": {"p": {}, "q": {}},
    "options": {
        "o": AT_ONCE,
        "nowhere": AT_ONCE | {"plans": []},
        "on-q": AT_ONCE | {"plans": ["q"]},
    },
}
ENDLESS = bucket("a", "1000 TB")
TOKEN = pack("a", "0 B", lasts="1 day")


def b(*before, size="1 GB", **keys):
    return {"buckets": [*before, bucket("b", size, **keys)]}


def bank(source, **keys):
    return b(source, **{"rollover_of": ["a"], "lasts": "forever", **keys})


def curfew(**keys):
    return {"limits": [limit("l", "0 B", "blocked", zones=ZONES, **keys)]}


def empty_on(plan):
    return {"plans": USUAL["plans"] | {plan: {"sizes": {"b": "0 B"}}}}


def warnings_of_b(folder, offer):
    warnings = load_catalog(write_catalog(folder, USUAL | offer)).warnings
    return [each for each in warnings if ": buckets.b: it can never be drawn, because " in each]


IDLE = [
    (b(option="o", unless_option="o"), "its option is also its unless_option"),
    (b(option="nowhere"), "'nowhere' is not offered"),
    (b(option="on-q") | empty_on("q"), "offered, or on other plans because its size is zero"),
    (b(contract_months=2400), "no account has a contract"),
    (b(size="0 B"), "its size is zero"),
    (b(size="0 B", pack=True), "its size is zero"),
    (b(size="0 B", pack=True, lasts="1 day"), "no with_pack names it"),
    (b(size="0 B", adjustment={"option": "o", "times": 2}), "its size is zero"),
    (b(size="0 B", adjustment={"option": "nowhere", "size": "1 GB"}), "its size is zero"),
    (b(option="o", adjustment={"option": "o", "size": "0 B"}), "its size is zero"),
    (b(services=["mms"]) | {"out_of_plan_services": ["mms"]}, "its services"),
    (b(services=["tv"]) | {"free_services": ["tv"]}, "its services"),
    (b(bucket("a", service="tv"), services=["tv"]), "its services"),
    (b(services=["tv"]) | {"floor": "blocked"}, "no other bucket lifts the block"),
    (b(pack=True, auto=1, lasts="1 day", with_pack="b"), "bought only while it is alive"),
    (
        b(
            pack("a", auto=1, lasts="1 day", with_pack="b"),
            pack=True,
            auto=1,
            lasts="1 day",
            with_pack="a",
        ),
        "'a', can never be bought",
    ),
    (b(TOKEN | {"option": "nowhere"}, with_pack="a"), "'a', can never be bought"),
    (
        b(TOKEN | {"option": "on-q"}, with_pack="a") | empty_on("q") | {"plan_changes": False},
        "'a', can never be bought",
    ),
    (bank(bucket("a"), lasts="1 period"), "would end as they start"),
    (bank(bucket("a"), lasts="1 day"), "would end as they start"),
    (bank(bucket("a", lasts="1 week"), lasts="1 week"), "would end as they start"),
    (bank(bucket("a", lasts="1 day"), lasts="1 period") | {"period": "1 day"}, "would end as"),
    (bank(bucket("a"), size="0 B"), "its size is zero"),
    (bank(bucket("a", "0 B")), "'a' never has anything to leave"),
    (bank(bucket("a", option="o"), unless_option="o"), "no account has both"),
    (b(hours="01:00-05:00") | curfew(applies=NIGHT), "a limit of size zero blocks"),
    (b(rats=["5g"]) | curfew(rats=["lte", "5g"]), "a limit of size zero blocks"),
    (b(ENDLESS), "'a' comes first"),
    (b(ENDLESS | {"hours": NIGHT}, hours="00:00-06:00", weekdays=["mon"]), "'a' comes first"),
]

DRAWN = [
    b(option="on-q"),
    b() | empty_on("q"),
    b(size="0 B", size_per_sim="1 MB"),
    b(size="0 B", adjustment={"option": "o", "size": "1 GB"}),
    b(option="o", adjustment={"option": "o", "size": "0 B", "first_periods": 1}),
    b(bucket("a", with_pack="b"), size="0 B", pack=True, lasts="1 day"),
    b(
        pack("a", lasts="7 days", again="merge"),
        size="0 B",
        pack=True,
        lasts="9 days",
        again="merge",
    ),
    b(services=["tv"], zones=ZONES) | {"free_services": ["tv"]},
    b(services=["tv", "radio"]) | {"free_services": ["tv"]},
    b(bucket("a", service="tv", option="o"), services=["tv"]),
    b(pack("a"), services=["tv"]) | {"floor": "blocked"},
    b(pack=True, lasts="1 day", with_pack="b"),
    b(TOKEN | {"option": "on-q"}, with_pack="a") | empty_on("q"),
    bank(bucket("a"), lasts="1 week"),
    bank(bucket("a", lasts="1 day"), lasts="1 period"),
    b(hours="22:00-05:00") | curfew(applies=NIGHT),
    b() | curfew(option="o"),
    b() | curfew(per_sim=True),
    b(ENDLESS | {"hours": NIGHT}),
    b(ENDLESS | {"services": ["tv"]}),
    b(ENDLESS | {"option": "o"}),
    b(ENDLESS, zones=ZONES),
    b(ENDLESS, service="tv"),
]


@pytest.mark.parametrize(("offer", "cause"), IDLE, ids=[cause for _, cause in IDLE])
def test_the_cause_is_named(tmp_path, offer, cause):
    (warning,) = warnings_of_b(tmp_path, offer)
    assert cause in warning


@pytest.mark.parametrize("offer", DRAWN)
def test_a_bucket_that_has_a_use_is_left_alone(tmp_path, offer):
    assert warnings_of_b(tmp_path, offer) == []


def test_a_zone_without_countries(tmp_path):
    write_catalog(tmp_path, b(zones=["eu"]))
    (tmp_path / "zones.toml").write_text('home = [260]\nelsewhere = "world"\nroaming.eu = []')
    (warning,) = load_catalog(tmp_path).warnings
    assert warning.endswith("the zone 'eu' has no country")
