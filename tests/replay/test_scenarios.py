"""Each scenarios/NAME.jsonl must give NAME.expected.jsonl, in order for each subscriber.

One with a `catalog` folder beside it is replayed with that catalogue.
"""

from pathlib import Path

import pytest
from support.engine import shipped_catalog
from support.scenarios import check_replay, cut_to

from enforcer.catalog.loading import load_catalog

FOLDER = Path(__file__).parent / "scenarios"
NAMES = sorted({str(it.relative_to(FOLDER)).split(".")[0] for it in FOLDER.rglob("*.jsonl")})


@pytest.mark.parametrize("name", NAMES)
def test_scenario(name):
    beside = (FOLDER / name).with_name("catalog")
    catalog = load_catalog(beside) if beside.is_dir() else shipped_catalog()
    check_replay(FOLDER / f"{name}.jsonl", catalog)


def test_the_comparison_keeps_every_difference_that_matters():
    expected = [{"a": [{"b": None}]}]
    assert cut_to([{"a": [{"b": None, "more": 1}]}], expected) == expected
    for wrong in ([], expected * 2, [{"a": [{}]}], [{"a": [{"b": 0}]}], [{"a": [{"b": None}] * 2}]):
        assert cut_to(wrong, expected) != expected
    assert len(NAMES) >= 35
