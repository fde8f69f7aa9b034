"""Finds the SIM of a request that names only its session. Concurrent requests share one read."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from enforcer.gateways.diameter.sessions import DiameterSession
from enforcer.gateways.sessions.finder import Finder, Found
from enforcer.gateways.sessions.index import Holder

Item = TypeVar("Item")
Reply = TypeVar("Reply")

_MOST_HINTS = 200_000


class _Coalescer(Generic[Item, Reply]):
    """Makes one call for all who ask before it starts. Each gets the whole reply."""

    def __init__(self, call: Callable[[list[Item]], Awaitable[Reply]]) -> None:
        self._call = call
        self._items: list[Item] = []
        self._task: asyncio.Task[Reply]

    async def ask(self, item: Item) -> Reply:
        if not self._items:
            self._task = asyncio.create_task(self._run())
            # Everyone may have given up by the time that it fails.
            self._task.add_done_callback(lambda task: task.cancelled() or task.exception())
        self._items.append(item)
        return await asyncio.shield(self._task)

    async def _run(self) -> Reply:
        items, self._items = self._items, []
        return await self._call(items)


@dataclass(slots=True)
class Indexed:
    """What the index knows of a session."""

    names: list[str]
    account_id: str = ""  # in which its SIM was last seen
    outside: DiameterSession | None = None
    is_member: bool = False  # the SIM was in that account just now


class Lookup:
    def __init__(self, finder: Finder[DiameterSession]) -> None:
        self._finder = finder
        self._reads = _Coalescer(self._find)
        self._writes = _Coalescer(finder.index.write)
        self.hints: dict[str, str] = {}  # each session's number when we last served it

    def hint(self, key: str, number: str) -> None:
        if key not in self.hints and len(self.hints) >= _MOST_HINTS:
            self.hints.clear()
        self.hints[key] = number

    async def note(self, session: DiameterSession, holder: Holder) -> None:
        await self._writes.ask((session, holder))

    async def find(self, key: str, names: list[str]) -> Indexed | None:
        """A gateway may give an id to another SIM. Without a name to go by, the latest counts."""
        holders, found = (await self._reads.ask(key))[key]
        if not holders:
            return None
        best = max(
            found,
            key=lambda it: (it.session.name in names, it.session.began_ms, bool(it.account)),
            default=None,
        )
        own = [each for each in holders if best and each.name == best.session.name]
        holder = (own or holders)[-1]
        if best and best.account:
            return Indexed([best.sim.number], best.account.id, best.outside, is_member=True)
        return Indexed(holder.sim_names, holder.account_id, best.session if best else None)

    async def _find(
        self, keys: list[str]
    ) -> dict[str, tuple[list[Holder], list[Found[DiameterSession]]]]:
        holders = await self._finder.index.find(dict.fromkeys(keys, ()))
        found = await self._finder.follow(holders)
        return {key: (holders[key], found[key]) for key in holders}
