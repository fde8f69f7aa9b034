"""A shell with a network and processes of its own, so that it can use the default ports."""

import shlex
import socket
import subprocess
from pathlib import Path

import pytest

from loadtest.servers import find_program


class Terminal:
    def __init__(self, folder, scratch, environment):
        enter = [find_program("unshare"), "-Urn", "--pid", "--kill-child"]
        trial = subprocess.run([*enter, "true"], capture_output=True, text=True, check=False)
        if trial.returncode:
            pytest.skip(f"no network namespace can be made here: {trial.stderr.strip()}")
        self._scratch, self._count = scratch, 0
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        shell = [*enter, "bash", "--norc", "-o", "pipefail"]
        one, other = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with one, other:
            self._sockets = one.fileno(), other.fileno()
            self._shell = subprocess.Popen(
                shell, cwd=folder, env=environment, pass_fds=self._sockets, **pipes
            )

    def __enter__(self):
        assert self._ask(f"{find_program('ip')} link set lo up; echo $?") == 0
        return self

    def __exit__(self, *_):
        with self._shell:
            self._shell.kill()  # which ends all that it has started

    def run(self, command):
        """Gives the exit status and all that was printed."""
        line, output = self._redirected(command)
        return self._ask(f"{line}; echo $?"), output.read_text(encoding="utf-8")

    def start(self, command):
        """Leaves it running. Gives its process id and the file of its output."""
        line, output = self._redirected(f"exec {command}")
        return self._ask(f"{line} & echo $!"), output

    def fork_enforcer(self):
        """Spares `run` the imports of `enforcer`, with a fork server inside this network."""
        here, (server, client) = shlex.quote(str(Path(__file__).parent)), self._sockets
        self.start(f"python -P {here}/fork_server.py {server} {client}")
        self.run(f'enforcer() {{ python -S {here}/forked_command.py {client} enforcer "$@"; }}')

    def is_running(self, pid):
        return self._ask(f"kill -0 {pid} 2>/dev/null; echo $?") == 0

    def stop(self, pid):
        return self._ask(f"kill {pid}; wait {pid}; echo $?")

    def _redirected(self, command):
        self._count += 1
        script, output = (self._scratch / f"{self._count}.{kind}" for kind in ("sh", "out"))
        script.write_text(command, encoding="utf-8")
        output.touch()
        return f". {shlex.quote(str(script))} </dev/null &>{shlex.quote(str(output))}", output

    def _ask(self, line):
        print(line, file=self._shell.stdin, flush=True)
        return int(self._shell.stdout.readline())
