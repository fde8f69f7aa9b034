"""The figures of the five offers, and that only the catalogue knows their names."""

import ast
import json
import re
from pathlib import Path

import pytest
from support.command_line import enforcer
from support.engine import GB, MAIN, opened, shipped_catalog

import enforcer as package

SLOW, LTE, FAST = 32_000, 512_000, 1_000_000
FIRMA, JA = {"promo": 15, "lte": 100}, {"lte": 100}
TOP = {"ipla": 5}
# plan: base in GB, the other buckets, additional SIMs, the floor on LTE
PLANS = {
    "firma-40": (20, FIRMA, 0, LTE),
    "firma-50": (35, FIRMA, 0, LTE),
    "firma-60": (55, FIRMA, 0, LTE),
    "firma-80": (85, FIRMA, 0, LTE),
    "ja-30": (30, {}, 0, SLOW),
    "ja-50": (50, JA, 0, LTE),
    "ja-80": (80, JA, 0, LTE),
    "ja-100": (100, JA, 0, LTE),
    "internet-xs": (50, {}, 0, FAST),
    "internet-s": (100, {}, 0, FAST),
    "internet-m": (150, {}, 0, FAST),
    "internet-l": (200, {}, 0, FAST),
    "internet-xl": (500, {}, 0, FAST),
    "internet-2xl": (700, {}, 0, FAST),
    "internet-3xl": (1000, {}, 0, FAST),
    "dwusim-55": (14, {}, 1, SLOW),
    "dwusim-70": (24, {}, 1, FAST),
    "dwusim-85": (30, TOP, 1, FAST),
    "trzysim-70": (21, {}, 2, SLOW),
    "trzysim-90": (36, {}, 2, FAST),
    "trzysim-110": (45, TOP, 2, FAST),
    "czterosim-85": (28, {}, 3, SLOW),
    "czterosim-110": (48, {}, 3, FAST),
    "czterosim-135": (60, TOP, 3, FAST),
    "pieciosim-100": (35, {}, 4, SLOW),
    "pieciosim-130": (60, {}, 4, FAST),
    "pieciosim-160": (75, TOP, 4, FAST),
    "family-example": (60, {}, 2, FAST),
}


@pytest.mark.parametrize("plan", PLANS)
def test_sizes_sims_floors_and_packs(plan):
    base, others, additional, floor = PLANS[plan]
    numbers = [str(int(MAIN) + n) for n in range(6)]
    world = opened(plan, numbers)
    assert sum(world.status(number)["sharing"] for number in numbers) == 1 + additional
    assert world.sizes() == {name: size * GB for name, size in {"base": base, **others}.items()}
    assert world.use((base + others.get("promo", 0) + others.get("lte", 0) - 1) * GB) == []
    assert world.use(GB)[0]["bps"] == floor
    world.use(0, rat="5g")
    assert world.status()["bps"] == (SLOW if floor == LTE else floor)
    for pack, size in [("extra-25gb", 25 * GB), ("extra-50gb", 50 * GB)]:
        world.buy(pack)
        assert (world.sizes()[pack], world.status()["bps"]) == (size, None)


def test_plans_lists_every_plan_on_a_line_under_its_offers_title():
    status, out, _ = enforcer("plans")
    assert status == 0
    for plan, (base, *_) in PLANS.items():
        assert re.search(rf"^\s*{plan} .*base {base} GB", out, re.MULTILINE), plan
    assert "Plus Internet, oferta łączona (2024)" in out
    assert out.count("illustrative") == 1


def test_plans_as_json():
    plans = {plan["name"]: plan for plan in json.loads(enforcer("plans", "--json")[1])}
    assert plans.keys() == PLANS.keys()
    assert [name for name, plan in plans.items() if plan["illustrative"]] == ["family-example"]
    assert plans["ja-30"]["options"] == {
        "roaming-limiter": False,
        "lte-unlimited": False,
        "e-invoice": False,
        "free-months": True,
    }


def test_check_counts_the_shipped_catalogue():
    line = f"ok: 5 offers, 28 plans, version {shipped_catalog().version}\n"
    assert enforcer("check") == (0, line, "")


def strings_in(path):
    """Without docstrings, which the program does not act on."""
    nodes = list(ast.walk(ast.parse(path.read_bytes())))
    unused = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant) and node not in unused]
    return {node.value for node in constants if isinstance(node.value, str)}


def test_no_offer_plan_option_or_pack_is_named_in_the_source():
    names = set()
    for offer in shipped_catalog().offers:
        names |= {offer.name, offer.title, *offer.plans, *offer.options, *offer.free_services}
        names |= {bucket.name for bucket in offer.buckets if bucket.pack}
    names.remove("internet")  # an offer, but also the APN of a report that names none
    # A name with a hyphen cannot be an ordinary word, so it counts inside a longer string too.
    coined = {name for name in names if "-" in name}
    sources = list(Path(package.__file__).parent.rglob("*.py"))
    assert len(sources) > 50
    found = [
        (path.name, text)
        for path in sources
        for text in strings_in(path)
        if text in names or coined.intersection(re.findall(r"[\w-]+", text))
    ]
    assert found == []
