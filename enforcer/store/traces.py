"""Where a number has been and what it was called, so that erasing it needs no search.

A trace is written with the commit that parts the number from an account, an alias or a SIM, in
that account's shard. While they are together, the account's records say it.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from enforcer.rating.commands import (
    CloseAccount,
    Command,
    PortNumber,
    RemoveAlias,
    RemoveSubscriber,
    UpdateAccount,
    aliases_in,
)
from enforcer.rating.state import Account
from enforcer.rating.updates import aliases_after
from enforcer.redis_client.link import Link
from enforcer.store.commit import Change
from enforcer.store.keys import SHARDS, ShardKeys, shard_of
from enforcer.store.records import FORMAT_BYTE

ACCOUNT, ALIAS, PORTING = "a", "n", "p"  # a porting names the other number, either way


class Trace(NamedTuple):
    number: str
    kind: str
    name: str

    def member(self) -> bytes:
        return FORMAT_BYTE + f"{self.number} {self.kind}{self.name}".encode()


def traces_left_by(command: Command, account: Account) -> list[Trace]:
    """To be asked before the command is applied."""
    if isinstance(command, UpdateAccount):
        return [
            Trace(sim.number, ALIAS, alias)
            for given in command.sims
            if (sim := account.find(given.subscriber))
            for alias in sim.aliases
            if alias not in aliases_after(sim, given)
        ]
    if isinstance(command, CloseAccount):
        sims = account.sims
    elif isinstance(command, RemoveSubscriber | PortNumber | RemoveAlias):
        sims = [sim for sim in account.sims if sim.number == command.subscriber]
    else:
        return []
    traces = [Trace(sim.number, ALIAS, alias) for sim in sims for alias in sim.aliases]
    if isinstance(command, RemoveAlias):
        return [each for each in traces if each.name in aliases_in(command)]
    if isinstance(command, PortNumber):
        old, new = command.subscriber, command.to
        traces += [Trace(old, PORTING, new), Trace(new, PORTING, old)]
    return traces + [Trace(sim.number, ACCOUNT, account.id) for sim in sims]


def add_traces(change: Change, keys: ShardKeys, traces: Iterable[Trace]) -> None:
    for trace in traces:
        change.add_command("ZADD", keys.traces, [b"0", trace.member()])


class Traces:
    """Every coroutine raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys]) -> None:
        self._link = link
        self._keys = keys

    async def of(self, number: str) -> list[tuple[int, Trace]]:
        """Each with its shard."""
        stem = FORMAT_BYTE + number.encode()
        bounds = (b"[%s " % stem, b"(%s!" % stem)
        replies = await self._link.run(
            (shard, ("ZRANGEBYLEX", self._keys[shard].traces, *bounds)) for shard in range(SHARDS)
        )
        texts = [
            (shard, member[len(stem) + 1 :].decode(errors="replace"))
            for shard, members in enumerate(replies)
            for member in members
        ]
        return [(shard, Trace(number, text[:1], text[1:])) for shard, text in texts]

    async def add_accounts(self, traces: Iterable[Trace]) -> None:
        """For numbers that left their accounts under format 1, which wrote no traces."""
        places = {(shard_of(trace.name), trace.member()) for trace in traces}
        await self._link.run((at, ("ZADD", self._keys[at].traces, 0, it)) for at, it in places)

    async def remove(self, traces: list[tuple[int, Trace]]) -> None:
        """A porting goes from the other number too."""
        members: dict[int, list[bytes]] = defaultdict(list)
        for shard, trace in traces:
            members[shard].append(trace.member())
            if trace.kind == PORTING:
                members[shard].append(Trace(trace.name, PORTING, trace.number).member())
        await self._link.run((at, ("ZREM", self._keys[at].traces, *members[at])) for at in members)
