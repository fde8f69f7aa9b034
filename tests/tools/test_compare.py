import json
import shutil

import pytest
from support.offers import bucket, pack, write_catalog
from support.stack import GB, MB, SIM, SIM_2, SIM_3, opening, report, run_enforcer

from enforcer.catalog.loading import bundled_config, load_catalog
from enforcer.tools.comparing import compare
from enforcer.wire.values import read_time_ms

OLD = load_catalog(None)


def at(day, hour=0, month=1):
    return f"2025-{month:02}-{day:02}T{hour:02}:00:00Z"


@pytest.fixture
def edited(tmp_path):
    def edit(offer, *replacements):
        folder = shutil.copytree(bundled_config(), tmp_path / "new")
        path = folder / "offers" / f"{offer}.toml"
        text = path.read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new, 1)
        path.write_text(text)
        return folder

    return edit


def compared(lines, folder):
    return compare(map(json.dumps, lines), OLD, load_catalog(folder))


def family_traffic():
    """Totals in GB on the 10th, the 20th and the 30th, against 60 GB in the old catalogue."""
    totals = {SIM: (55, 65, 90), SIM_2: (10, 20, 65), SIM_3: (10, 20, 55)}
    lines = [opening(number, "family-example", [number], time=at(1)) for number in totals]
    for place, day in enumerate((10, 20, 30)):
        lines += [report(totals[n][place] * GB, n, time=at(day)) for n in totals]
    return [*lines, {"type": "status", "subscriber": SIM, "time": at(5, month=2)}]


@pytest.mark.parametrize(
    ("size", "changes", "hours"),
    [
        ("70 GB", {SIM: "later", SIM_2: "not_at_all"}, 47),
        ("50 GB", {SIM: "sooner", SIM_3: "newly"}, 621),
    ],
)
def test_who_is_throttled_when(edited, size, changes, hours):
    result = compared(family_traffic(), edited("family", ('"60 GB"', f'"{size}"')))
    assert {sim.subscriber: sim.change for sim in result.subscribers} == changes
    # January ends at 23:00 UTC on the 31st: 47 hours after the 30th, and 287 after the 20th.
    [plan] = result.plans
    assert (plan.hours_throttled.old, plan.hours_throttled.new) == (287 + 47, hours)
    assert plan.hours_throttled.change == hours - 334


def test_the_same_catalogue_changes_nothing():
    assert compared(family_traffic(), None).subscribers == []


def test_another_floor_is_a_change(edited):
    result = compared(family_traffic(), edited("family", ('"1 Mb/s"', '"2 Mb/s"')))
    assert [(sim.change, sim.new.tiers) for sim in result.subscribers] == 2 * [
        ("other_speed", ["2mbps"])
    ]


def test_hours_go_to_the_plan_of_the_moment():
    lines = [
        opening(plan="dwusim-70", time=at(1)),
        report(99 * GB, time=at(10)),
        {"type": "change_plan", "account": "a1", "plan": "dwusim-55", "time": at(10, 3)},
        {"type": "close_account", "account": "a1", "time": at(10, 8)},
        opening("other", "dwusim-55", [SIM_2], time=at(20)),
    ]
    hours = {plan.plan: plan.hours_throttled.old for plan in compared(lines, None).plans}
    assert hours == {"dwusim-70": 3, "dwusim-55": 5}


def test_surcharge_adds_up_over_periods(edited):
    lines = [opening(plan="ja-50", discount=100_000, time=at(1))]  # no fee, so no roaming cap
    lines += [report(m * 100 * MB, plmn="26201", time=at(10, month=m)) for m in (1, 2, 3, 4)]
    [plan] = compared(lines, edited("ja", ('"0.04 zł"', '"0.03 zł"'))).plans
    assert (plan.surcharge.old, plan.surcharge.new, plan.surcharge.change) == (1600, 1200, -400)


def test_the_command_prints_a_table_or_json_and_names_refused_lines(edited):
    arguments = ["compare", "-", "--with", edited("family", ('"60 GB"', '"70 GB"'))]
    text = "\n".join(map(json.dumps, family_traffic()))
    table = run_enforcer(*arguments, input=text)
    assert table.returncode == 0
    assert "1 later, 1 not at all" in table.stdout
    assert "334.00 -> 47.00 (-287.00)" in table.stdout

    flawed = run_enforcer(*arguments, "--json", input=text + "\n\nnonsense")
    assert flawed.returncode == 1
    assert "line 15: not JSON" in flawed.stderr
    assert json.loads(flawed.stdout)["plans"][0]["sims"]["later"] == 1


def offers_compared(tmp_path, lines, old, new, until):
    sides = {"old": old, "new": new}
    catalogs = [load_catalog(write_catalog(tmp_path / it, sides[it])) for it in sides]
    return compare(map(json.dumps, lines), *catalogs, read_time_ms(until))


def test_hours_follow_the_timers_between_reports(tmp_path):
    old = {"buckets": [bucket("daily", lasts="1 day")], "floor": "blocked"}
    new = old | {"floors": [{"speed": {"down": "full", "up": "1 Mb/s"}, "hours": "20:00-22:00"}]}
    lines = [opening(plan="p", time=at(1)), report(2 * GB, time=at(10, 11))]
    result = offers_compared(tmp_path, lines, old, new, at(20))
    [sim], [plan] = result.subscribers, result.plans
    assert (sim.change, sim.new.tiers) == ("other_speed", ["blocked", "unthrottled/1mbps"])
    assert (sim.old.hours_throttled, sim.new.hours_throttled) == (12, 12)
    assert (plan.hours_blocked.old, plan.hours_blocked.new) == (12, 10)


def test_a_sim_that_is_always_limited_is_seen_to_be_blocked_sooner(tmp_path):
    old, new = (
        {"buckets": [bucket("base", size, speed="10 Mb/s")], "floor": "blocked"}
        for size in ("2 GB", "1 GB")
    )
    lines = [opening(plan="p", time=at(1)), *(report(n * GB, time=at(10 + n)) for n in (1, 2))]
    [sim] = offers_compared(tmp_path, lines, old, new, at(13)).subscribers
    assert (sim.change, sim.old.hours_blocked, sim.new.hours_blocked) == ("other_speed", 24, 48)


def test_automatic_purchases_count_once_for_the_sim_that_made_them(tmp_path):
    old, new = (
        {"buckets": [pack("refill", size, auto=9)], "plans": {"p": {"additional_sims": 1}}}
        for size in ("2 GB", "1 GB")
    )
    lines = [opening("a", "p", [SIM, SIM_2], time=at(1)), report(4 * GB, SIM_2, time=at(2))]
    [sim] = offers_compared(tmp_path, lines, old, new, at(3)).subscribers
    assert (sim.subscriber, sim.change) == (SIM_2, "more_packs")
    folders = ["--catalog", tmp_path / "old", "--with", tmp_path / "new"]
    table = run_enforcer("compare", "-", *folders, input="\n".join(map(json.dumps, lines))).stdout
    for text in ("Automatic packs", "2 -> 4 (+2)", "never; packs: 4"):
        assert text in table
