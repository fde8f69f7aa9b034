"""Finds a session's SIM when a request does not name it, or names a number that it no longer has.

A gateway goes on using the number with which a session began, though the SIM may have been ported
and the number given to someone else.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic

from enforcer.gateways.sessions.index import Holder, SessionIndex
from enforcer.gateways.sessions.model import S, SessionTable, UnreadableSession
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account, Sim
from enforcer.store.directory import Place
from enforcer.store.stored_account import decode_account

MOST_SEARCHES = 3  # for one request, whose SIM may be ported between a search and the commit

_MOST_PORTINGS = 3


@dataclass(slots=True)
class Found(Generic[S]):
    account: Account | None  # None for a SIM that is in no account
    sim: Sim
    session: S
    outside: S | None = None  # for a SIM that has rejoined: as it was last seen in no account


class Finder(Generic[S]):
    """Every method raises StoreUnavailable when Redis is away."""

    def __init__(self, ledger: Ledger, table: SessionTable[S], with_pools: bool = False) -> None:
        """`with_pools` for a protocol that must see all the SIMs of an account."""
        self._with_pools = with_pools
        self.table = table
        self.index = SessionIndex(ledger.link, ledger.keys, table.protocol)
        self._ledger = ledger

    async def locate(self, names: Iterable[str]) -> dict[str, Place]:
        return await self._ledger.directory.locate(names, self._ledger.catalog, self._with_pools)

    def sessions_at(self, place: Place) -> Iterator[Found[S]]:
        """Those of a number's SIM, and those that a ported SIM began under the number."""
        if own := place.sim or place.parked:
            account = place.account if place.sim else None
            yield from (Found(account, own, each) for each in self.table.readable(own))
        if place.sim is None and place.account is not None:
            for found in self._sessions_in(place.account):
                if found.session.number != found.sim.number:
                    yield found

    def _sessions_in(self, account: Account) -> Iterator[Found[S]]:
        for sim in account.sims:
            yield from (Found(account, sim, each) for each in self.table.readable(sim))

    async def find(self, gateways_by_id: Mapping[str, Iterable[str]]) -> dict[str, list[Found[S]]]:
        return await self.follow(await self.index.find(gateways_by_id))

    async def follow(self, holders: Mapping[str, list[Holder]]) -> dict[str, list[Found[S]]]:
        """The sessions behind each id's holders."""
        found: dict[str, list[Found[S]]] = {session_id: [] for session_id in holders}
        pairs = [(session_id, each) for session_id, its in holders.items() for each in its]
        held = await self._along_portings(pairs)
        lost = [at for at, its in enumerate(held) if not any(each.account for each in its)]
        # Format 1 did not note where a ported SIM went.
        accounts = await self._accounts({pairs[at][1].account_id for at in lost} - {""})
        for at in lost:
            session_id, holder = pairs[at]
            account = accounts.get(holder.account_id)
            members = _held(self._sessions_in(account), session_id, holder) if account else []
            held[at] = members or self.kept_in(holder) or held[at]
        for (session_id, holder), its in zip(pairs, held, strict=True):
            for kept in self.kept_in(holder) if holder.record else []:
                for each in its:
                    each.outside = kept.session if each.account else None
            _add(found[session_id], its)
        return found

    async def _along_portings(self, pairs: list[tuple[str, Holder]]) -> list[list[Found[S]]]:
        held: list[list[Found[S]]] = [[] for _ in pairs]
        names = {at: each.sim_names[0] for at, (_, each) in enumerate(pairs) if each.sim_names}
        for _ in range(_MOST_PORTINGS + 1):
            places = await self.locate(set(names.values()))
            asked, names = names, {}
            for at, name in asked.items():
                held[at] = _held(self.sessions_at(places[name]), *pairs[at])
                sim = places[name].sim or places[name].parked
                if not held[at] and sim and sim.ported_to:
                    names[at] = sim.ported_to
        return held

    def kept_in(self, holder: Holder) -> list[Found[S]]:
        """The session as it was last seen outside any account, if it was."""
        sim = Sim(holder.sim_names[0] if holder.sim_names else "", [])
        sim.aliases = tuple(holder.sim_names[1:])
        with contextlib.suppress(UnreadableSession):
            return [Found(None, sim, self.table.decode(holder.key, holder.record, sim))]
        return []

    async def _accounts(self, account_ids: set[str]) -> dict[str, Account]:
        accounts = {}
        for account_id, its in (await self._ledger.directory.accounts.whole(account_ids)).items():
            with contextlib.suppress(Refusal):
                accounts[account_id] = decode_account(account_id, its, self._ledger.catalog)
        return accounts


def _held(candidates: Iterable[Found[S]], session_id: str, holder: Holder) -> list[Found[S]]:
    """Format 1 has no name for a Diameter session, whose id is enough."""
    return [
        each
        for each in candidates
        if each.session.id() == session_id
        and (each.session.name == holder.name or not (each.session.name and holder.name))
    ]


def _add(known: list[Found[S]], more: list[Found[S]]) -> None:
    """Two holders can lead to one session."""
    seen = {(each.sim.number, each.session.key) for each in known}
    known += [each for each in more if (each.sim.number, each.session.key) not in seen]
