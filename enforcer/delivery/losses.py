"""Notices that the broker or Redis may have lost something, so that an audit is owed.

- The broker may have, whenever we connect to it.
- Redis may have, if a primary has a new run id, or its count of our sendings has gone back.
  Where `INFO` is refused there is no run id, so each start and each break in service counts too.

What is owed, and how far the audit has come, is kept in Redis. So any worker can finish it.
"""

import asyncio
import os
import re
from collections.abc import Callable
from typing import NamedTuple

from enforcer.pipeline.ledger import Ledger
from enforcer.redis_client.link import CommandDenied, StoreUnavailable
from enforcer.store.records import FORMAT_BYTE


class Loss(NamedTuple):
    token: bytes  # differs after each further loss
    by_redis: bool
    first_shard: int  # those before it have been audited


class Losses:
    def __init__(self, ledger: Ledger, output: str, connections: Callable[[], int]) -> None:
        self._link = ledger.link
        self._keys = [keys.audit(output) for keys in ledger.keys]
        self._connections = connections
        self._connections_noted = 0
        self._has_info = True
        self._was_away = True
        self._has_sent = False
        self._sendings: dict[int, int] = {}  # as last seen, in one shard of each primary
        self._counting = asyncio.Lock()  # or a stale reading could replace a newer count

    def note_sending(self) -> None:
        self._has_sent = True

    def note_break(self) -> None:
        self._was_away = True

    async def unaudited(self) -> Loss | None:
        """Also works on a full Redis, where what it has noticed is recorded later."""
        async with self._counting:
            return await self._look()

    async def _look(self) -> Loss | None:
        connections, sendings_before = self._connections(), dict(self._sendings)
        run_ids, sendings = await self._ask_primaries()
        went_back = any(sendings.get(at, count) < count for at, count in sendings_before.items())
        suspects_redis = went_back or (self._was_away and not all(run_ids))
        # A new value in "doubted" stands for a loss by Redis, and in "asked" for one by the broker.
        fields = ["doubted"] * suspects_redis + ["asked"] * (connections != self._connections_noted)
        key = self._keys[0]
        *written, stored = await self._link.exchange(
            [(0, ("HSET", key, field, FORMAT_BYTE + os.urandom(8))) for field in fields]
            + [(0, ("HMGET", key, "asked", "doubted", "done", "reached"))]
        )
        if isinstance(stored, StoreUnavailable):
            raise stored
        if not any(isinstance(reply, StoreUnavailable) for reply in written):
            self._connections_noted, self._was_away, self._sendings = connections, False, sendings
            suspects_redis = False
        asked, doubted, done, reached = (value or b"" for value in stored)
        redis_life = b"".join([doubted, *sorted(run_ids)])
        token = (asked or FORMAT_BYTE) + redis_life
        if done == token and not suspects_redis:
            return None
        by_redis = suspects_redis or not done.endswith(redis_life)
        return Loss(token, by_redis, reached[-1] if reached[:-1] == token else 0)

    async def _ask_primaries(self) -> tuple[list[bytes], dict[int, int]]:
        """Each one's run id, or nothing if it does not say, and its count of sendings."""
        shards = await self._link.one_shard_a_node()
        counts = await self._link.run((at, ("HGET", self._keys[at], "sendings")) for at in shards)
        sendings = {at: int(count or 0) for at, count in zip(shards, counts, strict=True)}
        if self._has_info:
            try:
                infos = await self._link.run((at, ("INFO", "server")) for at in shards)
                return [b"".join(re.findall(rb"run_id:(\w+)", info)) for info in infos], sendings
            except CommandDenied:
                self._has_info = False
        return [b""], sendings

    async def count_sendings(self) -> None:
        """Leaves a trace of recent decisions, which a Redis that goes back in time will lack."""
        if not self._has_sent:
            return
        async with self._counting:
            self._has_sent, before = False, dict(self._sendings)
            counts = await self._link.exchange(
                (at, ("HINCRBY", self._keys[at], "sendings", 1)) for at in before
            )
            for at, count in zip(before, counts, strict=True):
                if isinstance(count, int):  # one that has gone back must still be noticed
                    self._sendings[at] = max(count, before[at] + 1)

    async def note_progress(self, loss: Loss, shard: int) -> None:
        await self._link.run([(0, ("HSET", self._keys[0], "reached", loss.token + bytes([shard])))])

    async def note_audited(self, loss: Loss) -> None:
        await self._link.run([(0, ("HSET", self._keys[0], "done", loss.token, "reached", b""))])
