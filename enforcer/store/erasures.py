"""What must be remembered of erasures. None of it names a number.

- How many there have been, so that every worker drops its samples of traffic.
- A version that no erased decision is above, so that one which turns up again is cleared.
- For a quarter of an hour, an erased number's last version, under 16 bits of a checksum that
  thousands of numbers share. Versions follow the clock, so after that they rise by themselves.
"""

from collections.abc import Iterable
from zlib import crc32

from enforcer.redis_client.link import Link
from enforcer.store.keys import ShardKeys

_RECENT_MS = 900_000  # more than two workers' clocks can differ by


class Erasures:
    """Every coroutine raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys]) -> None:
        self._link = link
        self._key = keys[0].stem + "erasures"
        self._versions_key = self._key + ":versions"

    async def note(self, number: str, last_version: int, now_ms: int) -> None:
        commands: list[tuple[object, ...]] = [
            ("ZADD", self._key, "GT", max(last_version, now_ms), "version"),
            ("ZINCRBY", self._key, 1, "count"),
        ]
        if last_version > now_ms - _RECENT_MS:
            commands += [
                ("ZREMRANGEBYSCORE", self._versions_key, 0, now_ms - _RECENT_MS),
                ("ZADD", self._versions_key, "GT", last_version, _group_of(number)),
                ("PEXPIRE", self._versions_key, _RECENT_MS),
            ]
        await self._link.run((0, command) for command in commands)

    async def count(self) -> int:
        return await self._score("count")

    async def highest_version(self) -> int:
        """It is also about when the latest erasure was. Zero if there has been none."""
        return await self._score("version")

    async def recent_versions(self, numbers: Iterable[str], now_ms: int) -> dict[str, int]:
        """For those of the numbers that may have been erased just now."""
        if not (listed := list(numbers)):
            return {}
        query = ("ZRANGEBYSCORE", self._versions_key, now_ms - _RECENT_MS, "+inf", "WITHSCORES")
        [flat] = await self._link.run([(0, query)])
        versions = dict(zip(map(int, flat[::2]), flat[1::2], strict=True))
        found = ((number, versions.get(_group_of(number))) for number in listed if versions)
        return {number: int(float(version)) for number, version in found if version}

    async def _score(self, member: str) -> int:
        [score] = await self._link.run([(0, ("ZSCORE", self._key, member))])
        return int(float(score or 0))


def _group_of(number: str) -> int:
    return crc32(number.encode()) & 0xFFFF
