"""Puts one worker together, runs it, and stops it in order."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from enforcer.bus.topics import Topics
from enforcer.catalog.loading import load_catalog
from enforcer.delivery.dispatcher import Dispatcher
from enforcer.delivery.retrying import keep_trying
from enforcer.erasure.eraser import Eraser
from enforcer.gateways.adapter import Adapter
from enforcer.gateways.health.registry import Health
from enforcer.gateways.health.sharing import SharedHealth
from enforcer.gateways.mqtt.adapter import MqttAdapter
from enforcer.pipeline.housekeeping import keep_converting, keep_dropping_old_days
from enforcer.pipeline.ledger import Clock, Ledger
from enforcer.pipeline.metrics import Metrics
from enforcer.pipeline.timers import Timers
from enforcer.redis_client.link import StoreUnavailable
from enforcer.service.credentials import (
    broker_at,
    check_credentials,
    embedded_broker_login,
    link_to_redis,
)
from enforcer.service.embedded import Server, embedded_nats, embedded_valkey
from enforcer.service.expiry import keep_dropping
from enforcer.service.gateway_metrics import GatewayMetrics
from enforcer.service.recording import recording
from enforcer.service.reloading import Reloader
from enforcer.service.settings import Settings
from enforcer.service.state_metrics import StateMetrics
from enforcer.service.tokens import Tokens
from enforcer.service.upgrading import Upgrade
from enforcer.store.clock import WrongClock
from enforcer.store.safety import check_servers

_STOP_SECONDS = 5
_START_POLL_SECONDS = 0.25
_TAKEOVERS_BETWEEN_OLD_DRAINS = 4
_STARTING = "this worker is starting"
_SYSTEM_CLOCK = time.time
_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, settings: Settings, ledger: Ledger, mqtt_url: str) -> None:
        self.settings = settings
        self.tokens = Tokens(settings.all_tokens())
        self.ledger = ledger
        self.broker = broker_at(mqtt_url, settings)
        self.topics = Topics(settings.topic_prefix)
        health = Health(ledger.metrics, ledger.clock)
        self.shared_health = SharedHealth(ledger, health, settings.worker, settings.shadow)
        self.mqtt = MqttAdapter(
            ledger,
            health,
            self.broker,
            self.topics,
            settings.worker,
            settings.takeover_seconds,
            settings.gateways,
            only_counts_unknown=settings.unknown_subscribers == "count",
        )
        self.adapters: list[Adapter] = [self.mqtt]
        # Each codec is imported only if it is used.
        if settings.radius:
            from enforcer.gateways.radius.adapter import RadiusAdapter

            self.adapters.append(RadiusAdapter(ledger, health, settings.radius, settings.shadow))
        if settings.diameter:
            from enforcer.gateways.diameter.adapter import DiameterAdapter

            self.adapters.append(
                DiameterAdapter(ledger, health, settings.diameter, settings.shadow)
            )
        self.dispatchers = [Dispatcher(ledger, adapter.output) for adapter in self.adapters]
        if settings.shadow:
            # Decisions wait in the outbox for the day we go live. A notice would be stale by then.
            self.dispatchers.clear()
            ledger.outbox.notice_outputs.clear()
        ledger.eraser = Eraser(ledger, settings.shadow).erase
        self.reloader = Reloader(ledger, _catalog_folder(settings), settings.worker)
        self.upgrade = Upgrade(ledger.link, ledger.keys)
        self.has_started = False
        self._recording = contextlib.ExitStack()
        self.addresses: dict[str, str] = {"redis": ledger.link.address}
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._tasks: list[asyncio.Task[None]] = []
        self.gauges = StateMetrics(ledger, self.adapters, self.reloader.reviews, settings.shadow)
        GatewayMetrics(ledger)

    @property
    def held_back_because(self) -> str:
        """Empty once it has started."""
        return "" if self.has_started else self.upgrade.waiting_because or _STARTING

    async def start(self) -> None:
        """Takes as long as workers of an earlier release keep running."""
        await self.upgrade.wait()
        self.spawn(self.upgrade.keep_fenced())
        await self.ledger.clock_guard.compare()
        if self.settings.record:  # only now, because its snapshot reads the accounts
            self._recording.enter_context(recording(self.ledger, Path(self.settings.record)))
        await self.mqtt.leases.note_legacy_sessions()  # before the reloader stores our own name
        self.ledger.closed_because = _STARTING
        with contextlib.suppress(WrongClock):
            await self.reloader.check()
        for adapter in self.adapters:
            self.addresses[adapter.name] = await adapter.start()
        try:
            await self.reloader.start()
            self.ledger.closed_because = ""
        except StoreUnavailable as error:  # a wrong clock, or a Redis that takes no writes
            _log.warning("the catalogue is not yet in force: %s", error)
            self.ledger.closed_because = f"this worker could not finish its start: {error}"
            self.spawn(self._take_up_catalog_later())
        # Only from here on, so that a worker with a wrong clock starts, and then waits.
        self.ledger.link.precondition = self.ledger.clock_guard.now
        self.spawn(self.ledger.clock_guard.run())
        self.spawn(self.ledger.stalls.run())
        for dispatcher in self.dispatchers:
            self.keep_running(f"sending to {dispatcher.output.name}", dispatcher.run)
        self.keep_running("firing timers", Timers(self.ledger).run)
        self.keep_running("dropping old data", partial(keep_dropping, self.ledger))
        self.keep_running("reviewing accounts", self.reloader.run)
        self.keep_running("converting accounts", partial(keep_converting, self.ledger))
        self.keep_running("dropping old days", partial(keep_dropping_old_days, self.ledger))
        self.keep_running("sharing the gateways' health", self.shared_health.run)
        for adapter in self.adapters:
            self.spawn(adapter.run())
        drain_seconds = _TAKEOVERS_BETWEEN_OLD_DRAINS * self.settings.takeover_seconds
        self.spawn(self.upgrade.keep_draining(self.mqtt.leases, drain_seconds))
        self.has_started = True

    async def _take_up_catalog_later(self) -> None:
        """A catalogue is dated by the clock. One that is refused still ends the worker."""
        while self.ledger.closed_because:
            await asyncio.sleep(_START_POLL_SECONDS)
            with contextlib.suppress(StoreUnavailable):
                await self.reloader.start()
                self.ledger.closed_because = ""

    def keep_running(self, what: str, work: Callable[[], Awaitable[None]]) -> None:
        self.spawn(keep_trying(what, work))

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """An error in the task stops the worker, which is safer than running without the task."""
        task = asyncio.create_task(work)
        task.add_done_callback(self._note_failure)
        self._tasks.append(task)
        return task

    def _note_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self.failure.done():
            self.failure.set_result(error)

    async def readiness(self) -> dict[str, bool]:
        parts = {adapter.name: adapter.ready for adapter in self.adapters}
        try:
            await self.ledger.link.check(self.settings.key_prefix)
        except StoreUnavailable:
            return {"redis": False, **parts, **self._troubles()}
        return {"redis": True, **parts, **self._troubles()}

    def _troubles(self) -> dict[str, bool]:
        """Parts that are listed only while they fail."""
        ledger = self.ledger
        # A batch that waits for a lost broker says nothing more than that adapter's own part.
        down = [adapter.name for adapter in self.adapters if not adapter.ready]
        failing = {
            "clock": ledger.clock_guard.is_wrong,
            "reports": ledger.stalls.cause(down) or ledger.closed_because,
        }
        return {part: False for part, fails in failing.items() if fails}

    async def stop(self) -> None:
        """What the time allowed does not finish is unacknowledged or in the outbox, so not lost."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STOP_SECONDS):
                await asyncio.gather(*(adapter.stop_intake() for adapter in self.adapters))
                await asyncio.gather(*(dispatcher.drained() for dispatcher in self.dispatchers))
        self.gauges.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with self._recording:
            for adapter in self.adapters:
                await adapter.close()


@contextlib.asynccontextmanager
async def running_worker(settings: Settings, clock: Clock = time.time) -> AsyncIterator[Worker]:
    async with prepared_worker(settings, clock) as worker:
        await worker.start()
        yield worker


@contextlib.asynccontextmanager
async def prepared_worker(settings: Settings, clock: Clock = time.time) -> AsyncIterator[Worker]:
    """Not yet started. A caller's own `clock` is meant to differ from Redis's, so is unguarded."""
    check_credentials(settings)
    tolerance_seconds = settings.clock_tolerance_seconds if clock is _SYSTEM_CLOCK else 0
    catalog = load_catalog(_catalog_folder(settings))
    async with contextlib.AsyncExitStack() as stack:
        redis_url, mqtt_url, servers = await _servers(settings, stack)
        link = link_to_redis(redis_url, settings)
        stack.push_async_callback(link.close)
        ledger = Ledger(
            link,
            catalog,
            Metrics(),
            worker=settings.worker,
            key_prefix=settings.key_prefix,
            cache_bytes=settings.cache_mb * 1024 * 1024,
            clock=clock,
            clock_tolerance_seconds=tolerance_seconds,
            usage_days=settings.usage_days,
        )
        worker = Worker(settings, ledger, mqtt_url)
        stack.push_async_callback(worker.stop)
        await check_servers(link, ledger.keys)
        await worker.upgrade.begin()
        for server in servers:
            worker.spawn(server.watch())
        yield worker


def _catalog_folder(settings: Settings) -> Path | None:
    return Path(settings.catalog) if settings.catalog else None


async def _servers(
    settings: Settings, stack: contextlib.AsyncExitStack
) -> tuple[str, str, list[Server]]:
    data_dir, servers = Path(settings.data_dir), []
    redis_url, mqtt_url = settings.redis, settings.mqtt
    if not redis_url:
        servers.append(await stack.enter_async_context(embedded_valkey(data_dir)))
        redis_url = servers[-1].url
    if not mqtt_url:
        nats = embedded_nats(data_dir, settings.embedded_mqtt_port, embedded_broker_login(settings))
        servers.append(await stack.enter_async_context(nats))
        mqtt_url = servers[-1].url
    return redis_url, mqtt_url, servers
