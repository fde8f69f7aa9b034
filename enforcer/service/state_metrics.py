"""Gauges of what the worker and the store hold now. They are read when Prometheus asks.

Those from Redis are the same on every worker, and are left out while Redis is away.
"""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from enforcer import __version__
from enforcer.delivery.backlog import OutboxBacklog
from enforcer.gateways.adapter import Adapter
from enforcer.pipeline.ledger import Ledger
from enforcer.redis_client.link import StoreUnavailable
from enforcer.service.build import build_kind
from enforcer.store.census import read_census
from enforcer.store.reviews import Reviews
from enforcer.store.safety import judge_settings

_FRESH_SECONDS = 1.0  # `/metrics` needs no token, so it must not be a way to load Redis
_PATIENCE_SECONDS = 1.0


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"enforcer_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"enforcer_{name}", text, labels=[label])
    for each, value in sorted(values.items()):
        family.add_metric([each], value)
    return family


class StateMetrics(Collector):
    def __init__(
        self, ledger: Ledger, adapters: Sequence[Adapter], reviews: Reviews, shadow: bool
    ) -> None:
        self._ledger = ledger
        self._adapters = adapters
        self._reviews = reviews
        self._shadow = shadow
        self._stored: list[Metric] | None = None  # empty while Redis is away
        self._reading: asyncio.Task[None] | None = None
        self._fresh_until = 0.0
        ledger.metrics.registry.register(self)

    async def refresh(self) -> None:
        """A stalled Redis holds a scrape up only briefly, and shows in the next one."""
        if self._reading is None and time.monotonic() >= self._fresh_until:
            self._reading = asyncio.create_task(self._read())
            await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()

    async def _read(self) -> None:
        try:
            self._stored = await self._from_store()
        except StoreUnavailable:
            self._stored = []
        finally:
            self._reading, self._fresh_until = None, time.monotonic() + _FRESH_SECONDS

    async def _from_store(self) -> list[Metric]:
        ledger = self._ledger
        await ledger.probe()
        census = await read_census(ledger.link, ledger.keys)
        sims = {"unthrottled": 0, "blocked": 0, **census.sims_by_tier}
        entries, ages = {}, {}
        for name in (adapter.output.name for adapter in self._adapters):
            entries[name], ages[name] = await OutboxBacklog(ledger).size_and_age(name)
        unsafe = await judge_settings(ledger.link)
        to_review = len((await self._reviews.outstanding()).shards)
        return [
            _gauges("sims", "SIMs on each tier", "tier", sims),
            _gauges("accounts", "Accounts on each plan", "plan", census.accounts_by_plan),
            _gauges("outbox_entries", "Decisions and notices not yet sent", "output", entries),
            _gauges("outbox_age_seconds", "How long the oldest has waited", "output", ages),
            _gauges("redis_unsafe_setting", "1 if it can lose quota state", "setting", unsafe),
            _gauge("catalog_shards_to_review", "Left since the catalogue changed", to_review),
        ]

    def collect(self) -> Iterator[Metric]:
        ledger = self._ledger
        build = GaugeMetricFamily(
            "enforcer_build_info",
            "The release, and whether its hot path is compiled",
            labels=["version", "hot_path"],
        )
        build.add_metric([__version__, build_kind()], 1)
        yield build
        connected = {adapter.name: adapter.ready for adapter in self._adapters}
        if self._stored is not None:
            connected["redis"] = bool(self._stored)
        yield _gauges("connected", "1 while the connection or listener works", "to", connected)
        yield _gauges(
            "catalog_info", "The catalogue in use", "version", {ledger.catalog.version: 1}
        )
        yield _gauge("shadow_mode", "1 while decisions are held back", self._shadow)
        yield _gauge("cache_bytes", "Memory for copies of accounts", ledger.cache.size_bytes())
        yield _gauge("stalled", "1 while reports do not get through", bool(ledger.stalls.cause()))
        yield _gauge("clock_wrong", "1 while it stops the worker", ledger.clock_guard.is_wrong)
        if (offset := ledger.clock_guard.offset_seconds()) is not None:
            yield _gauge("clock_offset_seconds", "How far it is ahead of Redis's", offset)
        yield from self._stored or []
