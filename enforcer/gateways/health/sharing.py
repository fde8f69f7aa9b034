"""Each worker leaves what its watches say in Redis, so that any worker can answer for all."""

import asyncio
import contextlib
from collections import Counter

import msgspec

from enforcer.gateways.health.registry import Health
from enforcer.gateways.health.watch import MINUTES
from enforcer.pipeline.ledger import Ledger
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.records import FORMAT_BYTE
from enforcer.wire.gateways import Gateways, GatewayView, Problem
from enforcer.wire.values import time_text

_SHARE_SECONDS = 2
_BELIEVED_MS = 30_000
_decode = msgspec.msgpack.Decoder(tuple[int, list[GatewayView]]).decode


def _key_in(ledger: Ledger) -> str:
    return ledger.keys[0].stem + "gateways"


async def drop_shared(ledger: Ledger) -> None:
    """After an erasure. Each worker soon shares its watches again, without their samples."""
    await ledger.link.run([(0, ("DEL", _key_in(ledger)))])


class SharedHealth:
    def __init__(self, ledger: Ledger, health: Health, worker: str, shadow: bool) -> None:
        self._ledger = ledger
        self._health = health
        self._worker = worker
        self._shadow = shadow
        self._key = _key_in(ledger)
        self._erasures: int | None = None  # how many there had been when we last asked

    async def run(self) -> None:
        """Works until it is cancelled. A failed write is made up for by the next."""
        while True:
            is_checked = await self._heed_erasures()
            if is_checked and (views := self._health.views()):
                value = FORMAT_BYTE + msgspec.msgpack.encode((self._ledger.now_ms(), views))
                write = ("HSET", self._key, self._worker, value)
                await self._ledger.link.exchange([(0, write), (0, ("EXPIRE", self._key, 60))])
            await asyncio.sleep(_SHARE_SECONDS)

    async def _heed_erasures(self) -> bool:
        """Returns False if Redis is away."""
        try:
            count = await self._ledger.erasures.count()
        except StoreUnavailable:
            return False
        if self._erasures not in (None, count):
            self._health.drop_samples()
        self._erasures = count
        return True

    async def gateways(self) -> Gateways:
        by_worker, store_away = {}, False
        try:
            by_worker = await self._shared()
            await self._heed_erasures()
        except StoreUnavailable:
            store_away = True
        by_worker[self._worker] = self._health.views()
        merged: dict[tuple[str, str], GatewayView] = {}
        for view in (each for views in by_worker.values() for each in views):
            key = view.protocol, view.name
            merged[key] = _merged(merged[key], view) if key in merged else view
        now = time_text(int(self._ledger.clock()) * 1000)
        views = [merged[key] for key in sorted(merged)]
        kilobyte = self._ledger.catalog.operator.kilobyte
        return Gateways(now, MINUTES, sorted(by_worker), self._shadow, store_away, views, kilobyte)

    async def _shared(self) -> dict[str, list[GatewayView]]:
        link, by_worker = self._ledger.link, {}
        [flat] = await link.run([(0, ("HGETALL", self._key))])
        for worker, value in zip(flat[::2], flat[1::2], strict=True):
            with contextlib.suppress(msgspec.DecodeError):
                time_ms, views = _decode(value.removeprefix(FORMAT_BYTE))
                if self._ledger.now_ms() - time_ms <= _BELIEVED_MS:
                    by_worker[worker.decode()] = views
                else:
                    await link.exchange([(0, ("HDEL", self._key, worker))])
        return by_worker


def _merged(one: GatewayView, other: GatewayView) -> GatewayView:
    problems: dict[tuple[str, str], Problem] = {}
    for each in sorted([*one.problems, *other.problems], key=lambda it: it.last_seen):
        earlier = problems.get((each.finding, each.advice))
        count = each.count + (earlier.count if earlier else 0)
        problems[each.finding, each.advice] = msgspec.structs.replace(each, count=count)
    samples = [each for each in (one.latest, other.latest) if each]
    return msgspec.structs.replace(
        one,
        connected=one.connected or other.connected,
        received=dict(Counter(one.received) + Counter(other.received)),
        pushed=dict(Counter(one.pushed) + Counter(other.pushed)),
        rated_bytes=one.rated_bytes + other.rated_bytes,
        out_of_plan_bytes=one.out_of_plan_bytes + other.out_of_plan_bytes,
        unknown_subscribers=one.unknown_subscribers + other.unknown_subscribers,
        latest=max(samples, key=lambda it: it.time, default=None),
        problems=list(problems.values()),
    )
