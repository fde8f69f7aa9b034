"""Real Redis, Mosquitto and worker processes on free loopback ports, for load tests and tests."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

import httpx

import enforcer
from enforcer import programs
from enforcer.addresses import free_port
from enforcer.errors import EnforcerError
from enforcer.service.embedded import start_child

T = TypeVar("T")

# Child processes must run the same copy of the code as we do, compiled or not.
CHILD_ENVIRONMENT = {
    **{name: value for name, value in os.environ.items() if not name.startswith("ENFORCER_")},
    "PYTHONPATH": str(Path(enforcer.__file__).parent.parent),
}
PYTHON = [sys.executable, "-P"]


def environment_of(build: Path | None) -> dict[str, str]:
    """For a child that runs the build in this folder, or ours."""
    return CHILD_ENVIRONMENT | ({"PYTHONPATH": str(build)} if build else {})


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 60) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)
    return result


def find_program(name: str) -> str:
    return programs.find_program(name, "`make test-tools` installs it")


class Process:
    """Started by `with`, and can be stopped and started again on the same port and data."""

    _process: subprocess.Popen[bytes]

    def __init__(self, folder: Path, port: int | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.port = port or free_port()
        self.command: list[str] = []
        self.environment = dict(CHILD_ENVIRONMENT)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            if hasattr(self, "_process"):
                self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def log(self) -> str:
        """Since the latest start."""
        return (self.folder / "process.log").read_text(errors="replace")

    def start(self, wait: bool = True) -> None:
        self._process = start_child(self.command, self.folder / "process.log", self.environment)
        if wait:
            wait_for(lambda: not self.running or self.is_ready(), f"{self.command[0]} to start")
            if not self.running:
                raise EnforcerError(f"{self.command[0]} did not start: {self.log[-2000:]}")

    def is_ready(self) -> bool:
        try:
            socket.create_connection(("127.0.0.1", self.port), 1).close()
        except OSError:
            return False
        return True

    def signal(self, number: signal.Signals) -> None:
        self._process.send_signal(number)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.signal(signal.SIGCONT)

    def stop(self) -> int:
        """With SIGTERM. Returns the exit status."""
        self._process.terminate()
        return self._process.wait(60)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()


class RedisServer(Process):
    def __init__(self, folder: Path, *options: str) -> None:
        super().__init__(folder)
        self.url = f"redis://127.0.0.1:{self.port}"
        self.command = [find_program("redis-server"), "--bind", "127.0.0.1"]
        self.command += ["--port", str(self.port), "--dir", str(folder), "--save", ""]
        self.command += ["--appendonly", "yes", "--appendfsync", "everysec"]
        # As in deploy/. With the default 64 MB, a busy Redis never stops rewriting its file.
        self.command += ["--auto-aof-rewrite-min-size", "512mb", *options]

    def is_ready(self) -> bool:
        return "Ready to accept connections" in self.log


class Mosquitto(Process):
    def __init__(self, folder: Path, *settings: str) -> None:
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            "user root",  # as root, it could not write to our folder after dropping its rights
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            "set_tcp_nodelay true",
            "max_queued_messages 0",
            "max_inflight_messages 1000",
            "persistence true",
            f"persistence_location {folder}/",
            *settings,
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.command = [find_program("mosquitto"), "-c", str(folder / "mosquitto.conf")]

    def is_ready(self) -> bool:
        """It says so once every listener is open."""
        return " running\n" in self.log


class WorkerProcess(Process):
    """`enforcer serve`. With `clock_offset`, its clock runs that many seconds ahead."""

    def __init__(
        self,
        folder: Path,
        flags: Sequence[str],
        environment: Mapping[str, str] | None = None,
        clock_offset: float = 0,
        build: Path | None = None,
    ) -> None:
        super().__init__(folder)
        self._build = build
        self.flags = flags
        self.environment = environment_of(build)
        self.url = f"http://127.0.0.1:{self.port}"
        self._arguments = ["serve", "--http", f"127.0.0.1:{self.port}", "--worker", folder.name]
        self._arguments += ["--data-dir", str(folder / "data"), *flags]
        self.shift_clock(clock_offset)
        self.environment |= {"ENFORCER_EMBEDDED_MQTT_PORT": "0", **(environment or {})}
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def shift_clock(self, offset: float) -> None:
        """Holds from the next start."""
        entry = ["-m", "loadtest.shifted_clock", str(offset)] if offset else ["-m", "enforcer"]
        if offset and self._build:
            entry = [str(Path(__file__).with_name("movable_clock.py")), str(offset)]
        self.command = [*PYTHON, *entry, *self._arguments]

    def __exit__(self, *_: object) -> None:
        self.http.close()
        self.kill()

    def is_ready(self) -> bool:
        return "is running" in self.log
