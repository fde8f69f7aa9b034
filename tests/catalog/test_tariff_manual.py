"""docs/tariffs.md keeps up with the schema, and its example works."""

import re
import shutil
from pathlib import Path

from msgspec import Struct
from support.engine import told

from enforcer.catalog import schema
from enforcer.catalog.explanation.sections import explain
from enforcer.catalog.loading import bundled_config, load_catalog
from enforcer.replay import Replay

MANUAL = (Path(__file__).parents[2] / "docs/tariffs.md").read_text(encoding="utf-8")


def test_every_key_is_described():
    tables = [each for each in vars(schema).values() if isinstance(each, type(Struct))]
    keys = {key for table in tables for key in table.__struct_fields__}
    quoted = " ".join(re.findall(r"`([^`\n]+)`", MANUAL))
    assert "speed_past_cap" in keys
    assert keys - set(re.findall(r"\w+", quoted)) == set()


def test_the_example_offer_slows_the_example_traffic(tmp_path):
    folder = shutil.copytree(bundled_config(), tmp_path / "my-catalog")
    (folder / "offers/weekend.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
    lines = [line for line in MANUAL.splitlines() if line.startswith("{")]
    assert told(Replay(load_catalog(folder)).run(lines)) == ["256kbps", "throttled"]


def test_the_quoted_explanation_is_that_of_the_example_offer(tmp_path):
    folder = shutil.copytree(bundled_config(), tmp_path / "my-catalog")
    (folder / "offers/weekend.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
    catalog = load_catalog(folder)
    first = explain(catalog.plans["weekend-s"], catalog).sections[2].rules[0]
    assert f"``` 1. {first} ```" in " ".join(MANUAL.split())
