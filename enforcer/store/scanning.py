"""Walks over everything stored, a page at a time. For exports and repairs, never the hot path."""

from collections.abc import AsyncIterator

from enforcer.redis_client.link import Link

_PAGE = 500


async def scan_hash(
    link: Link, shard: int, key: str, pattern: str = "*"
) -> AsyncIterator[dict[str, bytes]]:
    """Gives each field that is there throughout exactly once."""
    seen: set[bytes] = set()
    cursor = None
    while cursor != b"0":
        scan = ("HSCAN", key, cursor or 0, "MATCH", pattern, "COUNT", _PAGE)
        [[cursor, flat]] = await link.run([(shard, scan)])
        pairs = zip(flat[::2], flat[1::2], strict=True)
        page = {name.decode(errors="replace"): value for name, value in pairs if name not in seen}
        seen.update(flat[::2])
        if page:
            yield page


async def matching_members(link: Link, shard: int, key: str, pattern: bytes) -> dict[bytes, bytes]:
    """Of a sorted set, each with its score."""
    found: dict[bytes, bytes] = {}
    cursor = None
    while cursor != b"0":
        scan = ("ZSCAN", key, cursor or 0, "MATCH", pattern, "COUNT", 4 * _PAGE)
        [[cursor, flat]] = await link.run([(shard, scan)])
        found.update(zip(flat[::2], flat[1::2], strict=True))
    return found
