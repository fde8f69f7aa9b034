"""Starts `python -m MODULE` by forking a process that has done the imports already.

Importing costs a worker over a second, and the tests start hundreds. What they get is still a real
process with its own id, environment, signals and exit status. Any other command, and any other
build, is started in the usual way.
"""

import contextlib
import ctypes
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

PRELOADED = [
    "enforcer.cli.main",
    "enforcer.web.serving",
    "enforcer.gateways.diameter.adapter",
    "enforcer.gateways.radius.adapter",
    "httpcore",  # which httpx imports late, as typer does pydantic
    "httpx",
    "pydantic.fields",
    "pydantic.type_adapter",
    "uvloop",
]
_PR_SET_PDEATHSIG = 1
_server = None  # the socket on which it takes requests


class Forked:
    """As much of `subprocess.Popen` as the tests use. It is killed if its starter ends."""

    def __init__(self, command, environment, streams, folder=None):
        self._link, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._lock = threading.Lock()
        request = [list(map(str, command[3:])), dict(environment), str(folder or Path.cwd())]
        with theirs:
            descriptors = [theirs.fileno(), *(stream.fileno() for stream in streams)]
            socket.send_fds(_server, [json.dumps(request).encode()], descriptors)
        self.args, self.pid, self.returncode = command, int(self._link.recv(20)), None

    def poll(self):
        with self._lock:
            if self.returncode is None and select.select([self._link], [], [], 0)[0]:
                self.returncode = int(self._link.recv(20))
        return self.returncode

    def wait(self, timeout=None):
        select.select([self._link], [], [], timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __del__(self):
        self._link.close()


def run_module(module, *arguments, input="", environment=None, cwd=None, timeout=170):
    """`subprocess.run`, with the output captured: as text unless the input is bytes."""
    from loadtest.servers import CHILD_ENVIRONMENT, PYTHON

    command, is_text = [*PYTHON, "-m", module, *arguments], isinstance(input, str)
    with contextlib.ExitStack() as stack:
        streams = [stack.enter_context(tempfile.TemporaryFile(buffering=0)) for _ in range(3)]
        streams[0].write(input.encode() if is_text else input)
        streams[0].seek(0)
        child = Forked(command, CHILD_ENVIRONMENT | (environment or {}), streams, cwd)
        stack.callback(child.terminate)
        status, output = child.wait(timeout), []
        for stream in streams[1:]:
            stream.seek(0)
            output.append(stream.readall())
    if is_text:
        output = [each.decode().replace("\r\n", "\n") for each in output]
    return subprocess.CompletedProcess(command, status, *output)


@contextlib.contextmanager
def serving():
    global _server
    from loadtest.servers import CHILD_ENVIRONMENT, PYTHON

    _server, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = [*PYTHON, __file__, str(theirs.fileno()), str(_server.fileno())]
        kept = [theirs.fileno(), _server.fileno()]
        process = subprocess.Popen(
            command, env=CHILD_ENVIRONMENT, stdin=subprocess.DEVNULL, pass_fds=kept
        )
    _use_for_servers()
    with process, _server:
        try:
            yield
        finally:
            process.kill()


def _use_for_servers():
    from loadtest import servers

    start_child, build = servers.start_child, servers.CHILD_ENVIRONMENT["PYTHONPATH"]

    def start(command, log, environment):
        if command[:3] != [*servers.PYTHON, "-m"] or environment["PYTHONPATH"] != build:
            return start_child(command, log, environment)
        with open(os.devnull, "rb") as nothing, log.open("wb") as output:
            return Forked(command, environment, [nothing, output, output])

    servers.start_child = start


def _take_requests(requests):
    """Returns only in a new process, with what that is to run."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, (link, *streams), *_ = socket.recv_fds(requests, 1 << 20, 4)
        if os.fork() == 0:
            requests.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.setsid()
            if pid := os.fork():
                _watch(pid, link)
            os.close(link)
            return json.loads(request), streams
        for descriptor in link, *streams:
            os.close(descriptor)


def _watch(pid, link):
    """Only a parent can learn an exit status, so each process gets one that passes it on."""
    try:
        os.write(link, b"%d" % pid)
        if link in select.select([link, os.pidfd_open(pid)], [], [])[0]:
            os.kill(pid, signal.SIGKILL)
        os.write(link, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    finally:
        os._exit(0)


def _run(arguments, environment, folder, streams):
    os.setsid()
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = arguments
    if arguments[0].startswith("loadtest"):  # a load test starts workers of its own
        _use_for_servers()
    runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    gc.disable()
    for name in PRELOADED:
        importlib.import_module(name)
    gc.freeze()
    gc.enable()
    _server = socket.socket(fileno=int(sys.argv[2]))
    request, streams = _take_requests(socket.socket(fileno=int(sys.argv[1])))
    _run(*request, streams)
