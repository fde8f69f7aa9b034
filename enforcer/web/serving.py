"""The whole service: a worker with its HTTP server."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

import uvicorn

from enforcer import __version__
from enforcer.addresses import split_address
from enforcer.errors import EnforcerError
from enforcer.pipeline.ledger import Clock
from enforcer.service.build import build_kind
from enforcer.service.credentials import http_context
from enforcer.service.settings import Settings
from enforcer.service.worker import Worker, prepared_worker
from enforcer.web.app import create_app
from enforcer.web.connections import WatchedConnection
from enforcer.web.health import closed_until_started

_READY_SECONDS = 10
# Longer than clients and load balancers keep an idle connection, or it could close under a request.
_KEEP_ALIVE_SECONDS = 75
_log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the signals are ours: the worker must stop after the HTTP server


class _StoppedBeforeStart(Exception):
    pass


@contextlib.asynccontextmanager
async def running_service(
    settings: Settings, clock: Clock = time.time, stop: asyncio.Future[None] | None = None
) -> AsyncIterator[Worker]:
    """`stop` ends a wait for the workers of an earlier release."""
    tls = http_context(settings)
    with _listen(settings.http) as listener:
        async with prepared_worker(settings, clock) as worker:
            # Only a wait is worth a 503. In an ordinary start, requests queue at the listener.
            if not worker.upgrade.waiting_because:
                await worker.start()
            async with _serving_http(worker, listener, tls):
                if not worker.has_started:
                    await _hold_back(worker, stop or asyncio.Future())
                    await worker.start()
                await _await_readiness(worker)
                yield worker


async def _hold_back(worker: Worker, stop: asyncio.Future[None]) -> None:
    waiting = worker.spawn(worker.upgrade.wait())
    ends: list[asyncio.Future[Any]] = [waiting, stop, worker.failure]
    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    if worker.failure.done():
        raise worker.failure.result()
    if stop.done():
        waiting.cancel()  # or it could yet fence, while the HTTP server stops
        await asyncio.wait([waiting])
        raise _StoppedBeforeStart


@contextlib.asynccontextmanager
async def _serving_http(
    worker: Worker, listener: socket.socket, tls: ssl.SSLContext | None
) -> AsyncIterator[None]:
    host, port = listener.getsockname()[:2]
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    worker.addresses["https" if tls else "http"] = address
    app = create_app(worker)
    config = uvicorn.Config(
        app if worker.has_started else closed_until_started(app, worker),
        http=WatchedConnection,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=5,
    )
    config.load()
    config.ssl = tls
    server = _Server(config)
    serving = worker.spawn(server.serve([listener]))
    try:
        yield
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


def _reload_signal(stop: asyncio.Future[None]) -> asyncio.Event:
    """An event that SIGHUP sets, unless the signal means that our terminal has been closed."""
    asked, had_terminal = asyncio.Event(), os.isatty(2)

    def on_signal() -> None:
        if not had_terminal or os.isatty(2):
            asked.set()
        elif not stop.done():
            stop.set_result(None)

    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, on_signal)
    return asked


async def _reload_when(asked: asyncio.Event, worker: Worker) -> None:
    while await asked.wait():
        asked.clear()
        # Each failure is logged, and leaves what was there.
        with contextlib.suppress(EnforcerError):
            worker.tokens.reload()
        with contextlib.suppress(EnforcerError):
            await worker.reloader.reload()


async def run_until(stop: asyncio.Future[None], worker: Worker) -> None:
    """Raises what made the worker fail, if that comes first."""
    ends: list[asyncio.Future[Any]] = [stop, worker.failure]
    await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
    if worker.failure.done():
        raise worker.failure.result()


async def serve(
    settings: Settings, clock: Clock = time.time, load_again: Callable[[], Settings] | None = None
) -> None:
    """Runs until SIGTERM or Ctrl-C. A reload takes its tokens from `load_again`."""
    stop = stop_signal()
    reload_asked = _reload_signal(stop)
    with contextlib.suppress(_StoppedBeforeStart):
        async with running_service(settings, clock, stop) as worker:
            if load_again:
                worker.tokens.read_again = lambda: load_again().all_tokens()
            worker.spawn(_reload_when(reload_asked, worker))
            # A batch makes many objects and no cycles, so frequent collections would find nothing.
            gc.freeze()
            gc.set_threshold(200_000, 50, 1000)
            _announce(worker)
            await run_until(stop, worker)
    _log.info("stopped")


def _announce(worker: Worker) -> None:
    settings = worker.settings
    addresses = ", ".join(f"{name} {address}" for name, address in worker.addresses.items())
    build = f"{__version__}, {build_kind()}"
    _log.info("catalogue %s is loaded", worker.ledger.catalog.version)
    if settings.shadow:
        _log.warning("shadow mode: no decision or notice is sent")
    _log.info("enforcer %s, worker %s, is running: %s", build, settings.worker, addresses)
