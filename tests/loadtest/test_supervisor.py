"""However a load test is ended, it leaves no process, no folder and no account."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from loadtest.processes import children_of
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON, wait_for

# A paused child, and a daemon whose parent has gone. Neither would act on SIGTERM.
STUBBORN_RUN = """
import os, signal, subprocess, sys, tempfile
from loadtest.supervisor import supervise
supervise()
tempfile.mkdtemp()
paused = subprocess.Popen(["sleep", "170"], start_new_session=True)
paused.send_signal(signal.SIGSTOP)
daemon = subprocess.check_output(["sh", "-c", "trap '' TERM; sleep 170 >&- & echo $!"])
print(os.getpid(), paused.pid, int(daemon), flush=True)
sys.exit(int(sys.stdin.readline()))
"""


@pytest.fixture
def temporary(tmp_path):
    (tmp_path / "tmp").mkdir()
    return tmp_path / "tmp"


@pytest.fixture
def start(tmp_path, temporary):
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            run = subprocess.Popen(
                [*PYTHON, *arguments],
                env=CHILD_ENVIRONMENT | {"TMPDIR": str(temporary)},
                cwd=tmp_path,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # under nohup
            )
            stack.enter_context(run)
            stack.callback(run.terminate)
            return run

        yield start


def descendants(pid):
    return [each for child in children_of(pid) for each in (child, *descendants(child))]


def alive(pids):
    return [pid for pid in pids if Path(f"/proc/{pid}").exists()]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_ends_paused_and_orphaned_processes(start, temporary, number):
    run = start("-c", STUBBORN_RUN)
    pids = [int(each) for each in run.stdout.readline().split()]
    assert len(alive(pids)) == 3
    os.kill(pids[0], signal.SIGSTOP)
    run.send_signal(number)
    assert run.wait(60) == -number
    assert (alive(pids), list(temporary.iterdir())) == ([], [])


@pytest.mark.parametrize(("status", "folders_kept"), [(0, 0), (3, 1)])
def test_a_run_that_ends_by_itself_keeps_its_status_and_on_failure_its_logs(
    start, temporary, status, folders_kept
):
    run = start("-c", STUBBORN_RUN)
    pids = [int(each) for each in run.communicate(b"%d\n" % status, 60)[0].split()]
    assert (run.returncode, len(pids), alive(pids)) == (status, 3, [])
    assert len(list(temporary.iterdir())) == folders_kept


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "loadtest --sims 300",
        "loadtest.diameter --sims 50",
        "loadtest.faults faults",
        "loadtest.importing --rows 2000",
        "loadtest.metrics_cost",
        "loadtest.period_start --sessions 50",
        "loadtest.radius --sims 300",
    ],
)
def test_each_load_test_is_supervised(start, temporary, command):
    run = start("-m", *command.split())
    wait_for(lambda: run.poll() or any(temporary.glob("*/**/process.log")), "a server", 150)
    wait_for(lambda: run.poll() or len(descendants(run.pid)) > 1, "its process")
    pids = descendants(run.pid)
    run.terminate()
    assert run.wait(60) == -signal.SIGTERM
    assert (alive(pids), list(temporary.iterdir())) == ([], [])


@pytest.mark.slow
def test_a_signal_ends_added_workers_and_oracles(start, temporary):
    run = start("-m", "loadtest", "--sims", "300", "--only", "workers", "--workers", "2")
    wait_for(lambda: run.poll() or any(temporary.glob("*/*/worker2/process.log")), "a worker", 150)
    pids = descendants(run.pid)
    run.terminate()
    assert run.wait(60) == -signal.SIGTERM
    assert (alive(pids), list(temporary.iterdir())) == ([], [])


@pytest.mark.slow
def test_a_stopped_run_closes_its_accounts_on_an_installation(start, api, broker):
    site = ["--url", api.worker.url, "--mqtt", broker.url]
    run = start("-m", "loadtest", "--sims", "5000", "--rate", "10", "--seconds", "170", *site)
    wait_for(lambda: api.http.get("/v1/usage").text, "the first accounts")
    run.terminate()
    assert run.wait(120) == -signal.SIGTERM
    lines = api.http.get("/v1/usage").text.splitlines()
    assert {json.loads(line).get("closed") for line in lines} == {True}
