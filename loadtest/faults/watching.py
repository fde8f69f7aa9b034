"""What can be seen of a worker from outside."""

import re
import time
from collections.abc import Callable
from pathlib import Path

import httpx

from enforcer.errors import EnforcerError
from loadtest.population import Json
from loadtest.scraping import metric_sum
from loadtest.servers import Process, WorkerProcess

POLL_SECONDS = 0.15

_PATIENCE_SECONDS = 180


class Broken(EnforcerError):
    """The service has not kept its promise."""


def metric(worker: WorkerProcess, name: str, /, **labels: str) -> float:
    return metric_sum(worker.http.get("/metrics").text, name, **labels)


def is_ready(worker: WorkerProcess) -> bool:
    try:
        return worker.http.get("/readyz").is_success
    except httpx.TransportError:
        return False


def wait_until(condition: Callable[[], object], what: str) -> None:
    """For a condition that costs its servers work, on a machine that may be busy."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {_PATIENCE_SECONDS} s for {what}")
        time.sleep(POLL_SECONDS)


def restart(process: Process, wait: bool = True) -> None:
    """Keeps what it logged before."""
    with (process.folder / "earlier.log").open("a") as earlier:
        earlier.write(process.log)
    process.start(wait)


def memory_bytes(pid: int) -> int:
    [kilobytes] = re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kilobytes) * 1024


def command_all(worker: WorkerProcess, commands: list[Json]) -> None:
    for start in range(0, len(commands), 2000):
        answer = worker.http.post("/v1/commands", json=commands[start : start + 2000])
        if not answer.is_success or not all(result["ok"] for result in answer.json()):
            raise Broken(f"a command was refused: {answer.text[:500]}")
