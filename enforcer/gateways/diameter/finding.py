"""Finds a session's SIM when a request does not name it, or names a number that it no longer has.

An index entry holds the SIM's names, then a space and its account if it has one.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from enforcer.gateways.diameter.sessions import KEEP_ENDED_MS, find_session
from enforcer.gateways.session_index import KEEP_SECONDS, SessionIndex
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account, Sim
from enforcer.store.records import decode_account

Item = TypeVar("Item")
Reply = TypeVar("Reply")

_ANY_PEER = ""  # a Session-Id is unique among all peers
_MOST_HINTS = 200_000


class _Together(Generic[Item, Reply]):
    """Makes one call for all who ask before it starts. Each gets the whole reply."""

    def __init__(self, call: Callable[[list[Item]], Awaitable[Reply]]) -> None:
        self._call = call
        self._items: list[Item] = []
        self._task: asyncio.Task[Reply]

    async def ask(self, item: Item) -> Reply:
        if not self._items:
            self._task = asyncio.create_task(self._run())
        self._items.append(item)
        return await self._task

    async def _run(self) -> Reply:
        items, self._items = self._items, []
        return await self._call(items)


class Finder:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._index = SessionIndex(ledger.link, ledger.keys, "diameter")
        self._reads = _Together(self._index.find)
        self._writes = _Together(self._write)
        self.hints: dict[str, str] = {}  # each session's number when we last served it

    def hint(self, key: str, number: str) -> None:
        if key not in self.hints and len(self.hints) >= _MOST_HINTS:
            self.hints.clear()
        self.hints[key] = number

    async def note(self, key: str, names: list[str], account_id: str, ended: bool) -> None:
        await self._writes.ask((key, f"{','.join(names)} {account_id}", ended))

    async def _write(self, entries: list[tuple[str, str, bool]]) -> None:
        for ended, seconds in ((False, KEEP_SECONDS), (True, KEEP_ENDED_MS // 1000)):
            texts = {(_ANY_PEER, key): text for key, text, each in entries if each == ended}
            await self._index.write(texts, seconds)

    async def look_up(self, key: str) -> tuple[list[str], str] | None:
        """The names and the account that were noted."""
        text = (await self._reads.ask((_ANY_PEER, key))).get((_ANY_PEER, key))
        if text is None:
            return None
        names, _, account_id = text.partition(" ")
        return list(filter(None, names.split(","))), account_id

    async def search(self, key: str, account_id: str) -> tuple[Account, Sim] | None:
        """The member that has the session, whatever its number is now."""
        record = (await self._ledger.directory.records([account_id]))[account_id]
        try:
            account = decode_account(account_id, record, self._ledger.catalog)
        except Refusal:
            return None
        return next(((account, sim) for sim in account.sims if find_session(sim, key)), None)
