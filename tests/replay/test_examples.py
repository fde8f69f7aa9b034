"""The example offers do what their replays expect, and the cookbook shows them as they are."""

import re
from pathlib import Path

import pytest
from support.scenarios import check_replay

from enforcer.catalog.loading import load_catalog

ROOT = Path(__file__).parents[2]
CATALOG = load_catalog(ROOT / "examples")
COOKBOOK = (ROOT / "docs/cookbook.md").read_text(encoding="utf-8")
NAMES = [offer.name for offer in CATALOG.offers]


@pytest.mark.parametrize("name", NAMES)
def test_an_example_gives_its_expected_output(name):
    check_replay(ROOT / f"examples/replays/{name}.jsonl", CATALOG)


def test_no_example_draws_a_warning():
    assert CATALOG.warnings == []


def test_the_cookbook_quotes_each_example_word_for_word():
    quotes = re.findall(r"examples/offers/([\w-]+)\.toml\)[^#]*?```toml\n(.*?)```", COOKBOOK, re.S)
    assert sorted(name for name, _ in quotes) == sorted(NAMES)
    for name, quote in quotes:
        assert quote in (ROOT / f"examples/offers/{name}.toml").read_text(encoding="utf-8")
