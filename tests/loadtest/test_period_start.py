"""The load test of a period's start runs at a small size, and has no result when it is wrong."""

import asyncio
import json
import time

import pytest
from support.fork_server import run_module

from enforcer.errors import EnforcerError
from loadtest.period_start import checking
from loadtest.period_start.checking import WrongRun
from loadtest.period_start.probes import Probes
from loadtest.period_start.radius import RadiusGateway

SIM = "48100000001"
FULL, LIMITED = RadiusGateway.full_rates, (1_000_000, 1_000_000)


def session_told(*rates):
    gateway = RadiusGateway([SIM], unit_bytes=1)
    for each in rates:
        gateway.hold(gateway.sessions[SIM], each)
    return gateway.sessions[SIM]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["radius", "diameter"])
def test_at_a_small_size(tmp_path, protocol):
    size = ["--sessions", "100", "--rate", "20", "--http-rate", "2"]
    done = run_module("loadtest.period_start", "--protocol", protocol, "--out", tmp_path, *size)
    assert done.returncode == 0, done.stderr
    runs = json.loads((tmp_path / "period_start.json").read_text())["runs"]
    assert list(runs) == [protocol]
    run = runs[protocol]
    assert run["lifts"]["sessions"] == 100
    assert run["pushes"] >= 100
    for kind in ("intake", "http"):
        assert run[kind]["answered"] == run[kind]["asked"] > 0
    assert run["asked_for"]["answered"] >= (100 if protocol == "diameter" else 0)


def test_a_wrong_speed_is_noticed_even_if_it_passes():
    checking.check_rates([session_told(LIMITED, FULL, FULL)], FULL, changes=2)
    with pytest.raises(WrongRun, match=r"is at \(1000000, 1000000\)"):
        checking.check_rates([session_told(LIMITED)], FULL, changes=2)
    with pytest.raises(WrongRun, match="changed speed 4 times"):
        checking.check_rates([session_told(LIMITED, FULL, LIMITED, FULL)], FULL, changes=2)


def test_an_early_lift_is_noticed():
    session = session_told(LIMITED, FULL)
    with pytest.raises(WrongRun, match="before its period ended"):
        checking.check_none_early([session], midnight=session.changed_at + 1)


def test_a_wrong_total_is_noticed():
    session = session_told()
    session.up, session.down = 4, 6
    line = {"account": SIM, "buckets": [{"used": 3}], "throttled": 2, "free": 0, "out_of_plan": 0}
    checking.check_totals([session], [line, line])
    with pytest.raises(WrongRun, match="charged 5, not 10 bytes"):
        checking.check_totals([session], [line])


async def test_a_refused_probe_is_noticed():
    async def refused():
        raise EnforcerError("no such SIM")

    probes = Probes("a report")
    probes.send(asyncio.sleep(0), time.perf_counter())
    probes.send(refused(), time.perf_counter())
    await probes.finish()
    assert (probes.figures(0)["asked"], probes.figures(0)["answered"]) == (2, 1)
    with pytest.raises(WrongRun, match="no such SIM"):
        checking.check_answered(probes)
