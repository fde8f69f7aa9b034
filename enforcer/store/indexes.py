"""A shard's two indexes, which change in the same commit as its accounts.

Both are sorted sets in the order of their members' bytes. Format 1 is in neither.

- `limited` has a member for each SIM on any tier but `unthrottled`.
- `account-names` has an entry for each account. A member costs Redis 100 bytes, so each holds a
  block of neighbouring entries, the lowest first and the rest in any order; see `commit.lua`.
"""

import unicodedata

from enforcer.redis_client.link import Call, Link, Script
from enforcer.store.keys import ShardKeys

_READ_NAMES = Script("enforcer.store", "account_names.lua", durable=False)
_READ_LIMITED = Script("enforcer.store", "limited_sims.lua", durable=False)
# UTF-8 never uses the three highest bytes, so two can stand in for those that we need.
_HIDE, _SHOW = bytes.maketrans(b"\0\1", b"\xfd\xfe"), bytes.maketrans(b"\xfd\xfe", b"\0\1")
_ABOVE_ALL = b"\xff"


def limited_entry(tier: str, number: str, account_id: str) -> bytes:
    return f"{tier} {number} {account_id}".encode()


def read_limited_entry(entry: bytes) -> list[str]:
    """The tier, the number and the account."""
    return entry.decode().split(" ", 2)


def without_tier(entry: bytes) -> bytes:
    return entry.partition(b" ")[2]


def limited_call(shard: int, keys: ShardKeys, tier: str, after: bytes, most: int) -> Call:
    """With no tier, it asks for so many on each. `after` is an entry without its tier."""
    if not tier:
        return _READ_LIMITED.call(shard, [keys.limited], [after, most])
    stem = f"({tier} ".encode()
    bounds = stem + after, stem + _ABOVE_ALL
    return shard, ("ZRANGEBYLEX", keys.limited, *bounds, "LIMIT", 0, most)


def folded(text: str) -> bytes:
    """The same for any letter case, and for an accent that is typed apart from its letter."""
    return unicodedata.normalize("NFC", text.casefold()).encode().translate(_HIDE)


def name_entry(account_id: str) -> bytes:
    """The folded name; a 1 and the name itself, if that differs; and a 0."""
    key, name = folded(account_id), account_id.encode().translate(_HIDE)
    return key + b"\0" if key == name else key + b"\1" + name + b"\0"


def account_in(entry: bytes) -> str:
    return entry[:-1].rpartition(b"\1")[2].translate(_SHOW).decode()


async def read_names(
    link: Link, keys: list[ShardKeys], starts: dict[int, bytes], most: int, prefix: bytes = b""
) -> list[list[bytes]]:
    """For each of these shards, its first entries from its start on that have the prefix."""
    end = prefix + _ABOVE_ALL
    replies = await link.run(
        _READ_NAMES.call(shard, [keys[shard].account_names], [start, end, most])
        for shard, start in starts.items()
    )
    found = []
    for start, blocks in zip(starts.values(), replies, strict=True):
        entries = (each + b"\0" for each in blocks.split(b"\0")[:-1])
        found.append(sorted(each for each in entries if start <= each < end)[:most])
    return found


async def unindexed_shards(link: Link, keys: list[ShardKeys]) -> list[int]:
    """Those that still have accounts in format 1."""
    calls = [(shard, ("EXISTS", each.format_1_accounts)) for shard, each in enumerate(keys)]
    return [shard for shard, exists in enumerate(await link.run(calls)) if exists]
