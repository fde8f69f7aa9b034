"""Carries out `erase_subscriber`.

- It spans shards, so it is no single commit. The number's traces and pointer, by which the rest is
  found, go last. So the same command finishes an erasure that was cut short.
- It succeeds for any number that is in no account. Redis may have been restored, and refused
  reports and sessions name numbers that never had one.
- A push that restores a session's full speed names the number, so erasure waits briefly for it.
- The outbox names the number until the broker has cleared its decision.
"""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from enforcer.erasure import queues
from enforcer.erasure.aliases import release_aliases
from enforcer.erasure.format_1 import is_untraced
from enforcer.erasure.histories import History, erase_from_histories, names_beside, read_histories
from enforcer.erasure.mentions import Mentions
from enforcer.erasure.queues import BROKER, Posted
from enforcer.erasure.sessions import (
    erase_from_indexes,
    has_live_sessions,
    index_afresh,
    rename_sessions,
)
from enforcer.gateways.health.sharing import drop_shared
from enforcer.gateways.sessions.model import Session
from enforcer.pipeline.commands import Request
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.commands import EraseSubscriber
from enforcer.rating.refusal import Refusal, still_a_member
from enforcer.rating.state import Sim
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.directory import Place
from enforcer.store.keys import shard_of
from enforcer.store.sim_records import encode_parked
from enforcer.store.stored_account import decode_account, has_account
from enforcer.store.traces import ACCOUNT, ALIAS, PORTING, Trace, Traces

_MOST_PORTINGS = 16
_PATIENCE_SECONDS = 2
_PUSH_PATIENCE_SECONDS = 2  # for a push that lifts its limit
_POLL_SECONDS = 0.02
_PUSH_POLL_SECONDS = 0.1
_NOT_YET_CLEARED = "Its retained decision is still to be cleared; until then the outbox names it."
_NOT_LIFTED = "A gateway has not confirmed its full speed; end its sessions there."
_NOT_YET_TRACED = "What the earlier release stored is still being searched; erase it again later."
_NAMED_AFTER_IT = "An account is named after it, and keeps its name."


@dataclass(slots=True)
class _Past:
    """What a number has had to do with."""

    traces: list[tuple[int, Trace]]
    accounts: list[str]
    histories: dict[str, History]
    aliases: set[str] = field(default_factory=set)
    numbers: set[str] = field(default_factory=set)  # that its SIMs have had, before or since


class Eraser:
    def __init__(self, ledger: Ledger, shadow: bool = False) -> None:
        self._ledger = ledger
        self._shadow = shadow
        self._traces = Traces(ledger.link, ledger.keys)

    async def erase(self, requests: Sequence[Request]) -> None:
        if self._ledger.closed_because:
            raise StoreUnavailable(self._ledger.closed_because)
        unsent: list[tuple[Request, list[Posted]]] = []
        is_incomplete = await self._stays_untraced()
        pushes_until = time.monotonic() + _PUSH_PATIENCE_SECONDS
        try:
            for request in requests:
                assert isinstance(request.command, EraseSubscriber)
                request.now_ms = self._ledger.now_ms()
                try:
                    posted = await self._erase(request.command.subscriber, request, pushes_until)
                    unsent.append((request, posted))
                    if is_incomplete:
                        request.remarks.append(_NOT_YET_TRACED)
                except Refusal as refusal:
                    request.refusal = refusal.bare()
                request.applied, request.done = request.refusal is None, True
            with contextlib.suppress(TimeoutError, StoreUnavailable):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    while (unsent := await self._still_posted(unsent)) and not self._shadow:
                        await asyncio.sleep(_POLL_SECONDS)
        finally:
            for request, _ in unsent:
                request.remarks.append(_NOT_YET_CLEARED)

    async def _stays_untraced(self) -> bool:
        until = time.monotonic() + _PATIENCE_SECONDS
        while (untraced := await is_untraced(self._ledger)) and time.monotonic() < until:
            await asyncio.sleep(_POLL_SECONDS)
        return untraced

    async def _erase(self, number: str, request: Request, pushes_until: float) -> list[Posted]:
        """Returns the outbox entries that will clear its decision."""
        ledger, directory = self._ledger, self._ledger.directory
        while True:
            place = (await directory.locate_to_claim([number], [number], ledger.catalog))[number]
            if place.sim or place.trouble:
                raise place.trouble.bare() if place.trouble else still_a_member(number)
            past = await self._past_of(number, place)
            shards = {shard_of(name) for name in (number, *past.accounts)}
            is_unlifted = await self._is_unlifted(place, shards)
            if is_unlifted and time.monotonic() < pushes_until:
                await asyncio.sleep(_PUSH_POLL_SECONDS)
                continue
            mentions = Mentions(number, await release_aliases(ledger, past.aliases), ledger.catalog)

            await queues.erase_pushes(ledger, shards, number)
            open_accounts = await self._erase_from_sims(place, past, mentions)
            await queues.erase_notices(ledger, shards, mentions)
            await queues.erase_rejections(ledger, mentions)
            closed_accounts = await ledger.closings.remove_member(past.accounts, number)
            await erase_from_histories(ledger, past.histories, mentions, request)

            decision = place.parked and place.parked.decision
            await ledger.erasures.note(number, decision.version if decision else 0, request.now_ms)
            await drop_shared(ledger)
            await directory.drop_parked(number, place)
            await self._traces.remove(past.traces)
            if not await directory.forget({number: place}):  # or else it is joining an account
                break
        if is_unlifted:
            request.remarks.append(_NOT_LIFTED)
        if any(mentions.without_number(it) != it for it in (*open_accounts, *closed_accounts)):
            request.remarks.append(_NAMED_AFTER_IT)
        return await self._post_clearing(number, shards)

    async def _is_unlifted(self, place: Place, shards: set[int]) -> bool:
        if self._shadow or place.parked is None or not has_live_sessions(place.parked):
            return False
        return await queues.has_pushes(self._ledger, shards, place.parked.number)

    async def _past_of(self, number: str, place: Place) -> _Past:
        traces = await self._traces.of(number)
        accounts = sorted({*_names(traces, ACCOUNT), place.account_id} - {""})
        past = _Past(traces, accounts, await read_histories(self._ledger, accounts))
        names = _names(traces, ALIAS) | _names(traces, PORTING)
        for history in past.histories.values():
            names |= names_beside(number, history)
        past.numbers = set(filter(str.isdigit, names))
        past.aliases = {name for name in names if name.startswith(("imsi:", "user_name:"))}
        followed = {number}
        while (others := past.numbers - followed) and len(followed) <= _MOST_PORTINGS:
            followed.add(other := min(others))
            past.numbers |= _names(await self._traces.of(other), PORTING) - {number}
        return past

    async def _erase_from_sims(self, place: Place, past: _Past, mentions: Mentions) -> list[str]:
        """From its own SIM's index entries, and from the SIMs that name it.

        Returns those of its accounts that are open.
        """
        ledger, numbers = self._ledger, set(past.numbers)
        ported_to = place.parked.ported_to if place.parked else ""
        accounts = await ledger.directory.accounts.whole(past.accounts)
        open_accounts = [name for name in accounts if has_account(name, accounts[name])]
        for name in open_accounts:  # format 1 did not note where a ported SIM went
            sims = decode_account(name, accounts[name], ledger.catalog).sims
            numbers.update(sim.number for sim in sims if rename_sessions(sim, mentions))
        await erase_from_indexes(ledger, [place.parked] if place.parked else [], mentions)
        while numbers := numbers - {mentions.number}:
            places = await ledger.directory.locate(numbers, ledger.catalog)
            numbers = {
                number
                for number, other in places.items()
                if not await self._erase_from_sim(other, mentions, ported_to)
            }
        return open_accounts

    async def _erase_from_sim(self, place: Place, mentions: Mentions, ported_to: str) -> bool:
        """Returns False if it has moved meanwhile."""
        ledger = self._ledger
        if place.trouble:
            raise place.trouble.bare()
        if (sim := place.sim or place.parked) is None:
            return True
        await erase_from_indexes(ledger, [sim], mentions)
        await index_afresh(ledger, sim, place.account_id, _unlink(sim, mentions, ported_to))
        if place.sim is None:
            return await ledger.directory.replace_parked(sim.number, place, encode_parked(sim))
        outputs = [each for each in ledger.outbox.decision_outputs if each != BROKER]
        job = Job(sim.number, "", None, partial(_unlink_member, mentions, ported_to, outputs))
        await ledger.run([job])
        if job.refusal and job.refusal.error != "unknown_subscriber":
            raise job.refusal.bare()
        return job.refusal is None

    async def _post_clearing(self, number: str, shards: set[int]) -> list[Posted]:
        """Other entries for the number stay. Each now clears it, and may have to: the worker that
        posted it can still send a decision that it has in hand."""
        ledger = self._ledger
        posted = await queues.decision_entries(ledger, BROKER, shards, number)
        if self._shadow:
            await queues.remove_entries(ledger, posted)
            posted = []
            if await ledger.link.run([(0, ("EXISTS", ledger.keys[0].audit(BROKER)))]) == [0]:
                return []  # no worker has ever sent a decision from this store
        entry = ledger.outbox.entry(BROKER, shard_of(number), number, None)
        await ledger.link.run([(entry.shard, ("ZADD", entry.key, entry.score, entry.member))])
        for listener in ledger.outbox_listeners:
            listener([entry])
        return [*posted, (entry.shard, entry.key, entry.member)]

    async def _still_posted(
        self, unsent: list[tuple[Request, list[Posted]]]
    ) -> list[tuple[Request, list[Posted]]]:
        entries = [entry for _, its in unsent for entry in its]
        scores = await self._ledger.link.run((at, ("ZSCORE", *rest)) for at, *rest in entries)
        left = {entry for entry, score in zip(entries, scores, strict=True) if score is not None}
        return [(request, its) for request, its in unsent if not left.isdisjoint(its)]


def _names(traces: list[tuple[int, Trace]], kind: str) -> set[str]:
    return {trace.name for _, trace in traces if trace.kind == kind}


def _unlink(sim: Sim, mentions: Mentions, ported_to: str) -> list[tuple[str, Session]]:
    """`ported_to` is where the erased number's SIM went."""
    if sim.ported_to == mentions.number:
        sim.ported_to = ported_to
    return rename_sessions(sim, mentions)


def _unlink_member(mentions: Mentions, ported_to: str, outputs: list[str], scope: Scope) -> None:
    _unlink(scope.sim, mentions, ported_to)
    for output in outputs:  # a push that named the number has been dropped
        scope.remind(output)
