"""A replay file against the output that is expected of it."""

import json

from enforcer.replay import Replay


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


def check_replay(path, catalog):
    """NAME.jsonl must give NAME.expected.jsonl, in order for each subscriber."""
    expected = path.with_suffix(".expected.jsonl").read_text(encoding="utf-8").splitlines()
    expected = in_order(map(json.loads, expected))
    actual = in_order(Replay(catalog).run(path.read_text(encoding="utf-8").splitlines()))
    for line in expected:
        line.pop("version", None)  # only its rising is promised
    assert cut_to(actual, expected) == expected
    assert ["up_bps" in line for line in actual] == ["up_bps" in line for line in expected]
    versions = [(line["subscriber"], line["version"]) for line in actual if "version" in line]
    assert versions == sorted(set(versions))
