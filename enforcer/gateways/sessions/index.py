"""Finds who holds a session id, and lists the sessions of one gateway.

- An entry is only a hint, written apart from the commit: a SIM's record says which sessions it has.
- An id can have several holders, because gateways choose their ids without asking each other.
- The session of a SIM that is in no account is kept here whole, having nowhere else to be. It
  is also listed by that SIM's names, so that an erasure finds it.
- An entry that is not written again within its lifetime may be dropped, so that sessions whose end
  was never reported do not pile up.
"""

import asyncio
import random
import struct
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass

import msgspec

from enforcer.gateways.sessions.model import ENDED, Session
from enforcer.redis_client.link import Call, Link, Script, ShardsApart
from enforcer.store.keys import SHARDS, ShardKeys, shard_of
from enforcer.store.scanning import scan_hash

KEEP_SECONDS = 40 * 86_400  # as long as a silent open stream is kept
KEEP_ENDED_SECONDS = 3600  # to know a last report when it comes again
ANY_GATEWAY = ""

_WRITE = Script("enforcer.gateways.sessions", "index.lua")
_HEAD = struct.Struct(">IHH")
_NAME_AT_IN_FORMAT_1 = 11
_MOST_IN_CALL = 600
_BY_NAME = "by name"  # in place of a gateway: from a name to the ids that it had in no account
_REST_SECONDS = 0.02
# Looking at two entries for each one written keeps the expired ones to about half at worst.
_SWEEP_CHANCE, _SWEEP_ENTRIES = 1 / 16, 32
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[list[str], str, str, bytes]).decode


@dataclass(slots=True)
class Holder:
    name: str  # as the gateway named it, which tells it from the id's other holders
    sim_names: list[str]  # the SIM's number, or else all that the gateway gave
    account_id: str = ""
    # The session itself, for a SIM in no account.
    key: str = ""
    record: bytes = b""


# A gateway, an id, a holder's name, the seconds to keep it, its details, and how many to look at.
_Change = tuple[str, str, str, int, bytes, int]


def _changes_for(session: Session, holder: Holder) -> list[_Change]:
    session_id, ended, gateways = session.id(), session.state == ENDED, session.gateway_names()
    details = _encode((holder.sim_names, holder.account_id, holder.key, holder.record))
    lifetimes = dict.fromkeys(gateways, 0 if ended else KEEP_SECONDS)
    lifetimes[ANY_GATEWAY] = KEEP_ENDED_SECONDS if ended else KEEP_SECONDS
    to_look_at = _SWEEP_ENTRIES if random.random() < _SWEEP_CHANCE else 0
    changes = [
        (gateway, session_id, holder.name, seconds, details, to_look_at)
        for gateway, seconds in lifetimes.items()
    ]
    if holder.record:
        listing = (session_id, lifetimes[ANY_GATEWAY], _encode((gateways, "", "", b"")), to_look_at)
        changes += [(_BY_NAME, name.casefold(), *listing) for name in holder.sim_names]
    return changes


def _as_text(value: bytes) -> msgspec.Raw:
    """Redis's MessagePack has no type for bytes."""
    return msgspec.Raw(b"\xdb" + len(value).to_bytes(4) + value)


def member_holder(session: Session, number: str, account_id: str) -> Holder:
    return Holder(session.name, [number], account_id)


def outside_holder(session: Session, sim_names: list[str], account_id: str = "") -> Holder:
    return Holder(session.name, sim_names, account_id, session.key, session.encoded())


class SessionIndex:
    """Every method raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys], protocol: str) -> None:
        self._link = link
        self._protocol = protocol
        self._stems = [f"{each.stem}sessions:{protocol}:" for each in keys]

    async def write(self, entries: Iterable[tuple[Session, Holder]]) -> None:
        await self._change([change for entry in entries for change in _changes_for(*entry)])

    async def erase(self, names: set[str], sessions: list[Session]) -> None:
        """Drops the holders that go by these case-folded names.

        They are found by way of these sessions, and of those seen outside any account.
        """
        gateways: dict[str, set[str]] = defaultdict(set)
        for session in sessions:  # format 1 listed a session under its sender
            gateways[session.id()].update(session.gateway_names(), [session.via])
        fields = [(shard_of(name), self._stems[shard_of(name)] + _BY_NAME, name) for name in names]
        for value in await self._link.run((at, ("HGET", key, name)) for at, key, name in fields):
            for listed in self._holders_in(value):
                gateways[listed.name].update(listed.sim_names)
        named = [
            (session_id, holder)
            for session_id, holders in (await self.find(gateways)).items()
            for holder in holders
            if any(name.casefold() in names for name in (holder.name, *holder.sim_names))
        ]
        # A gateway may have given names that we never had as aliases. Only the holder has them.
        await self._change(
            [
                (_BY_NAME, name, session_id, 0, b"", 0)
                for session_id, holder in named
                for name in set(map(str.casefold, holder.sim_names)) - names
            ]
        )
        await self._change(
            [
                (gateway, session_id, holder.name, 0, b"", 0)
                for session_id, holder in named
                for gateway in {*gateways[session_id], ANY_GATEWAY}
            ]
        )
        await self._link.run((at, ("HDEL", key, name)) for at, key, name in fields)

    async def list_format_1_outsiders(self, shard: int) -> None:
        """Format 1 did not list the sessions of SIMs in no account by their names."""
        details = _encode(([], "", "", b""))
        async for page in scan_hash(self._link, shard, self._stems[shard] + ANY_GATEWAY):
            await self._change(
                [
                    (_BY_NAME, name.casefold(), session_id, KEEP_SECONDS, details, 0)
                    for session_id, value in page.items()
                    if value.startswith(b"\x01")
                    for holder in self._holders_in(value)
                    if not holder.account_id
                    for name in holder.sim_names
                ]
            )
            await asyncio.sleep(_REST_SECONDS)

    async def drop_expired(self, shard: int) -> None:
        """All of them, where a write drops only those that it happens on."""
        for key in (self._stems[shard] + each for each in (ANY_GATEWAY, _BY_NAME)):
            cursor = None
            while cursor != b"0":
                arguments = [_encode([]), int(time.time()), cursor or 0]
                [cursor] = await self._link.run([_WRITE.call(shard, [key], arguments)])
                await asyncio.sleep(0 if cursor == b"0" else _REST_SECONDS)

    async def _change(self, changes: list[_Change]) -> None:
        spans_shards = self._link.spans_shards
        by_call: dict[int, list[_Change]] = defaultdict(list)
        for at, change in enumerate(changes):
            by_call[at // _MOST_IN_CALL if spans_shards else shard_of(change[1])].append(change)
        try:
            if changes:
                await self._link.run(self._call(each) for each in by_call.values())
        except ShardsApart:
            await self._change(changes)

    def _call(self, changes: list[_Change]) -> Call:
        places: dict[str, int] = {}
        listed = []
        for gateway, field, name, seconds, details, to_look_at in changes:
            shard = shard_of(field)
            place = places.setdefault(self._stems[shard] + gateway, len(places) + 1)
            listed.append((place, field, name, seconds, _as_text(details), to_look_at))
        return _WRITE.call(shard, list(places), [_encode(listed), int(time.time())])

    async def find(self, gateways_by_id: Mapping[str, Iterable[str]]) -> dict[str, list[Holder]]:
        """Looks under the named gateways too, since an id keeps only its latest holders."""
        asked = [
            (shard_of(session_id), gateway, session_id)
            for session_id, gateways in gateways_by_id.items()
            for gateway in (*gateways, ANY_GATEWAY)
        ]
        calls = [(at, ("HGET", self._stems[at] + gateway, each)) for at, gateway, each in asked]
        found: dict[str, list[Holder]] = {session_id: [] for session_id in gateways_by_id}
        values = await self._link.run(calls) if calls else []
        for (_, _, session_id), value in zip(asked, values, strict=True):
            known = found[session_id]
            known += [holder for holder in self._holders_in(value) if holder not in known]
        return found

    async def pages(self, gateway: str) -> AsyncIterator[dict[str, list[Holder]]]:
        for shard in range(SHARDS):
            async for page in scan_hash(self._link, shard, self._stems[shard] + gateway):
                yield {session_id: self._holders_in(value) for session_id, value in page.items()}

    def _holders_in(self, value: bytes | None) -> list[Holder]:
        """One that cannot be read is no hint."""
        if value is not None and value.startswith(b"\x01"):
            return [self._format_1_holder(value[_NAME_AT_IN_FORMAT_1:].decode(errors="replace"))]
        holders, at = [], 1
        try:
            while value is not None and value.startswith(b"\x02") and at < len(value):
                _, name_bytes, detail_bytes = _HEAD.unpack_from(value, at)
                details_at = at + _HEAD.size + name_bytes
                name, at = value[at + _HEAD.size : details_at].decode(), details_at + detail_bytes
                holders.append(Holder(name, *_decode(value[details_at:at])))
        except (struct.error, ValueError):
            return []
        return holders

    def _format_1_holder(self, text: str) -> Holder:
        if self._protocol == "radius":
            return Holder(text, [text])
        names, _, account_id = text.partition(" ")
        return Holder("", list(filter(None, names.split(","))), account_id)
