"""Changes that a gateway has yet to acknowledge, kept in Redis so that any worker can send them.

- Each gateway has a queue of its own, and each session has at most one change in it.
- A change is leased to one worker at a time. If that worker dies, the lease runs out.
- A newer change replaces the older one, but waits for its lease: a session has one in flight.

All times come from Redis's clock. A protocol's queues share one shard, so that the list of queues
changes together with them.
"""

import os
import random
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import Gauge

from enforcer.backoff import Backoff
from enforcer.redis_client.link import Call, Link, Script
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.store.scanning import scan_hash

_SCRIPT = Script("enforcer.delivery", "pending.lua")
_BACKOFF = Backoff(1, 60)


@dataclass(slots=True, frozen=True)
class Change:
    queue: str
    session: str
    payload: bytes


@dataclass(slots=True, frozen=True)
class Lease(Change):
    failures: int  # since the change was last replaced
    cause: str  # of the latest failure
    token: bytes


@dataclass(slots=True, frozen=True)
class Backlog:
    count: int
    oldest_seconds: float
    has_due: bool


class Pending:
    """Every method raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys], name: str) -> None:
        self._link = link
        self._shard = shard_of(name)
        self._queues_key = f"{keys[self._shard].stem}pending:{name}"

    async def put(self, changes: Iterable[Change]) -> None:
        """One with a new payload is due at once, whatever pause the earlier one had reached."""
        await self._run("put", ((each.queue, each.session, each.payload) for each in changes))

    async def lease(
        self,
        most_by_queue: Mapping[str, int],
        seconds: float,
        overdue_ms: Mapping[str, tuple[int, int]] = {},
    ) -> list[Lease]:
        """Longest due first. `overdue_ms` is for an even and for an odd count of failures."""
        token, length_ms = os.urandom(8), int(seconds * 1000)
        asked = [
            (queue, most, length_ms, token, *overdue_ms.get(queue, (0, 0)))
            for queue, most in most_by_queue.items()
            if most
        ]
        return [
            Lease(queue, session.decode(), payload, failures, cause.decode(), token)
            for queue, rows in (await self._run("lease", asked)).items()
            for session, payload, failures, cause in rows
        ]

    async def clear(self, leases: Iterable[Lease]) -> None:
        """Ends the leases as done. A change that came meanwhile stays, and is due."""
        await self._run("clear", ((each.queue, each.session, each.token) for each in leases))

    async def retry(self, failures: Iterable[tuple[Lease, str]]) -> None:
        """Ends each lease as failed for a cause. The pause doubles with each failure."""
        rows = (
            (lease.queue, lease.session, lease.token, cause, _pause_ms(lease.failures))
            for lease, cause in failures
        )
        await self._run("retry", rows)

    async def drop(self, queue: str, sessions: Iterable[str]) -> None:
        """For sessions that are gone, whether their changes are leased or not."""
        await self._run("drop", ((queue, session) for session in sessions))

    async def naming(self, number: str) -> dict[str, list[str]]:
        """By queue, the sessions whose name or change has this number. It reads every queue."""
        found: dict[str, list[str]] = defaultdict(list)
        named = re.compile(rb"(?<!\d)%s " % number.encode())
        for queue in await self.backlogs():
            key = f"{self._queues_key}:changes:{queue}"
            async for page in scan_hash(self._link, self._shard, key):
                for session, change in page.items():
                    if named.search(session.encode() + b"\0" + change):
                        found[queue].append(session)
        return found

    async def backlogs(self) -> dict[str, Backlog]:
        """Of every queue that holds a change, in random order so that none is always last."""
        [queues] = await self._link.run([(self._shard, ("SMEMBERS", self._queues_key))])
        random.shuffle(queues)
        replies = await self._run("backlog", ((queue.decode(),) for queue in queues))
        return {
            queue: Backlog(count, oldest_ms / 1000, bool(has_due))
            for queue, (count, oldest_ms, has_due) in replies.items()
            if count
        }

    async def _run(self, verb: str, rows: Iterable[tuple[Any, ...]]) -> dict[str, Any]:
        """A row is a queue and some arguments. Gives the script's reply for each queue."""
        by_queue: dict[str, list[Any]] = defaultdict(list)
        for queue, *arguments in rows:
            by_queue[queue] += arguments
        if not by_queue:
            return {}
        calls = (self._call(verb, queue, arguments) for queue, arguments in by_queue.items())
        return dict(zip(by_queue, await self._link.run(calls), strict=True))

    def _call(self, verb: str, queue: str, arguments: list[Any]) -> Call:
        keys = [f"{self._queues_key}:{part}:{queue}" for part in ("changes", "due", "since")]
        arguments = [verb, queue, *arguments, int(time.time() * 1000)]
        return _SCRIPT.call(self._shard, [self._queues_key, *keys], arguments)


def _pause_ms(failures: int) -> int:
    return int(1000 * _BACKOFF.seconds_after(failures))


def show_backlogs(
    backlogs: Mapping[str, Backlog], gateways: list[str], counts: Gauge, ages: Gauge
) -> None:
    """A queue's name begins with its gateway's. Those of no listed gateway go to the last one."""
    by_gateway: dict[str, list[Backlog]] = {name: [] for name in gateways}
    for queue, backlog in backlogs.items():
        by_gateway.get(queue.partition(" ")[0], by_gateway[gateways[-1]]).append(backlog)
    for name, own in by_gateway.items():
        counts.labels(name).set(sum(each.count for each in own))
        ages.labels(name).set(max((each.oldest_seconds for each in own), default=0))
