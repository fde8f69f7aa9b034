"""config/offer.schema.json is current, takes what the loader takes, and refuses usual mistakes."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from support.offers import USUAL, bucket, limit, write_catalog
from support.random_offers import random_catalog

from enforcer.catalog.key_descriptions import DESCRIPTIONS
from enforcer.catalog.loading import bundled_config, load_catalog
from enforcer.cli.catalog import schema
from enforcer.errors import MistakesError

ROOT = Path(__file__).parents[2]
SHIPPED = (bundled_config() / "offer.schema.json").read_text(encoding="utf-8")
VALIDATOR = Draft7Validator(json.loads(SHIPPED))


def errors_in(path):
    """An editor sees a TOML date as text."""
    table = json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str))
    return [error.message for error in VALIDATOR.iter_errors(table)]


def test_the_shipped_schema_is_current(capsys):
    schema()
    assert capsys.readouterr().out == SHIPPED, "run: enforcer schema > config/offer.schema.json"
    Draft7Validator.check_schema(VALIDATOR.schema)
    for kind, descriptions in DESCRIPTIONS.items():
        assert set(descriptions) == set(kind.__struct_fields__)


def test_it_takes_every_valid_offer(tmp_path):
    for seed in range(8):
        random_catalog(tmp_path / str(seed), seed)
    folders = [ROOT / "config", ROOT / "examples", ROOT / "tests", ROOT / "loadtest", tmp_path]
    paths = [it for each in folders for it in each.rglob("offers/*.toml") if "bad" not in it.parts]
    assert len(paths) > 50
    for path in [*paths, Path(__file__).with_name("every_key.toml")]:
        assert errors_in(path) == [], path


def test_each_schema_line_leads_to_it():
    for path in [*ROOT.glob("config/offers/*.toml"), *ROOT.glob("examples/offers/*.toml")]:
        mark, target = path.read_text(encoding="utf-8").splitlines()[0].split()
        assert (mark, (path.parent / target).read_text(encoding="utf-8")) == ("#:schema", SHIPPED)


def b(**keys):
    return {"buckets": [bucket("b") | keys]}


def lim(**keys):
    return {"limits": [limit("l") | keys]}


def price(text):
    return lim(size=text, prices={"home": text})


def sized(text):
    return {"plans": {"p": {"sizes": {"b": text}}}}


def pair(down, up):
    return {"floor": {"down": down, "up": up}}


GOOD = [
    *[b(size=it) | sized(it) for it in ("5GB", " 5 GB ", "5\u00a0GB", "0.50 TB", "007 B", "1\tKB")],
    *[{"floor": it} for it in ("full", "blocked", "0.5Mb/s", " 1 Gb/s ", "010 b/s", "0.01 kb/s")],
    pair("full", "1Mb/s"),
    *[b(pack=True, lasts=it) for it in ("1 days", "2 day", "03weeks", " 1 month ", "forever")],
    *[{"period": it} for it in ("1 day", "030days", "299 days", "366 day")],
    *[b(hours=it) for it in ("00:00-23:59", " 23:00 - 07:00 ")],
    b(pack=True, lasts="2 days", alerts=["1%", " 100 % ", "080%", "0 B", "1.5GB", "1hour"]),
    *[price(it) for it in ("5zł", "0.10 zł", " 12.500 zł ")],
    lim(lasts="01 weeks"),
    b(service="tv", free_before="2021-01-01"),
    b(name="A.b_c+d-1", main_sim_only=False, again="apart"),
    {"apns": ["Internet.mnc001.mcc260.gprs"], "free_services": []},
]
BAD = [
    *[b(size=it) for it in (5, "5", "5 gb", "5 GiB", "1,5 GB", "-1 GB", "5 zł", "unlimited")],
    *[sized(it) for it in (5, "50", "5 Gb", "5 gb", "5 GiB", "5 kB", "1,5 GB", "5 Mb/s")],
    *[
        {"floor": it}
        for it in (0, "0 kb/s", "0.0Mb/s", "1 Mbps", "1 MB/s", "Blocked", {"up": "full"})
    ],
    *[pair("full", "blocked"), b(speed="blocked")],
    *[b(pack=True, lasts=it) for it in (7, "7", "0 days", "1 year", "1.5 days")],
    *[{"period": it} for it in (30, "0 days", "367 days", "1 month")],
    *[b(hours=it) for it in ("7:00-9:00", "18:00-24:00", "23:00–07:00", "23-07")],
    *[b(alerts=it) for it in ("80%", [80], ["0%"], ["101%"], ["2 days"])],
    *[b(weekdays=["monday"]), b(rats=["4g"]), b(zones="eu"), b(zones=[]), b(pack="yes")],
    *[b(name="two words"), b(name="free"), b(sise="1 GB"), b(auto=1), b(lost_on="downgrade")],
    *[lim(speed=None), lim(lasts="2 days"), lim(past_days=32), lim(name="roaming")],
    *[price("1,50 zł"), price("0.001 zł"), {"plans": {}}, {"plans": {"_s": {}}}, {"unit": None}],
    {"options": {"o": {"turns_on": "now", "turns_off": "never"}}},
]


def verdicts(folder, offer):
    write_catalog(folder, USUAL | b() | offer)
    try:
        is_loaded = load_catalog(folder) is not None
    except MistakesError:
        is_loaded = False
    return is_loaded, errors_in(folder / "offers/test.toml") == []


@pytest.mark.parametrize("offer", GOOD)
def test_both_take_each_spelling(tmp_path, offer):
    assert verdicts(tmp_path, offer) == (True, True)


@pytest.mark.parametrize("offer", BAD)
def test_both_refuse_a_usual_mistake(tmp_path, offer):
    assert verdicts(tmp_path, offer) == (False, False)
