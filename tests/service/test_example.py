"""The policy gateway of the docs works as printed."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

from paho.mqtt import publish
from support.stack import GB, SIM, opening

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "policy_gateway.py"


def decision(version, bps, until=None):
    return json.dumps({"subscriber": SIM, "version": version, "bps": bps, "until": until})


def test_it_applies_a_retained_decision_and_the_next(api, broker, gateway):
    api.command(opening(used={"base": 50 * GB}))
    gateway.wait_for_tier("1mbps")
    command = [sys.executable, EXAMPLE, "127.0.0.1", str(broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            assert example.stdout.readline() == f"{SIM} 1000000 bit/s\n"
            api.command({"type": "buy_pack", "account": "a1", "pack": "extra-25gb", "id": "p"})
            assert example.stdout.readline() == f"{SIM} unthrottled\n"
        finally:
            example.kill()


def test_it_outlasts_a_restart_of_the_broker(broker):
    def retain(payload):
        publish.single(f"quota/decisions/{SIM}", payload, 1, True, "127.0.0.1", broker.port)

    retain(decision(1, 32_000))
    command = [sys.executable, EXAMPLE, "127.0.0.1", str(broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            assert example.stdout.readline() == f"{SIM} 32000 bit/s\n"
            broker.stop()
            broker.start()
            retain(decision(2, None))
            assert example.stdout.readline() == f"{SIM} unthrottled\n"
        finally:
            example.kill()


async def test_an_erasure_lifts_the_limit_and_stops_its_timer(capsys):
    example = runpy.run_path(str(EXAMPLE))
    example["apply"](SIM, decision(1, 32_000, "2999-01-01T00:00:00Z").encode())
    timer = example["expiries"][SIM]
    example["apply"](SIM, b"")
    assert capsys.readouterr().out == f"{SIM} 32000 bit/s\n{SIM} unthrottled\n"
    assert timer.cancelled()
    assert not example["expiries"]
