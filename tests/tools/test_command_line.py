import re
import signal
import subprocess

import httpx
import pytest
import typer
from support.stack import run_enforcer
from typer.testing import CliRunner

from enforcer.cli.main import app
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON, wait_for

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_flag_has_help(name):
    assert COMMANDS[name].help
    assert [each.name for each in COMMANDS[name].params if not each.help] == []
    result = CliRunner().invoke(app, [name, "--help"])
    assert result.exit_code == 0
    assert "Usage:" in result.output


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("im", "import"), ("import --dr", "--dry-run"), ("export --period pr", "previous")],
)
def test_bash_completes(typed, offered):
    environment = {
        "_ENFORCER_COMPLETE": "complete_bash",
        "COMP_WORDS": f"enforcer {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert run_enforcer(environment=environment).stdout.split() == [offered]


@pytest.mark.slow
def test_the_demo_shows_every_tier_and_stays_up_with_its_console():
    command = [*PYTHON, "-m", "enforcer", "demo", "--pace", "0", "--stay"]
    with subprocess.Popen(
        command, env=CHILD_ENVIRONMENT, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            story = ""
            while "Ctrl-C" not in story:
                story += (line := demo.stdout.readline())
                assert line, story
            for speed in ("5 Mb/s", "1 Mb/s", "512 kb/s", "32 kb/s", "unthrottled"):
                assert f"-> {speed}" in story
            url = re.search(r"http://\S+", story)[0]
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:
                assert "<title>Quota enforcer" in http.get("/").text
                reports = http.get("/v1/overview").json()["reports"]
                wait_for(lambda: http.get("/v1/overview").json()["reports"] != reports, "traffic")
        finally:
            demo.terminate()
        assert demo.wait(60) == 0


@pytest.mark.parametrize(
    ("interruption", "status"),
    [
        ("signal.raise_signal(signal.SIGINT)", -signal.SIGINT),
        ("Typer.__call__ = lambda *_, **__: signal.raise_signal(signal.SIGINT)", 130),
    ],
    ids=["while loading", "before the subcommand"],
)
def test_an_early_ctrl_c_prints_nothing(interruption, status):
    program = f"""
import runpy, signal, sys
from typer import Typer
signal.signal(signal.SIGINT, signal.default_int_handler)
def on_event(event, arguments):
    if event == "import" and arguments[0] == "enforcer.errors":
        {interruption}
sys.addaudithook(on_event)
runpy.run_module("enforcer", run_name="__main__")
"""
    done = subprocess.run([*PYTHON, "-c", program], capture_output=True, env=CHILD_ENVIRONMENT)
    assert (done.returncode, done.stderr) == (status, b"")
