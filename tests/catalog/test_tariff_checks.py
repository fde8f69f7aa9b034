"""What `check` says of conditions, lots, limits and alerts."""

import re

import pytest
from support.command_line import enforcer
from support.engine import shipped_catalog
from support.offers import bucket, limit, pack, write_catalog
from support.random_offers import ROAMING

from enforcer.catalog.loading import load_catalog
from enforcer.errors import MistakesError

BASE = bucket("base")
ROAMS = {"roaming": ROAMING, "plans": {"p": {"fee": "1 zł"}}}
PRICED = {"size": "9 zł", "prices": {"home": "1 zł"}}
ZONES = ["home", "eu", "world"]
PREPAID = {"floor": "blocked"}
STOP = {"speed": "blocked", "zones": ["eu", "world"]}


def b(**keys):
    return {"buckets": [BASE, bucket("b") | keys]}


def bank(**keys):
    return b(**{"rollover_of": ["base"], "lasts": "forever", **keys})


def lim(**keys):
    return {"limits": [limit("l") | keys]}


def plan(**keys):
    return {"plans": {"p": keys}}


MISTAKES = [
    ({"floor": {"down": "1 Mb/s", "up": "2 Mb/s"}}, "floor: up must be no faster"),
    ({"floor": {"down": "1 Mb/s", "up": "full"}}, "floor: up must be no faster"),
    ({"floor": {"down": "1 Mb/s"}}, "floor: a pair of speeds has the keys"),
    ({"floor": {"down": "full", "up": "blocked"}}, 'floor: "blocked" holds in both'),
    ({"floor": "stop"}, 'floor: expected text such as "512 kb/s", "full" or "blocked"'),
    (b(speed="blocked"), "buckets.b.speed: only a floor or a limit"),
    (plan(speeds={"base": "blocked"}), "plans.p.speeds.base: only a floor or a limit"),
    (ROAMS | {"roaming": ROAMING | {"speed_past_cap": "blocked"}}, "roaming.speed_past_cap: only"),
    (b(hours="07:00-07:00"), "buckets.b.hours: the start and the end must differ"),
    (b(hours="18:00-24:00"), "buckets.b.hours: expected a span"),
    (b(weekdays=["monday"]), "buckets.b.weekdays[1]: expected one of"),
    (b(weekdays=[]), "buckets.b.weekdays: empty"),
    (b(zones=[]), "buckets.b.zones: empty"),
    (b(zones=["mars"]), "buckets.b.zones: no zone is called"),
    (b(zones=["eu"]) | ROAMS, "buckets.b.zones: only a limit may name 'eu'"),
    ({"floors": [{"speed": "full", "zones": ["eu"]}]} | ROAMS, "floors[1].zones: only a limit"),
    ({"floors": [{"speed": "full", "services": ["tv"]}]}, "floors[1].services: unknown key"),
    (b(pack=True, with_pack="b"), "buckets.b.with_pack: no pack with a life of its own"),
    (bank(with_pack="b"), "buckets.b.with_pack: no pack with a life of its own"),
    (b(services=[]), "buckets.b.services: empty"),
    (b(services=["tv"], speed="1 Mb/s"), "buckets.b.speed: a bucket for some services"),
    (b(services=["tv"]) | plan(speeds={"b": "1 Mb/s"}), "plans.p.speeds.b: a service's bucket"),
    (b(service="tv", hours="01:00-02:00"), "buckets.b.hours: a service's bucket cannot"),
    ({"buckets": [BASE | {"lasts": "1 day"}]} | ROAMS, "buckets.base.lasts: the bucket of [roam"),
    (b(lasts="2 days"), "buckets.b.lasts: a bucket that is no pack or rollover lasts"),
    (b(lasts="1 day", prorated=True), "buckets.b.lasts: a prorated bucket"),
    (b(lasts="1 day", contract_months=24), "buckets.b.lasts: a bucket with contract_months"),
    (b(pack=True, lasts="0 days"), "buckets.b.lasts: expected 1 to"),
    (b(pack=True, lasts="1 year"), "buckets.b.lasts: expected text such as"),
    ({"period": "367 days"}, "period: expected 1 to 366 days"),
    ({"period": "4 weeks"}, "period: expected 1 to 366 days"),
    (b(pack=True, again="queue"), "buckets.b.again: needs a pack"),
    (b(pack=True, lasts="forever", again="merge"), "buckets.b.again: needs a pack"),
    (bank(lasts="2 days", again="merge"), "buckets.b.again: needs a pack"),
    (b(pack=True, lasts="1 day", auto=1, again="queue"), "buckets.b.again: an automatic pack"),
    (b(auto=1), "buckets.b.auto: needs pack"),
    (b(pack=True, auto=0), "buckets.b.auto: Expected `int` >= 1"),
    (b(pack=True, lasts="1 day", auto=17), "buckets.b.auto: at most 16"),
    (b(pack=True, auto=1, size="0 B"), "buckets.b.size: an automatic pack needs"),
    (b(pack=True, auto=1) | plan(sizes={"b": "0 B"}), "plans.p.sizes.b: an automatic pack"),
    (bank(lasts=None), "buckets.b.lasts: missing"),
    (bank(lasts="17 days"), "buckets.b.lasts: expected up to 16"),
    (bank(lasts="1 month"), "buckets.b.lasts: expected up to 16"),
    (bank(pack=True), "buckets.b.rollover_of: a rollover cannot have pack"),
    (bank(rollover_of=[]), "buckets.b.rollover_of: empty"),
    (bank(rollover_of=["bse"]), "buckets.b.rollover_of: no bucket is called 'bse'"),
    (bank(rollover_of=["b"]), "buckets.b.rollover_of: 'b' is neither"),
    (bank(rollover_of=["base", "base"]), "buckets.base: it is named twice"),
    (b(lost_on="downgrade"), "buckets.b.lost_on: needs rollover_of"),
    (b(size_per_sim="1 MB", lasts="1 day"), "buckets.b.size_per_sim: needs a plain"),
    (b(size_per_sim="1 MB", prorated=True), "buckets.b.size_per_sim: needs a plain"),
    (b(size_per_sim="1 MB", pack=True), "buckets.b.size_per_sim: needs a plain"),
    (b(alerts=["0%"]), "buckets.b.alerts[1]: a share is from"),
    (b(alerts=["101%"]), "buckets.b.alerts[1]: a share is from"),
    (b(alerts=["2 days"]), "buckets.b.alerts[1]: expected a mark"),
    (b(alerts=["2 hours"]), "buckets.b.alerts: a mark in hours needs"),
    (bank(alerts=["2 hours", "1 hour"]), "buckets.b.alerts: only one mark"),
    (lim(speed=None), "limits.l.speed: missing"),
    (lim(name="base"), "limits.base: a limit's name differs"),
    (lim(name="roaming"), "limits.roaming: a limit's name differs"),
    ({"limits": [limit("l")] * 2}, "limits.l: two limits"),
    (lim(counts=[]), "limits.l.counts: empty"),
    (lim(counts=["too_old"]), "limits.l.counts: no bucket or total"),
    (lim(unless_option="o"), "limits.l.unless_option: no option"),
    (lim(lasts="2 days"), "limits.l.lasts: a limit lasts"),
    (lim(past_days=32), "limits.l.past_days: Expected `int` <= 31"),
    (lim(past_days=2, lasts="1 day"), "limits.l: only one of lasts and past_days"),
    (lim(past_days=2, alerts=["50%"]), "limits.l.alerts: a limit with past_days"),
    (lim(alerts=["2 hours"]), "limits.l.alerts: a limit has no marks in hours"),
    (lim(size="9 zł"), "limits.l.size: a size in money needs"),
    (lim(**PRICED) | plan(sizes={"l": "1 GB"}), "plans.p.sizes.l: the limit has prices"),
    (lim(**PRICED, zones=["home", "eu"]), "limits.l.prices.eu: missing"),
    (lim(size=None, prices={"home": "1 zł", "eu": "1 zł"}), "limits.l.prices.eu: this is not"),
    (lim(**PRICED, alerts=["1 MB"]), "limits.l.alerts: the marks of a limit with prices"),
    (plan(sizes={"base": "9 zł"}), "plans.p.sizes.base: a bucket's size is in bytes"),
    ({"notices": {"en": {"blocked": "$speed"}}}, "notices.en.blocked: no placeholder"),
]


def written(folder, offer):
    return write_catalog(folder, {"buckets": [BASE], **offer})


@pytest.mark.parametrize(("offer", "expected"), MISTAKES, ids=[each for _, each in MISTAKES])
def test_what_is_forbidden_is_named(tmp_path, offer, expected):
    with pytest.raises(MistakesError) as raised:
        load_catalog(written(tmp_path, offer))
    (mistake,) = raised.value.mistakes
    assert mistake.startswith(f"{tmp_path}/offers/test.toml: {expected}")


@pytest.mark.parametrize(
    ("offer", "kind"),
    [
        ({"floor": "blocked"}, "blocked"),
        (lim(speed="blocked"), "blocked"),
        (lim(speed="blocked", size="0 B"), None),
        (lim(alerts=["5%"]), "alert"),
        (lim(alerts=["5%"]) | {"notices": {"en": {"alert": "!"}, "pl": {"alert": "!"}}}, None),
        ({"buckets": [pack("refill", auto=1)]}, "pack_added"),
    ],
)
def test_a_text_is_needed_only_if_an_offer_can_raise_it(tmp_path, offer, kind):
    path = written(tmp_path, offer) / "notices.toml"
    old = re.sub(r"(?m)^(blocked|alert|pack_added) = .*$", "", path.read_text(encoding="utf-8"))
    path.write_text(old, encoding="utf-8")
    mistakes = []
    try:
        load_catalog(tmp_path)
    except MistakesError as error:
        mistakes = error.mistakes
    cause = "missing, and the offer 'test' can raise it"
    assert mistakes == [f"{path}: languages.{it}.{kind}: {cause}" for it in ("pl", "en") if kind]


@pytest.mark.parametrize(
    ("offer", "keys"),
    [
        ({"floor": "blocked"}, ["floor"]),
        ({"floor": "blocked", "floors": [{"speed": "blocked", "zones": ZONES}]}, []),
        (lim(speed="blocked", per_sim=True), ["limits.l.zones", "limits.l.counts"]),
        (lim(speed="blocked", per_sim=True, zones=ZONES, counts=["base", "out_of_plan"]), []),
        (b(pack=True, auto=100), ["buckets.b.auto"]),
        (b(pack=True, auto=3), []),
        ({"floors": [{"speed": "blocked"}]}, ["floors[1]"]),
        (plan(floor="blocked"), ["plans.p.floor"]),
        (PREPAID | {"floors": [STOP | {"hours": "07:00-23:00"}]}, ["floor"]),
        (PREPAID | {"floors": [STOP | {"rats": ["lte"]}]}, ["floor"]),
        (PREPAID | {"floors": [STOP | {"hours": it} for it in ("07:00-23:00", "23:00-07:00")]}, []),
        (PREPAID | lim(size="0 B", **STOP), []),
        (PREPAID | ROAMS | {"floors": [STOP | {"zones": ["world"]}]}, []),
        (lim(speed="blocked") | {"floors": [STOP]}, []),
        (lim(speed="blocked") | {"floors": [STOP]} | b(zones=["eu"]), ["limits.l.zones"]),
        (lim(**STOP), []),
        ({"apns": ["a"], "excluded_apns": ["A"]}, ["apns"]),
        ({"notices": {"eng": {"alert": "!"}}}, ["notices.eng"]),
    ],
)
def test_traps_are_warned_of(tmp_path, offer, keys):
    warnings = load_catalog(written(tmp_path, offer)).warnings
    assert [each.split(": ")[1] for each in warnings] == keys


def test_check_prints_a_warning_and_passes_and_the_shipped_offers_have_none(tmp_path):
    status, out, err = enforcer("check", written(tmp_path, {"floor": "blocked"}))
    assert (status, out[:3]) == (0, "ok:")
    assert err.startswith(f"warning: {tmp_path}/offers/test.toml: floor: the block holds at home")
    assert shipped_catalog().warnings == []
