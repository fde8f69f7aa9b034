"""A catalogue with a plan for each size of pool and one that follows the clock, and SIMs on it."""

import contextlib
import dataclasses
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from enforcer.catalog.days import to_date
from enforcer.catalog.loading import bundled_config, load_catalog
from loadtest.population import Member, Population
from loadtest.rig import Rig

TIMED_PLAN = "timed"
NIGHT_FROM_HOUR = 23  # it is over before the earliest stamp of our traffic

_GB_A_SIM = 50
_GB_A_DAY = 2
_FLEETS = """\
name = "fleet"
title = "Fleets of the load test"
unit = "100 KB"
floor = "1 Mb/s"
buckets = [{ name = "base" }]

[plans]
"""
_TIMED = f"""\
name = "timed"
title = "Night data, a daily allowance and rollover"
unit = "100 KB"
floor = "1 Mb/s"
plans.{TIMED_PLAN} = {{}}
buckets = [
  {{ name = "night", size = "5 GB", lasts = "1 day", hours = "{NIGHT_FROM_HOUR}:00-01:00" }},
  {{ name = "daily", size = "{_GB_A_DAY} GB", lasts = "1 day" }},
  {{ name = "saved", rollover_of = ["daily"], lasts = "7 days" }},
  {{ name = "base", size = "{_GB_A_SIM} GB" }},
]
"""


def plan_of_pool(pool: int) -> str:
    return f"fleet-{pool}"


def with_fleets(stack: contextlib.ExitStack, rig: Rig, pools: Iterable[int]) -> Rig:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    (folder / "offers").mkdir()
    for name in ("operator.toml", "zones.toml", "notices.toml"):
        shutil.copy(bundled_config() / name, folder)
    plans = (
        f'{plan_of_pool(n)} = {{ sizes.base = "{n * _GB_A_SIM} GB", additional_sims = {n - 1} }}\n'
        for n in pools
    )
    (folder / "offers/fleet.toml").write_text(_FLEETS + "".join(plans))
    (folder / "offers/timed.toml").write_text(_TIMED)
    return dataclasses.replace(rig, catalog=load_catalog(folder), catalog_folder=folder)


def with_timed_plan(stack: contextlib.ExitStack, rig: Rig) -> Rig:
    """Two days fill a rollover. A month of hours and midnights would take long to set up."""
    return with_fleets(stack, dataclasses.replace(rig, days_lived=2, against=None), [1])


def make_fleets(rig: Rig, plan: str, sims: int, first_number: int) -> Population:
    """The same SIMs with the same allowance each, whatever the size of their pools."""
    pool = rig.catalog.plans[plan].rule.additional_sims + 1
    numbers = [str(first_number + place) for place in range(sims)]
    common = {"type": "open_account", "plan": plan, "activated": str(to_date(rig.today - 400))}
    cycle_day = min(28, to_date(rig.today).day)  # so no period ends tonight
    openings = [
        {
            **common,
            "account": f"load-{numbers[at]}",
            "subscribers": numbers[at : at + pool],
            "cycle_day": cycle_day,
        }
        for at in range(0, sims, pool)
    ]
    share_bytes = (_GB_A_DAY if plan == TIMED_PLAN else _GB_A_SIM) * 1024**3
    return Population(openings, [Member(number, share_bytes) for number in numbers])
