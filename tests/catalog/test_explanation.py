"""`enforcer plans --explain`."""

import json
import re
import shutil
from datetime import date, timedelta
from pathlib import Path

import pytest
from msgspec import Struct
from support.command_line import enforcer
from support.engine import shipped_catalog
from support.offers import bucket, limit, pack, write_catalog
from support.random_offers import random_catalog

from enforcer.catalog.explanation.sections import explain
from enforcer.catalog.key_descriptions import DESCRIPTIONS
from enforcer.catalog.loading import load_catalog
from enforcer.catalog.terms import Plan
from enforcer.catalog.units import exact_size_text, parse_size
from enforcer.catalog.values import Lifetime, Mark
from enforcer.cli.catalog import plans
from enforcer.errors import EnforcerError

OTHER_WORDS = {
    **{"next-day": "at-once", "next-period": "at-once", "at-once": "next-day", "never": "at-once"},
    **{"plan-change": "main-number-ported", "downgrade": "plan-change", "queue": "merge"},
    **{"apart": "queue", "start": "end", "fri": "sat", "sun": "sat", "mon": "sat"},
}


@pytest.fixture
def every_key(tmp_path):
    shutil.copy(Path(__file__).with_name("every_key.toml"), write_catalog(tmp_path) / "offers")
    return load_catalog(tmp_path)


def said(catalog, name):
    plan = catalog.plans[name]
    explanation = explain(Plan(name, plan.offer, plan.destinations, plan.edition), catalog)
    return "\n".join(
        [explanation.title, *[it for each in explanation.sections for it in each.rules]]
    )


def tables_in(value):
    if isinstance(value, Struct):
        yield value
        value = [getattr(value, key) for key in value.__struct_fields__]
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from tables_in(item)


def altered(value):
    match value:
        case bool():
            return not value
        case int():
            return value + 1
        case str():
            return OTHER_WORDS.get(value, value + "x")
        case date():
            return value + timedelta(1)
        case Mark():
            return value._replace(number=value.number + 1)
        case Lifetime():
            return Lifetime(1, "week" if value.unit == "day" else "day")
        case tuple():
            return type(value)(value[0] + 1, *value[1:])
        case list() if value and not isinstance(value[0], Struct):
            return [altered(value[0]), *value[1:]]
        case list():
            return value[:-1]
        case dict():
            return dict([*value.items()][1:])
    return None


def test_every_key_of_the_schema_changes_the_explanation(every_key):
    """A new key needs words in `catalog/explanation/`, and a value in every_key.toml."""
    tables = [*tables_in(every_key.offers[0])]
    before, heard = [said(every_key, name) for name in every_key.plans], set()
    for table in tables:
        for key in table.__struct_fields__:
            if not (value := getattr(table, key)):
                continue
            setattr(table, key, altered(value))
            after = [said(every_key, name) for name in every_key.offers[0].plans]
            if after != before[-len(after) :]:
                heard.add((type(table), key))
            setattr(table, key, value)
    assert {type(table) for table in tables} == set(DESCRIPTIONS)
    assert {(kind, key) for kind in DESCRIPTIONS for key in kind.__struct_fields__} - heard == set()


@pytest.mark.parametrize(
    "words",
    [
        "base: 1500 MB each period. Its size is 6 GB while the option 'loyal' is on, in the "
        "account's first 6 periods. It works at 50 Mb/s, at home.",
        "night: 2.1 GB each week (Monday to Sunday). The account has it only while the option "
        "'loyal' is on and 'new' is off. It works at 5 Mb/s, in the zone 'world', on LTE, from "
        "23:00 to 07:00 the next day, starting on Friday, while a 'pass' pack is valid",
        "It is valid for 7 days, of which the day of purchase is the first.",
        "bought automatically by traffic that gets this far, up to 2 times a period.",
        "It is kept for 1 more period",
        "Data goes on at 1024 kb/s down and 256 kb/s up at home.",
        "The plan covers only the APNs 'internet' and 'plus', and never the service 'mms'.",
        "a cap of 1 GB a period at the full fee of 30.00 zł",
        "25.00 zł less while the option 'loyal' is on, so the cap is 0 B.",
        "When none of them holds, it is out of plan, at full speed.",
        "Once a SIM has used 99.00 zł in a day, it is held to 1 Mb/s.",
        "20 GB in the 3 whole days before the day on which its hours begin",
        "new: On unless chosen otherwise. No order turns it on. An order turns it off at once.",
    ],
)
def test_the_rules_are_said_with_their_own_figures(every_key, words):
    assert words in said(every_key, "full")


def test_what_a_plan_does_not_offer_is_left_out(every_key):
    assert "loyal" not in said(every_key, "bare")
    assert "night" not in said(every_key, "bare")
    assert "ipla" not in said(shipped_catalog(), "dwusim-55")


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        ({"limits": [limit("l", "0 B", rats=["5g"])]}, "a SIM is held to 1 Mb/s at home, on 5G."),
        ({"limits": [limit("l", None)]}, "The plan sets no size, so it only counts."),
        ({"buckets": [pack("b", lasts="1 month")]}, "same day of the month, 1 month later."),
        ({"buckets": [pack("b", lasts="forever")]}, "It never expires. Purchases add up."),
        ({"floors": [{"speed": "blocked"}]}, "\nData is blocked at home.\neu: "),
    ],
)
def test_special_cases(tmp_path, offer, words):
    catalog = load_catalog(write_catalog(tmp_path, {"buckets": [bucket("b")], **offer}))
    assert words in said(catalog, "p")


def test_any_plan_is_said_in_whole_sentences(tmp_path):
    for catalog in [shipped_catalog(), *[random_catalog(tmp_path, seed) for seed in range(12)]]:
        for name in catalog.plans:
            assert not re.search(r"None|  | [.,]|''|[\[{]", said(catalog, name))


@pytest.mark.parametrize("text", ["0 B", "1500 MB", "2.1 GB", "1000 GB", "1025 B", "1.25 TB"])
def test_a_size_is_not_rounded(text):
    assert exact_size_text(parse_size(text), 1024) == text


def test_the_command_prints_a_page_or_json_and_text_stays_text(tmp_path, capsys):
    write_catalog(tmp_path, {"title": "[red]\x1b[2J", "buckets": [bucket("b")]})
    status, page, _ = enforcer("plans", "--explain", "p", "--catalog", tmp_path)
    assert (status, page.splitlines()[0]) == (0, r"p, a plan of [red]\x1b[2J (offer 'test')")
    assert "\n 1. b: 1 GB each period." in page
    plans(tmp_path, as_json=True, plan="p")
    out = capsys.readouterr().out
    assert json.loads(out)["sections"][2]["rules"][0].startswith("b: 1 GB each period.")


@pytest.mark.parametrize(
    ("typed", "near"), [("JA50", "'ja-50'"), ("firma", "'firma-40', 'firma-50'")]
)
def test_an_unknown_plan_brings_near_names(typed, near):
    with pytest.raises(EnforcerError) as raised:
        plans(plan=typed)
    assert str(raised.value).startswith(f"no plan is called {typed!r} (did you mean {near}")
