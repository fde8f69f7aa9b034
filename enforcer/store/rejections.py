"""The latest refused reports, as they were published.

- Those of unknown subscribers can be rated again. They have a list of their own, so that no flood
  of other mistakes pushes them out.
- A list is a sorted set in the order of its entries' bytes. An entry is the format, an id that
  begins with the moment of refusal, and the JSON.
"""

import os
import re
from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple

from enforcer.redis_client.link import Link, Script
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.store.records import FORMAT_BYTE
from enforcer.store.scanning import matching_members

KEEP_SECONDS = 7 * 86_400
ID = re.compile(r"[0-9a-f]{20}")

_ADD = Script("enforcer.store", "add_rejections.lua", durable=False)
_REMOVE = Script("enforcer.store", "remove_rejections.lua")
_SHARD = shard_of("rejected")
_TIME_END, _ID_END = 15, 21
_MOST_IN_CALL = 1000


class Kind(NamedTuple):
    name: str
    most_entries: int
    most_bytes: int


UNKNOWN = Kind("unknown", 50_000, 16 * 1024 * 1024)
OTHER = Kind("other", 1000, 2 * 1024 * 1024)


def id_of(entry: bytes) -> str:
    return entry[1:_ID_END].decode()


def time_ms_of(entry: bytes) -> int:
    return int(entry[1:_TIME_END], 16) // 1000


def json_of(entry: bytes) -> bytes:
    return entry[_ID_END:]


class Rejections:
    """Every coroutine raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys], clock: Callable[[], float]) -> None:
        self._link = link
        self._stem = keys[_SHARD].stem + "rejected:"
        self._clock = clock
        self._last_us = 0
        self._worker = os.urandom(3).hex().encode()

    async def add(self, kind: Kind, payloads: Sequence[bytes]) -> None:
        """What would be dropped at once is never sent."""
        entries, room_bytes = [], kind.most_bytes
        self._last_us = max(self._last_us + len(payloads), int(self._clock() * 1e6))
        for back, payload in enumerate(payloads[: -kind.most_entries - 1 : -1]):
            entry = _bound(self._last_us - back) + self._worker + payload
            if (room_bytes := room_bytes - len(entry)) < 0:
                break
            entries.append(entry)
        bounds = [kind.most_entries, kind.most_bytes]
        await self._link.run(
            _ADD.call(_SHARD, self._keys(kind), bounds + some) for some in _slices(entries[::-1])
        )

    async def newest(self, count: int, before_id: str = "") -> list[bytes]:
        top = b"(" + FORMAT_BYTE + (before_id.encode() or b"\xff")
        query = (top, b"[" + self._oldest_kept(), "BYLEX", "REV", "LIMIT", 0, count)
        lists = await self._link.run(
            (_SHARD, ("ZRANGE", self._keys(kind)[0], *query)) for kind in (UNKNOWN, OTHER)
        )
        return sorted(lists[0] + lists[1], reverse=True)[:count]

    async def pages(self, kind: Kind) -> AsyncIterator[list[bytes]]:
        """Oldest first. It ends with the entry that was the newest when it began."""
        key, after = self._keys(kind)[0], self._oldest_kept()
        [last] = await self._link.run([(_SHARD, ("ZRANGE", key, -1, -1))])
        while last and (page := await self._between(key, b"(" + after, b"[" + last[0])):
            yield [entry for entry in page if entry.startswith(FORMAT_BYTE)]
            after = page[-1]

    async def matching(self, kind: Kind, pattern: bytes) -> list[bytes]:
        return list(await matching_members(self._link, _SHARD, self._keys(kind)[0], pattern))

    async def remove(self, kind: Kind, entries: list[bytes]) -> int:
        """Returns how many were still there."""
        calls = (_REMOVE.call(_SHARD, self._keys(kind), some) for some in _slices(entries))
        return sum(await self._link.run(calls))

    async def drop_old(self) -> None:
        for kind in (UNKNOWN, OTHER):
            while old := await self._between(self._keys(kind)[0], b"-", b"(" + self._oldest_kept()):
                await self.remove(kind, old)

    async def _between(self, key: str, low: bytes, high: bytes) -> list[bytes]:
        query = ("ZRANGEBYLEX", key, low, high, "LIMIT", 0, _MOST_IN_CALL)
        page: list[bytes] = (await self._link.run([(_SHARD, query)]))[0]
        return page

    def _keys(self, kind: Kind) -> list[str]:
        return [self._stem + kind.name, f"{self._stem}{kind.name}:bytes"]

    def _oldest_kept(self) -> bytes:
        return _bound(int((self._clock() - KEEP_SECONDS) * 1e6))


def _bound(time_us: int) -> bytes:
    return b"%s%014x" % (FORMAT_BYTE, time_us)


def _slices(entries: list[bytes]) -> list[list[bytes]]:
    return [entries[at : at + _MOST_IN_CALL] for at in range(0, len(entries), _MOST_IN_CALL)]
