"""Each scenarios/NAME.jsonl must give NAME.expected.jsonl, in order for each subscriber.

One with a `catalog` folder beside it is replayed with that catalogue.
"""

import json
from pathlib import Path

import pytest
from support.engine import shipped_catalog

from enforcer.catalog.loading import load_catalog
from enforcer.replay import Replay

FOLDER = Path(__file__).parent / "scenarios"
NAMES = sorted({str(it.relative_to(FOLDER)).split(".")[0] for it in FOLDER.rglob("*.jsonl")})


def lines_of(file):
    return (FOLDER / file).read_text(encoding="utf-8").splitlines()


def in_order(lines):
    """The sort is stable, so only the order between subscribers is given up."""
    return sorted(lines, key=lambda line: line.get("subscriber", ""))


def cut_to(actual, expected):
    """`actual` without the fields that `expected` does not mention."""
    if isinstance(actual, dict) and isinstance(expected, dict):
        return {key: cut_to(actual[key], expected[key]) for key in expected if key in actual}
    if isinstance(actual, list) and isinstance(expected, list):
        return [*map(cut_to, actual, expected), *actual[len(expected) :]]
    return actual


@pytest.mark.parametrize("name", NAMES)
def test_scenario(name):
    expected = in_order(map(json.loads, lines_of(f"{name}.expected.jsonl")))
    beside = (FOLDER / name).with_name("catalog")
    catalog = load_catalog(beside) if beside.is_dir() else shipped_catalog()
    actual = in_order(Replay(catalog).run(lines_of(f"{name}.jsonl")))
    for line in expected:
        line.pop("version", None)  # only its rising is promised
    assert cut_to(actual, expected) == expected
    assert ["up_bps" in line for line in actual] == ["up_bps" in line for line in expected]
    versions = [(line["subscriber"], line["version"]) for line in actual if "version" in line]
    assert versions == sorted(set(versions))


def test_the_comparison_keeps_every_difference_that_matters():
    expected = [{"a": [{"b": None}]}]
    assert cut_to([{"a": [{"b": None, "more": 1}]}], expected) == expected
    for wrong in ([], expected * 2, [{"a": [{}]}], [{"a": [{"b": 0}]}], [{"a": [{"b": None}] * 2}]):
        assert cut_to(wrong, expected) != expected
    assert len(NAMES) >= 35
