"""The ways in which a user name has been spelt as an alias, to find it in any letter case.

Like a pointer, a spelling is only a hint. One that is all in lower case needs no entry.
"""

from collections.abc import Iterable

from enforcer.rating.commands import alias
from enforcer.redis_client.link import Link
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.store.records import FORMAT_BYTE
from enforcer.store.scanning import scan_hash

_USER_NAME = alias("user_name", "")
_MOST_SPELLINGS = 256


class Spellings:
    def __init__(self, link: Link, keys: list[ShardKeys]) -> None:
        self._link = link
        self._keys = keys

    async def note(self, names: Iterable[str]) -> None:
        await self._change(names, "ZADD", 0)

    async def forget(self, names: Iterable[str]) -> None:
        await self._change(names, "ZREM")

    async def _change(self, names: Iterable[str], verb: str, *score: int) -> None:
        calls = []
        for name in names:
            if name.startswith(_USER_NAME) and (folded := name.casefold()) != name:
                shard, member = shard_of(folded), f"{folded}\0{name}"
                calls.append((shard, (verb, self._keys[shard].spellings, *score, member)))
        if calls:
            await self._link.run(calls)

    async def of(self, names: Iterable[str]) -> dict[str, set[str]]:
        """Leaves out what is no user name."""
        folded = {name: name.casefold() for name in names if name.startswith(_USER_NAME)}
        calls = []
        for each in folded.values():
            shard = shard_of(each)
            bounds = f"[{each}\0", f"({each}\1", "LIMIT", 0, _MOST_SPELLINGS
            calls.append((shard, ("ZRANGEBYLEX", self._keys[shard].spellings, *bounds)))
        replies = await self._link.run(calls) if calls else []
        return {
            name: {each, *(member.decode()[len(each) + 1 :] for member in members)}
            for (name, each), members in zip(folded.items(), replies, strict=True)
        }

    async def note_format_1(self) -> None:
        """Format 1 kept no spellings. Only the first call for a store does any work."""
        done = self._keys[0].spellings + ":complete"
        if await self._link.run([(0, ("EXISTS", done))]) == [0]:
            for shard, keys in enumerate(self._keys):
                async for page in scan_hash(self._link, shard, keys.names, _USER_NAME + "*"):
                    await self.note(page)
            await self._link.run([(0, ("SET", done, FORMAT_BYTE))])
