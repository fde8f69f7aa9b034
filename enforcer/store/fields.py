"""Reads many fields of a hash that every shard has, with one command for each shard."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from enforcer.redis_client.link import Link

Field = tuple[int, str]  # a shard, and a field of one of its hashes


async def read_fields(
    link: Link, fields: Iterable[Field], key_in: Callable[[int], str]
) -> list[tuple[int, str, bytes]]:
    """Each shard and field with its value, which is empty if there is none."""
    groups: dict[int, list[str]] = defaultdict(list)
    for shard, name in fields:
        groups[shard].append(name)
    calls = [(shard, ("HMGET", key_in(shard), *names)) for shard, names in groups.items()]
    replies = await link.run(calls) if calls else []
    return [
        (shard, name, value or b"")
        for (shard, names), values in zip(groups.items(), replies, strict=True)
        for name, value in zip(names, values, strict=True)
    ]
