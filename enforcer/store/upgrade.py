"""Keeps workers of stored format 1 away from what this release writes.

They reject the reports of a record that they cannot read. So none may be running when we first
write, and none may read a record afterwards. The fence moves each shard's accounts and leaves a
string in their place: an old worker then gets WRONGTYPE, which it takes for an outage of Redis.
The census is moved in the same way, which makes one that is started later end at once.
"""

import contextlib
import itertools
import os
from enum import Enum, auto

from enforcer.redis_client.link import Link, Script, StoreUnavailable
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.store.records import FORMAT_BYTE

_FENCE = Script("enforcer.store", "upgrade.lua")
_NOTE = "Upgraded to stored format 2. This key keeps workers of format 1 out; do not delete it."
_RECENT_SECONDS = 7 * 86_400
_WORKER_FIELD = "worker:"


class Fence(Enum):
    WHOLE = auto()
    PARTIAL = auto()  # a worker has begun it, or a failover has lost a part
    NONE_ON_UNUSED_STORE = auto()
    NONE_ON_OLD_STORE = auto()


async def fence_state(link: Link, keys: list[ShardKeys]) -> Fence:
    # Asked first, because a new worker stores its name there too, once it has fenced.
    [has_workers] = await link.run([(0, ("EXISTS", _catalogs(keys)))])
    kinds = await _kinds(link, keys)
    if b"string" in kinds:
        return Fence.WHOLE if kinds == {b"string"} else Fence.PARTIAL
    is_used = has_workers or kinds != {b"none"}
    return Fence.NONE_ON_OLD_STORE if is_used else Fence.NONE_ON_UNUSED_STORE


async def fence(link: Link, keys: list[ShardKeys]) -> None:
    """Can be repeated, also after a crash midway or by several workers at once."""
    if b"hash" in await _kinds(link, keys):
        await link.run([(0, ("SET", _upgraded(keys), FORMAT_BYTE, "EX", _RECENT_SECONDS))])
    await link.run(
        _FENCE.call(shard, _keys_to_fence(each), [_NOTE]) for shard, each in enumerate(keys)
    )


async def names_since_upgrade(link: Link, keys: list[ShardKeys]) -> list[str]:
    """The names of all workers, old or new, for a week after accounts were fenced. Then none."""
    is_recent, fields = await link.run(
        [(0, ("EXISTS", _upgraded(keys))), (0, ("HKEYS", _catalogs(keys)))]
    )
    texts = [field.decode(errors="replace") for field in fields if is_recent]
    return [text.removeprefix(_WORKER_FIELD) for text in texts if text.startswith(_WORKER_FIELD)]


class OldWorkerProbe:
    """Sees old workers with no more rights in Redis than any worker has.

    Twice a second each of them, in shadow mode too, removes a due timer whose account does not
    exist. One that is too busy for that keeps changing the heads of its commits.
    """

    def __init__(self, link: Link, keys: list[ShardKeys]) -> None:
        self._link = link
        self._keys = keys
        # Its own, or one waiting worker would set the timer again before another saw it gone.
        ids = (f"upgrade-probe-{os.urandom(8).hex()}" for _ in itertools.count())
        self._account_id = next(each for each in ids if shard_of(each) == 0)
        self._timers = keys[0].stem + "timers"
        self._heads: list[bytes | None] | None = None

    async def saw_life(self) -> bool:
        """Since the call before."""
        was_gone, *heads = await self._link.run(
            [
                (0, ("ZADD", self._timers, 0, self._account_id)),
                *((shard, ("GET", _old_head(each))) for shard, each in enumerate(self._keys)),
            ]
        )
        before, self._heads = self._heads, heads
        return before is not None and (bool(was_gone) or heads != before)

    async def remove(self) -> None:
        """Any worker's timers clear one that is left behind."""
        with contextlib.suppress(StoreUnavailable):
            await self._link.run([(0, ("ZREM", self._timers, self._account_id))])


async def was_upgraded_lately(link: Link, keys: list[ShardKeys]) -> bool:
    return await link.run([(0, ("EXISTS", _upgraded(keys)))]) != [0]


async def _kinds(link: Link, keys: list[ShardKeys]) -> set[bytes]:
    return set(await link.run((shard, ("TYPE", each.fenced)) for shard, each in enumerate(keys)))


def _keys_to_fence(keys: ShardKeys) -> list[str]:
    return [keys.fenced, keys.format_1_accounts, keys.stem + "census", keys.census, _old_head(keys)]


def _old_head(keys: ShardKeys) -> str:
    return keys.stem + "head"


def _catalogs(keys: list[ShardKeys]) -> str:
    """Every worker of every release stores its name there as it starts."""
    return keys[0].stem + "catalogs"


def _upgraded(keys: list[ShardKeys]) -> str:
    return keys[0].stem + "upgraded"
