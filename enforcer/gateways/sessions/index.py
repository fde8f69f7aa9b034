"""Finds who holds a session id, and lists the sessions of one gateway.

- An entry is only a hint, written apart from the commit: a SIM's record says which sessions it has.
- An id can have several holders, because gateways choose their ids without asking each other.
- The session of a SIM that is in no account is kept here whole, having nowhere else to be.
- An entry that is not written again within its lifetime may be dropped, so that sessions whose end
  was never reported do not pile up.
"""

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
_MOST_IN_CALL = 200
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


def _as_text(value: bytes) -> msgspec.Raw:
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
        listed, spans_shards = list(entries), self._link.spans_shards
        by_call: dict[int, list[tuple[Session, Holder]]] = defaultdict(list)
        for at, entry in enumerate(listed):
            by_call[at // _MOST_IN_CALL if spans_shards else shard_of(entry[0].id())].append(entry)
        try:
            if listed:
                await self._link.run(self._call(each) for each in by_call.values())
        except ShardsApart:
            await self.write(listed)

    def _call(self, entries: list[tuple[Session, Holder]]) -> Call:
        places: dict[str, int] = {}
        changes = []
        for session, holder in entries:
            session_id, ended = session.id(), session.state == ENDED
            shard = shard_of(session_id)
            # As text, because Redis's MessagePack has no type for bytes.
            details = _as_text(
                _encode((holder.sim_names, holder.account_id, holder.key, holder.record))
            )
            lifetimes = dict.fromkeys(session.gateway_names(), 0 if ended else KEEP_SECONDS)
            lifetimes[ANY_GATEWAY] = KEEP_ENDED_SECONDS if ended else KEEP_SECONDS
            to_look_at = _SWEEP_ENTRIES if random.random() < _SWEEP_CHANCE else 0
            for gateway, seconds in lifetimes.items():
                place = places.setdefault(self._stems[shard] + gateway, len(places) + 1)
                changes.append((place, session_id, holder.name, seconds, details, to_look_at))
        return _WRITE.call(shard, list(places), [_encode(changes), int(time.time())])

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
