"""A reader types the README's commands and then every page's, as written, against one service.

The pages say what to do in words that a reader sees too:

    # Needs …                        as a block's first line: the block is left out
    # → text                         the command before it prints this; … stands for any text
    # keeps running                  the command gets a terminal of its own
    # stop the running service first  the same, in the service's place
    Save this as `FILE`              before a block: it is written to that file
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pytest
from support import manual
from support.terminal import Terminal

from loadtest.servers import CHILD_ENVIRONMENT

# A report is rated a moment after it was sent, so these may be asked again.
QUESTION = re.compile(r"enforcer (status|account|usage|list|history|rejected|doctor)\b")
PATIENCE_SECONDS = 60


class Reader:
    def __init__(self, terminal, checkout):
        self.terminal, self.checkout, self.service = terminal, checkout, None

    def faults_on(self, page):
        return [fault for block in manual.blocks(page) for fault in self.faults_in(block)]

    def faults_in(self, block):
        if block.saved_as:
            (self.checkout / block.saved_as).write_text(block.text, encoding="utf-8")
        elif block.runs:
            for command in manual.commands(block):
                fault, output = self.type(command)
                if fault:
                    yield f"{block.place}: {fault}\n$ {command}{output}"

    def type(self, command):
        if command.startswith("make "):
            return self.make(command.partition("#")[0].strip())
        if "# stop the running service first" in command:
            assert self.terminal.stop(self.service) == 0
            return self.leave_running(command)
        if "# keeps running" in command:
            return self.leave_running(command)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            status, output = self.terminal.run(command)
            unmet = manual.unmet_claims(command, output)
            is_question = status == 0 and QUESTION.match(command)
            may_come = unmet and (is_question or command.startswith("mosquitto_sub"))
            if not may_come or time.monotonic() > deadline:
                break
            time.sleep(2)
        found_trouble = command.startswith("enforcer doctor") and "WRONG" in output
        if (status and not found_trouble) or '"ok":false' in output:
            return f"refused, with exit status {status}", output
        return unmet and f"it did not print {unmet}", output

    def leave_running(self, command):
        assert "# →" in command, f"say what it prints once it is ready: {command}"
        pid, log = self.terminal.start(command)
        if command.startswith("enforcer serve"):
            self.service = pid
        deadline = time.monotonic() + PATIENCE_SECONDS
        while unmet := manual.unmet_claims(command, output := manual.read(log)):
            if not self.terminal.is_running(pid) or time.monotonic() > deadline:
                break
            time.sleep(0.1)
        return unmet and f"it did not print {unmet}", output

    def make(self, command):
        """The suite can neither download nor run itself, so it only installs the launcher."""
        status, plan = self.terminal.run(f"{command} --dry-run")
        if not status and "scripts/enforcer" in plan:
            status, plan = self.terminal.run("make launcher PIP=true")
        return status and f"exit status {status}", plan


@pytest.fixture
def checkout(tmp_path):
    """As after a clone and pip's part of the install, with no `enforcer` command yet."""
    folder = tmp_path / "checkout"
    for name in ("config", "deploy", "docs", "examples", "scripts"):
        shutil.copytree(manual.ROOT / name, folder / name)
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(manual.ROOT / name, folder)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / ".venv"], check=True)
    [packages] = folder.glob(".venv/lib/*/site-packages")
    ours = [CHILD_ENVIRONMENT["PYTHONPATH"], sysconfig.get_path("purelib")]
    (packages / "installed.pth").write_text("\n".join(ours) + "\n")
    for program in Path(sysconfig.get_path("scripts")).glob("*-server"):  # the embedded ones
        (folder / ".venv/bin" / program.name).symlink_to(program)
    return folder


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_reader_who_follows_every_page_is_never_refused(checkout, tmp_path):
    path = [each for each in os.get_exec_path() if not shutil.which("enforcer", path=each)]
    environment = {"PATH": os.pathsep.join(path), "HOME": str(tmp_path), "LANG": "C.UTF-8"}
    with Terminal(checkout, tmp_path, environment) as terminal:
        reader = Reader(terminal, checkout)
        readme, *others = manual.pages()
        faults = reader.faults_on(readme)
        assert not faults, "\n".join(faults)
        terminal.fork_enforcer()  # only now that the install has put the real one on the PATH
        faults = [fault for page in others for fault in reader.faults_on(page)]
        assert not faults, "\n".join(faults)
        assert terminal.stop(reader.service) == 0


def test_a_claim_must_be_printed_in_its_order():
    command = "enforcer status 1  # → Limited to … until\n# → base\n"
    assert manual.unmet_claims(command, "Limited  to 1 Mb/s\nuntil May: base") == []
    assert manual.unmet_claims(command, "until Limited to") == ["Limited to … until", "base"]
