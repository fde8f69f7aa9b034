"""For the audit and the resync: lists the stored SIMs, and issues their decisions anew."""

import logging
from collections.abc import AsyncIterator, Collection, Mapping
from functools import partial
from typing import NamedTuple

from enforcer.catalog.speed import FULL
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.decisions import repeat_decision
from enforcer.rating.events import Decision
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Sim
from enforcer.store.directory import Place
from enforcer.store.scanning import scan_hash
from enforcer.store.sim_records import decode_parked
from enforcer.store.stored_account import decode_account

_log = logging.getLogger(__name__)


class Page(NamedTuple):
    shard: int
    sims: list[Sim]
    are_members: bool
    unreadable: list[Refusal]


async def stored_sims(ledger: Ledger, first_shard: int = 0) -> AsyncIterator[Page]:
    """Numbers that left their account are included: their last decision lifted a limit."""
    catalog = ledger.catalog
    for shard, keys in enumerate(ledger.keys[first_shard:], first_shard):
        async for accounts in ledger.directory.accounts.pages(shard):
            page = Page(shard, [], True, [])
            for account_id, records in accounts.items():
                try:
                    page.sims.extend(decode_account(account_id, records, catalog).sims)
                except Refusal as refusal:
                    page.unreadable.append(refusal.bare())
            yield page
        async for parked in scan_hash(ledger.link, shard, keys.parked):
            page = Page(shard, [], False, [])
            for number, record in parked.items():
                try:
                    page.sims.append(decode_parked(number, record, catalog.edition_in_force()))
                except Refusal as refusal:
                    page.unreadable.append(refusal.bare())
            yield page


def reissue(cause: str, above_version: int, scope: Scope) -> None:
    account, calendar = scope.account, scope.catalog.calendar
    repeat_decision(account, scope.sim, calendar, scope.now_ms, cause, scope.effects)
    if decision := scope.sim.decision:
        decision.version = max(decision.version, above_version + 1)


def _is_unknown_to(place: Place, sent: Decision) -> bool:
    """Whether Redis has lost the commit of this decision, in a way that matters."""
    if place.trouble:
        return False
    if place.sim is None:
        return not sent.speed.is_full
    stored = place.sim.decision
    if stored is None or stored.version < sent.version:
        return True
    return stored.version == sent.version and stored.speed != sent.speed


class Superseded(NamedTuple):
    committed: int
    releases: list[Decision]  # for numbers in no account: nothing stores these, so send them


async def supersede(ledger: Ledger, sent: Mapping[str, int]) -> Superseded:
    """Gives each number a decision above the version that it was sent, unless it has one."""
    jobs = [Job(number, "", None, partial(_issue_above, sent[number])) for number in sent]
    await ledger.run(jobs)
    now_ms = ledger.now_ms()
    releases = [
        Decision(job.name, sent[job.name] + 1, now_ms, FULL, 0, "removed")
        for job in jobs
        if job.refusal and job.refusal.error == "unknown_subscriber"
    ]
    return Superseded(sum(job.result is True and not job.refusal for job in jobs), releases)


def _issue_above(version: int, scope: Scope) -> bool:
    if scope.sim.decision and scope.sim.decision.version > version:
        return False
    reissue("repair", version, scope)
    return True


class Comparison(NamedTuple):
    newer: list[Decision]  # than those that were sent
    erased: list[str]
    superseded: Superseded  # those that Redis has lost


async def compare_with_redis(ledger: Ledger, sent: Collection[Decision]) -> Comparison:
    places = await ledger.directory.locate([each.subscriber for each in sent], ledger.catalog)
    is_any_nowhere = any(place.is_nowhere() for place in places.values())
    erased_version = await ledger.erasures.highest_version() if is_any_nowhere else 0
    newer, erased, lost = [], [], {}
    for decision in sent:
        place = places[decision.subscriber]
        sim = place.sim or place.parked
        if sim and sim.decision and sim.decision.version > decision.version:
            newer.append(sim.decision)
        elif place.is_nowhere() and decision.version <= erased_version:
            erased.append(decision.subscriber)
        elif _is_unknown_to(place, decision):
            lost[decision.subscriber] = decision.version
    if not lost:
        return Comparison(newer, erased, Superseded(0, []))
    _log.warning("Redis has lost %d decisions that were sent; issuing new ones", len(lost))
    return Comparison(newer, erased, await supersede(ledger, lost))
