"""Finds the account of a number or alias, and lets a name join exactly one account.

A name's pointer is only a hint: the account's records say who its members are.

- Leaving is one commit, which parks the SIM in the account's own shard. The pointer stays.
- Joining first swaps the pointer (the claim), and then commits the account. A crash in between
  leaves a pointer to an account that does not list the name, so the name is still free.
- Such a pointer may also belong to a join that is still under way. Before taking it over, a worker
  raises the fence of that account's shard, which makes the other worker's commit fail.
"""

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from enforcer.catalog.model import Catalog
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account, Sim
from enforcer.redis_client.link import Link, Script
from enforcer.store.accounts import Accounts
from enforcer.store.editions import Editions
from enforcer.store.fields import Field, read_fields
from enforcer.store.keys import SHARDS, ShardKeys, shard_of
from enforcer.store.queries import Wanted
from enforcer.store.records import FORMAT_BYTE, format_of
from enforcer.store.sim_records import decode_parked
from enforcer.store.spellings import Spellings
from enforcer.store.stored_account import SIM, WHOLE, StoredAccount

SWAP_FIELDS = Script("enforcer.store", "swap_fields.lua")

# A pointer: the format, a nonce, the shard in which the number was parked before, the account.
_NONCE_BYTES = 5
_PARKED_AT = 1 + _NONCE_BYTES
_NOWHERE = 255


def pointed_account(name: str, pointer: bytes) -> str:
    format_of(pointer, name, FORMAT_BYTE[0])
    return pointer[_PARKED_AT + 1 :].decode(errors="replace")


@dataclass(slots=True)
class Place:
    """Where a name is: with `sim` in `account`, parked, unreadable, or nowhere."""

    pointer: bytes = b""
    account_id: str = ""
    account: Account | None = None
    sim: Sim | None = None
    parked_record: bytes = b""
    parked_shard: int = _NOWHERE
    parked: Sim | None = None
    trouble: Refusal | None = None

    def is_nowhere(self) -> bool:
        return not (self.sim or self.parked or self.trouble)


class Directory:
    def __init__(self, link: Link, keys: list[ShardKeys]) -> None:
        self._link = link
        self._keys = keys
        self.spellings = Spellings(link, keys)
        self.editions = Editions(link, keys)
        self.accounts = Accounts(link, keys, self.editions)

    async def pointers(self, names: Iterable[str]) -> dict[str, bytes]:
        fields = [(shard_of(name), name) for name in names]
        found = await read_fields(self._link, fields, lambda at: self._keys[at].names)
        return {name: pointer for _, name, pointer in found}

    async def closed_ids(self, account_ids: Iterable[str]) -> dict[str, bytes]:
        """The command ids that closed accounts of these names have left."""
        names = [(shard_of(name), name) for name in set(account_ids)]
        calls = [(at, ("GET", self._keys[at].closed(name))) for at, name in names]
        values = await self._link.run(calls) if calls else []
        found = zip(names, values, strict=True)
        return {name: value[1:] for (_, name), value in found if value and value[:1] == FORMAT_BYTE}

    async def locate(
        self, names: Iterable[str], catalog: Catalog, whole: bool = False
    ) -> dict[str, Place]:
        """Reads from Redis and never from a cache.

        Unless `whole`, a member's account may come with that SIM alone, and only its own usage.
        """
        places: dict[str, Place] = {}
        pointers = await self.pointers(names)
        while pointers:
            places |= await self._follow(pointers, catalog, whole)
            # A join that ends between our reading the account and the parked SIM hides both.
            if hidden := {n: p for n, p in pointers.items() if p and places[n].is_nowhere()}:
                places |= await self._follow(hidden, catalog, whole)
            # A name that is in no account may have moved on while we looked.
            outside = [name for name in pointers if pointers[name] and not places[name].sim]
            again = await self.pointers(outside)
            pointers = {name: again[name] for name in outside if again[name] != pointers[name]}
        return places

    async def locate_to_claim(
        self, names: Iterable[str], wanted: Iterable[str], catalog: Catalog
    ) -> dict[str, Place]:
        """As `locate`, with any unfinished join of a wanted name fenced off."""
        places = await self.locate(names, catalog)
        unsure = {name for name in wanted if places[name].account_id and not places[name].sim}
        if unsure:
            await self.raise_fences(shard_of(places[name].account_id) for name in unsure)
            for name, place in (await self.locate(unsure, catalog)).items():
                # Only the pointer that we fenced may be taken over; a newer one fails the claim.
                place.pointer = places[name].pointer
                places[name] = place
        return places

    async def _follow(
        self, pointers: Mapping[str, bytes], catalog: Catalog, whole: bool
    ) -> dict[str, Place]:
        places = {name: Place(pointer) for name, pointer in pointers.items()}
        for name, place in places.items():
            try:
                place.account_id = pointed_account(name, place.pointer) if place.pointer else ""
            except Refusal as refusal:
                place.trouble = refusal.bare()
        unfound = {name: place for name, place in places.items() if place.account_id}
        if not whole:
            await self._find_members({n: at for n, at in unfound.items() if n.isdigit()}, catalog)
            unfound = {name: place for name, place in unfound.items() if place.sim is None}
        await self._find_in_whole_accounts(unfound, catalog)
        parking: list[Field] = [
            (shard, name)
            for name, place in unfound.items()
            if place.sim is None and place.trouble is None
            for shard in {shard_of(place.account_id), place.pointer[_PARKED_AT]}
            if shard < SHARDS
        ]
        for shard, name, record in await self._parked(parking):
            _offer_parked(places[name], name, shard, record, catalog)
        return places

    async def _find_members(self, places: dict[str, Place], catalog: Catalog) -> None:
        wanted = {place.account_id: Wanted(place.account_id) for place in places.values()}
        for number, place in places.items():
            wanted[place.account_id].add_sim(number, True)
        await self.accounts.read(list(wanted.values()))
        for number, place in places.items():
            records = wanted[place.account_id].fields
            if records[number]:
                with contextlib.suppress(Refusal):  # the whole account will show what is wrong
                    stored = StoredAccount(place.account_id, records, catalog, SIM, number)
                    place.account = stored.account
                    place.sim = place.account.find(number) if place.account else None

    async def _find_in_whole_accounts(self, places: dict[str, Place], catalog: Catalog) -> None:
        numbers: dict[str, list[str]] = defaultdict(list)
        for name, place in places.items():
            numbers[place.account_id] += [name] if name.isdigit() else []
        records = await self.accounts.whole_with(numbers)
        accounts: dict[str, Account | None] = {}
        for name, place in places.items():
            account_id = place.account_id
            try:
                if account_id not in accounts:
                    stored = StoredAccount(account_id, records[account_id], catalog, WHOLE, "")
                    accounts[account_id] = stored.account
            except Refusal as refusal:
                place.trouble = refusal.bare()
                continue
            place.account = accounts[account_id]
            place.sim = place.account.find(name) if place.account else None

    async def in_any_case(self, names: Iterable[str], catalog: Catalog) -> dict[str, str]:
        """For each user name that fits exactly one SIM once letter case is ignored, its number."""
        spellings = await self.spellings.of(names)
        places = await self.locate({each for its in spellings.values() for each in its}, catalog)
        numbers = {
            name: {sim.number for each in its if (sim := places[each].sim)}
            for name, its in spellings.items()
        }
        return {name: found.pop() for name, found in numbers.items() if len(found) == 1}

    async def raise_fences(self, shards: Iterable[int]) -> None:
        await self._link.run((shard, ("INCR", self._keys[shard].fence)) for shard in set(shards))

    async def fences(self, shards: Iterable[int]) -> dict[int, bytes]:
        listed = list(set(shards))
        replies = await self._link.run((at, ("GET", self._keys[at].fence)) for at in listed)
        return {shard: fence or b"0" for shard, fence in zip(listed, replies, strict=True)}

    async def claim(self, claims: Mapping[str, tuple[Place, str]]) -> set[str]:
        """Points each name, last seen at its place, to an account. Returns those that had moved."""
        await self.spellings.note(claims)
        swaps = {}
        for name, (place, account_id) in claims.items():
            head = FORMAT_BYTE + os.urandom(_NONCE_BYTES) + bytes([place.parked_shard])
            swaps[shard_of(name), name] = place.pointer, head + account_id.encode()
        return await self._swap(swaps, lambda keys: keys.names)

    async def unpark(self, joined: Mapping[str, Place]) -> None:
        """Drops the parked copies of numbers that have joined. One that is missed does no harm."""
        swaps = {
            (place.parked_shard, name): (place.parked_record, b"")
            for name, place in joined.items()
            if place.parked
        }
        await self._swap(swaps, lambda keys: keys.parked)

    async def replace_parked(self, number: str, place: Place, record: bytes) -> bool:
        """Returns False if it has changed since it was seen there."""
        swap = {(place.parked_shard, number): (place.parked_record, record)}
        return not await self._swap(swap, lambda keys: keys.parked)

    async def drop_parked(self, number: str, place: Place) -> None:
        """Every copy, but one that has been parked since it was seen at this place."""
        copies = await self._parked((at, number) for at in range(SHARDS))
        if (await self.pointers([number]))[number] == place.pointer:
            swaps = {(shard, number): (record, b"") for shard, _, record in copies}
            await self._swap(swaps, lambda keys: keys.parked)

    async def forget(self, places: Mapping[str, Place]) -> set[str]:
        """Drops the pointers of names that are fenced off. Returns those that had moved."""
        swaps = {(shard_of(name), name): (place.pointer, b"") for name, place in places.items()}
        return await self._swap(swaps, lambda keys: keys.names)

    async def _parked(self, fields: Iterable[Field]) -> list[tuple[int, str, bytes]]:
        """The records that are there."""
        found = await read_fields(self._link, fields, lambda at: self._keys[at].parked)
        return [(shard, number, record) for shard, number, record in found if record]

    async def _swap(
        self, swaps: Mapping[Field, tuple[bytes, bytes]], key: Callable[[ShardKeys], str]
    ) -> set[str]:
        arguments: dict[int, list[Any]] = defaultdict(list)
        for (shard, name), (expected, new) in swaps.items():
            arguments[shard] += name, expected, new
        calls = [
            SWAP_FIELDS.call(at, [key(self._keys[at])], each) for at, each in arguments.items()
        ]
        replies = await self._link.run(calls) if calls else []
        return {name.decode() for changed in replies for name in changed}


def _offer_parked(place: Place, name: str, shard: int, record: bytes, catalog: Catalog) -> None:
    try:
        sim = decode_parked(name, record, catalog.edition_in_force())
    except Refusal as refusal:
        place.trouble = refusal.bare()
        return
    if place.parked is None or sim.moves > place.parked.moves:
        place.parked, place.parked_record, place.parked_shard = sim, record, shard
