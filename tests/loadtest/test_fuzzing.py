"""The fuzz targets hold without atheris, on their seeds and on a few changes to each."""

import random

import pytest

from loadtest.fuzzing.targets import NAMES, Target

MUTATIONS = 40


@pytest.mark.parametrize("name", NAMES)
def test_a_target_takes_its_seeds_and_withstands_changes_to_them(name):
    target, chance = Target(name), random.Random(1)
    seeds = target.seeds()
    assert [seed for seed in seeds if target.check(seed) is None] == []
    refused = []
    for _ in range(MUTATIONS):
        data = bytearray(chance.choice(seeds))
        at = chance.randrange(1, len(data))
        data[at : at + chance.choice([0, 1, 1, 4])] = chance.randbytes(chance.choice([0, 1, 1]))
        refused.append(target.check(bytes(data)) is None)
    assert set(refused) == {True, False}
