"""The policy gateway of the docs works as printed."""

import subprocess
import sys
from pathlib import Path

from support.stack import GB, SIM, opening

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "policy_gateway.py"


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
