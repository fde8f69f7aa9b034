"""Short runs of `python -m loadtest.faults faults`. Each raises if anything differs from replay."""

import pytest
from support.old_release import unpack

from loadtest.faults.run import Plan, fault_run
from loadtest.faults.sabotage import Sabotage
from loadtest.faults.stores import Layout
from loadtest.faults.watching import Broken

pytestmark = pytest.mark.slow


def play(folder, faults, **plan):
    results = fault_run(folder, Plan(len(faults), only=faults, long_share=0, **plan), print)
    assert results["longest_recovery_seconds"].keys() == set(faults)
    return results


def test_nothing_is_lost_on_any_protocol(tmp_path):
    faults = ["worker: clock ahead", "redis: dies of a full disk"]
    results = play(tmp_path, faults, accounts=4, rate=2)
    for kind in ("mqtt", "radius", "gx", "gy"):
        assert results[f"{kind}_reports"] > 0
    for count in ("coa", "gx_pushes", "gx_speed_pushes", "gy_pushes", "sy_pushes", "commands"):
        assert results[count] > 0


def test_an_upgrade_under_load_and_then_a_failover_under_sentinel(tmp_path, tmp_path_factory):
    old_build = unpack(tmp_path_factory.mktemp("old"))
    small = {"accounts": 2, "rate": 2, "drills": ()}
    play(tmp_path, ["redis: failover"], layout=Layout.SENTINEL, old_build=old_build, **small)


def test_a_cluster_with_tls(tmp_path):
    small = {"accounts": 2, "rate": 2, "drills": ()}
    play(tmp_path, ["redis: failover"], layout=Layout.CLUSTER, tls=True, **small)


@pytest.mark.parametrize(
    ("drill", "differences"),
    [
        ("turns", {Sabotage.NO_COMPARE_AND_SET: ["witness-turns: .* used is"]}),
        ("repeats", {Sabotage.CHARGED_REPEAT: ["witness-repeats: .* used is"]}),
        (
            "pushes",
            {
                Sabotage.DROPPED_DECISION: ["the policy layer holds"],
                Sabotage.DROPPED_COA: ["session radius;"],
                Sabotage.DROPPED_REAUTH: [
                    f"session {it};" for it in ("gx", "gx_speed", "gy", "sy")
                ],
            },
        ),
        (
            "crash",
            {
                Sabotage.EARLY_ACKNOWLEDGE: ["witness-mqtt: .* used is 0"],
                Sabotage.EARLY_RADIUS_ANSWER: ["witness-radius: .* used is 0"],
                Sabotage.EARLY_DIAMETER_ANSWER: [
                    f"witness-{it}: .* used is 0" for it in ("gx", "gy")
                ],
            },
        ),
    ],
)
def test_a_drill_notices_each_broken_safeguard(tmp_path, drill, differences):
    plan = Plan(0, accounts=0, sabotages=list(differences), drills=[drill], patience_seconds=2)
    with pytest.raises(Broken, match="differs from the replay") as failure:
        fault_run(tmp_path, plan, print)
    for patterns in differences.values():
        for pattern in patterns:
            failure.match(pattern)
    assert list(tmp_path.glob("replays/witness-*.jsonl"))
