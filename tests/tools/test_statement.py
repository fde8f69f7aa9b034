"""`enforcer status` in words."""

import msgspec
import pytest
from support.engine import GB, GERMANY, MAIN, POLAND, USA, opened, shipped_catalog
from support.examples import EXAMPLES, TUESDAY_NOON

from enforcer.catalog.loading import load_catalog
from enforcer.tools.statement import Statement
from enforcer.wire.plan_views import plan_view
from enforcer.wire.views import Status

CATALOG = load_catalog(EXAMPLES)
PLANS = [plan_view(plan) for plan in CATALOG.plans.values()]


def told(world, operator=CATALOG.operator, plans=PLANS):
    """Below the heading, without the bars and the alignment."""
    status = msgspec.convert(world.status(), Status)
    text = Statement(operator, world.engine.clock_ms).text(status, plans)
    return [
        " ".join(line.replace("█", "").replace("░", "").split()) for line in text.split("\n")[2:]
    ]


def example(plan, *packs):
    world = opened(plan, start=TUESDAY_NOON, catalog=CATALOG, activated="2025-01-01")
    for pack in packs:
        world.buy(pack)
    world.at("12:05")
    return world


@pytest.mark.parametrize(
    ("plan", "packs", "used_gb", "lines"),
    [
        (
            "daily-s",
            [],
            2,
            [
                "daily 1 GB of 1 GB",
                "starts afresh at 2025-06-11 00:00; 1 GB drawn in this period",
                "reserve 1 GB of 2 GB",
                "starts afresh at 2025-06-16 00:00; 1 GB drawn in this period",
            ],
        ),
        (
            "prepaid-passes",
            ["week-pass", "keeper"],
            1,
            [
                "day-pass none running",
                "week-pass 1 GB of 5 GB",
                "1 GB drawn in this period",
                "- 4 GB left of 5 GB until 2025-06-17 00:00",
                "keeper 0 B of 1 GB",
                "- 1 GB left of 1 GB with no end",
            ],
        ),
        (
            "monthly-recharge",
            ["recharge", "recharge"],
            0,
            [
                "recharge running",
                "- until 2025-07-10 00:00",
                "- queued from 2025-07-10 00:00 until 2025-08-10 00:00",
                "daily 0 B of 1 GB",
                "works while recharge runs; starts afresh at 2025-06-11 00:00",
            ],
        ),
        (
            "two-way",
            [],
            1,
            [
                "base 1 GB of 10 GB",
                "at full speed down and 10 Mb/s up",
                "slow 0 B of 2 GB",
                "at 1 Mb/s down and 256 kb/s up",
            ],
        ),
        (
            "auto-refill",
            [],
            12,
            ["base 10 GB of 10 GB", "refill 2 GB of 2 GB", "automatic purchases: 2"],
        ),
        (
            "family-s",
            [],
            10,
            [
                "base 10 GB of 50 GB",
                "personal limit off; 10 GB used",
                "counted per period for this SIM",
                "busy-day limit 10 GB of 10 GB",
                "counted per day for the whole pool; it slows to 5 Mb/s",
            ],
        ),
    ],
)
def test_each_kind_of_bucket_and_limit(plan, packs, used_gb, lines):
    world = example(plan, *packs)
    world.use(used_gb * GB)
    assert told(world) == lines


def test_money_has_its_currency_and_an_own_size_is_told_from_the_plans():
    world = example("spending-cap")
    world.do("set_limit", subscriber="48100000001", limit="cut-off", size=300_00)
    world.use(GB, plmn=USA)
    assert told(world)[2:4] == [
        "cut-off limit 400.00 zł of 300.00 zł",
        "counted per period for this SIM; in eu, world; it blocks; the plan has 250.00 zł",
    ]


def test_sizes_are_in_the_operators_units_even_if_the_plan_is_not_known():
    decimal = msgspec.structs.replace(CATALOG.operator, kilobyte=1000)
    assert told(example("always-capped"), decimal, []) == ["base 0 B of 5.37 GB"]


def test_shadow_mode_comes_first():
    status = msgspec.convert(example("always-capped").status() | {"shadow": True}, Status)
    assert Statement(CATALOG.operator, 0).text(status, PLANS).startswith("Shadow mode: no speed")


def test_goodwill_and_an_override():
    world = example("always-capped")
    world.do("grant_data", account="a", bytes=2 * GB, id="g1")
    world.do("set_override", subscriber=MAIN, speed="2 Mb/s", until="2025-06-12T10:00:00Z")
    lines = told(world)
    assert lines[0] == "goodwill 0 B of 2 GB"
    assert lines[-1] == "override 2 Mb/s until 2025-06-12 12:00"


def test_a_surcharge_builds_up_while_the_sim_is_abroad():
    plans = [plan_view(plan) for plan in shipped_catalog().plans.values()]
    world = opened("ja-50", activated="2024-01-01")
    world.use(world.cap()["size"] + GB, plmn=GERMANY)
    due = world.status()["period"]["surcharge_due"]
    owed = f"surcharge due {due // 100}.{due % 100:02} zł"
    assert told(world, plans=plans)[-2:] == [owed, "building up: the SIM is still abroad"]
    world.at("2025-06-02 09:00")
    world.use(1, plmn=POLAND)
    assert told(world, plans=plans)[-1] == owed
    world.at("2025-07-02 09:00")
    assert told(world, plans=plans)[-1] == f"last period {owed}"
