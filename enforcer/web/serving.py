"""The whole service: a worker with its HTTP server."""

import asyncio
import contextlib
import gc
import logging
import signal
import socket
import time
from collections.abc import AsyncIterator, Iterator
from typing import Any

import uvicorn

from enforcer import __version__
from enforcer.addresses import split_address
from enforcer.errors import EnforcerError
from enforcer.pipeline.ledger import Clock
from enforcer.service.build import build_kind
from enforcer.service.settings import Settings
from enforcer.service.worker import Worker, running_worker
from enforcer.web.app import create_app

_READY_SECONDS = 10
_log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the signals are ours: the worker must stop after the HTTP server


@contextlib.asynccontextmanager
async def running_service(settings: Settings, clock: Clock = time.time) -> AsyncIterator[Worker]:
    with _listen(settings.http) as listener:
        async with running_worker(settings, clock) as worker:
            host, port = listener.getsockname()[:2]
            worker.addresses["http"] = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            config = uvicorn.Config(
                create_app(worker),
                lifespan="off",
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_graceful_shutdown=5,
            )
            server = _Server(config)
            serving = worker.spawn(server.serve([listener]))
            try:
                await _await_readiness(worker)
                yield worker
            finally:
                server.should_exit = True
                await asyncio.wait([serving])


def _listen(address: str) -> socket.socket:
    host, port = split_address(address, "http")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise EnforcerError(f"http: cannot listen on {address}: {cause}") from error


async def _await_readiness(worker: Worker) -> None:
    """So that a report sent after the start-up line meets our subscription."""
    deadline = time.monotonic() + _READY_SECONDS
    while not all(adapter.ready for adapter in worker.adapters) and time.monotonic() < deadline:
        await asyncio.sleep(0.01)


def stop_signal() -> asyncio.Future[None]:
    """A future that SIGTERM or Ctrl-C completes."""
    loop = asyncio.get_running_loop()
    stop: asyncio.Future[None] = loop.create_future()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, lambda: None if stop.done() else stop.set_result(None))
    return stop


async def run_until(stop: asyncio.Future[None], worker: Worker) -> None:
    """Raises what made the worker fail, if that comes first."""
    ends: list[asyncio.Future[Any]] = [stop, worker.failure]
    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    if worker.failure.done():
        raise worker.failure.result()


async def serve(settings: Settings, clock: Clock = time.time) -> None:
    """Runs until SIGTERM or Ctrl-C."""
    stop = stop_signal()
    async with running_service(settings, clock) as worker:
        # A batch makes many objects and no cycles, so frequent collections would find nothing.
        gc.freeze()
        gc.set_threshold(200_000, 50, 1000)
        addresses = ", ".join(f"{name} {address}" for name, address in worker.addresses.items())
        build = f"{__version__}, {build_kind()}"
        _log.info("enforcer %s, worker %s, is running: %s", build, settings.worker, addresses)
        await run_until(stop, worker)
    _log.info("stopped")
