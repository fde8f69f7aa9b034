"""The table in a real kernel. These run in a namespace, as a program of their own."""

import subprocess
from pathlib import Path

import pytest
from support.router_site import router_namespace

from loadtest.servers import CHILD_ENVIRONMENT, PYTHON


@pytest.mark.slow
@pytest.mark.parametrize(
    "check", ["every_step", "too_large_for_one_transaction", "limits_come_back"]
)
def test_in_the_kernel(check):
    with router_namespace() as router:
        program = Path(__file__).parent.parent / "support/table_checks.py"
        command = [*router.enter, *PYTHON, program, check]
        done = subprocess.run(command, env=CHILD_ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
