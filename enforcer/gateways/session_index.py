"""Finds a session's SIM by the session's id, and lists the sessions of one gateway.

An entry is only a hint, written apart from the commit: the SIM's record says which sessions it has.
An entry that is not written again within its lifetime may be dropped, so that sessions whose end
was never reported do not pile up.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

from enforcer.store.keys import SHARDS, ShardKeys, shard_of
from enforcer.store.link import Link, Script
from enforcer.store.scanning import scan_hash

KEEP_SECONDS = 40 * 86_400  # as long as a silent open stream is kept

SessionKey = tuple[str, str]  # the gateway, and the session's id

_WRITE = Script("enforcer.gateways", "session_index.lua")
# An entry: the format, ten digits that say when it may be dropped, the SIM's number or alias.
_FORMAT = b"\x01"
_NAME_AT = 11


class SessionIndex:
    """Every method raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys], protocol: str) -> None:
        self._link = link
        self._stems = [f"{each.stem}sessions:{protocol}:" for each in keys]

    async def write(
        self, names: Mapping[SessionKey, str | None], keep_seconds: int = KEEP_SECONDS
    ) -> None:
        """Notes each session's SIM. None removes the entry."""
        arguments: dict[tuple[int, str], list[Any]] = defaultdict(list)
        for (gateway, session), name in names.items():
            arguments[shard_of(session), gateway] += session, name or ""
        if arguments:
            await self._link.run(
                _WRITE.call(shard, [self._stems[shard] + gateway], [keep_seconds, *pairs])
                for (shard, gateway), pairs in arguments.items()
            )

    async def find(self, sessions: Iterable[SessionKey]) -> dict[SessionKey, str]:
        """Leaves out the sessions that it does not know."""
        asked = [(shard_of(session), gateway, session) for gateway, session in set(sessions)]
        if not asked:
            return {}
        entries = await self._link.run(
            (shard, ("HGET", self._stems[shard] + gateway, session))
            for shard, gateway, session in asked
        )
        return {
            (gateway, session): name
            for (_, gateway, session), entry in zip(asked, entries, strict=True)
            if (name := _name_in(entry))
        }

    async def pages(self, gateway: str) -> AsyncIterator[dict[str, str]]:
        """The gateway's sessions, each with its SIM."""
        for shard in range(SHARDS):
            async for page in scan_hash(self._link, shard, self._stems[shard] + gateway):
                yield {session: name for session, each in page.items() if (name := _name_in(each))}


def _name_in(entry: bytes | None) -> str:
    if entry is None or not entry.startswith(_FORMAT):
        return ""
    return entry[_NAME_AT:].decode(errors="replace")
