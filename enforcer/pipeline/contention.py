"""What a worker does when others keep changing the records that it wants to commit.

It pauses at random, which parts two equals. Work on a whole pool is no equal of a single report, so
after a few losses it also claims its shards for one round. The claim only refuses others' commits:
nothing depends on it for being right.
"""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Iterable

from enforcer.redis_client.link import Link, StoreUnavailable
from enforcer.store.keys import SHARDS, ShardKeys

_FREE_LOSSES = 2  # that bring no pause and no claim
_MOST_LOSSES = 100
_CLAIM_MS = 250


class Contention:
    def __init__(self, link: Link, keys: list[ShardKeys], token: bytes) -> None:
        self._link = link
        self._keys = keys
        self._token = token
        self._losses = 0
        self._shards: set[int] = set()

    async def lose(self, shards: Iterable[int]) -> None:
        self._losses, self._shards = self._losses + 1, set(shards)
        if self._losses >= _MOST_LOSSES:
            raise StoreUnavailable("other workers keep changing the same accounts")
        if self._losses > _FREE_LOSSES:
            await asyncio.sleep(random.uniform(0, 0.002 * min(self._losses, 10)))

    @contextlib.asynccontextmanager
    async def next_round(self) -> AsyncIterator[None]:
        claimed = await self._claim() if self._losses > _FREE_LOSSES else []
        yield
        if claimed:
            await self._link.exchange((at, ("DEL", self._keys[at].priority)) for at in claimed)

    async def _claim(self) -> list[int]:
        """Returns the shards whose `priority` key is now ours."""
        value = self._token + bytes(ord("0") + (at in self._shards) for at in range(SHARDS))
        homes = [0] if self._link.spans_shards and self._shards else sorted(self._shards)
        replies = await self._link.run(
            (at, ("SET", self._keys[at].priority, value, "NX", "PX", _CLAIM_MS)) for at in homes
        )
        return [at for at, reply in zip(homes, replies, strict=True) if reply]
