"""Says what `open_account` commands would do, and changes nothing. `enforcer import` asks first."""

import asyncio
from dataclasses import dataclass
from typing import Annotated, Any

from litestar import Request, post
from litestar.datastructures import State
from litestar.params import QueryParameter

from enforcer.pipeline.ledger import Ledger
from enforcer.rating.applying import apply_command
from enforcer.rating.commands import OpenAccount, UpdateAccount, names_joining
from enforcer.rating.context import Context
from enforcer.rating.periods import advance
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account
from enforcer.store.directory import Place
from enforcer.store.stored_account import decode_account, has_account
from enforcer.web.answers import Result, documented
from enforcer.web.state import allowance_of, ledger_of
from enforcer.wire.commands import read_command
from enforcer.wire.differences import Comparison, Difference, has_same_source
from enforcer.wire.documents import read_document, require_short

_OPENINGS_IN_SLICE = 500  # after which reports get their turn

Columns = Annotated[
    str | None,
    QueryParameter(description="The fields to compare on open accounts, with spaces between them"),
]
OpeningUsage = Annotated[
    bool, QueryParameter(description="`used` counts nothing that was rated here")
]


class Verdict(Result, omit_defaults=True):
    present: bool = False  # the account is open already
    subscriber: str | None = None  # the number at fault, if one is
    not_sharing: dict[str, str] | None = None  # why each such SIM would not draw on the pool
    differences: list[Difference] | None = None
    same_source: bool = False  # this opening was its last, so the differences came later
    update: UpdateAccount | None = None


@dataclass(frozen=True, slots=True)
class _Query:
    columns: frozenset[str] | None
    opening_usage: bool


@post(
    "/openings/check",
    status_code=200,
    summary="Check an array of open_account commands, each by itself, without applying them",
    responses=documented(400, 413),
)
async def check_openings(
    request: Request[Any, Any, State],
    state: State,
    compare: Columns = None,
    opening_usage: OpeningUsage = False,
) -> list[Verdict]:
    query = _Query(None if compare is None else frozenset(compare.split()), opening_usage)
    async with allowance_of(state).body_of(request) as body:
        return await _check_all(ledger_of(state), read_document(body), query)


async def _check_all(ledger: Ledger, items: object, query: _Query) -> list[Verdict]:
    if not isinstance(items, list):
        raise Refusal("invalid", "expected an array of open_account commands")
    require_short(items)
    verdicts = []
    for start in range(0, len(items), _OPENINGS_IN_SLICE):
        verdicts += await _check_some(ledger, items[start : start + _OPENINGS_IN_SLICE], query)
        await asyncio.sleep(0)
    return verdicts


async def _check_some(ledger: Ledger, items: list[object], query: _Query) -> list[Verdict]:
    read = [_read(item, ledger) for item in items]
    commands = [each for each in read if isinstance(each, OpenAccount)]
    context = Context(ledger.catalog, ledger.now_ms(), (), {})
    accounts = await _read_accounts(ledger, {each.account for each in commands}, context)
    # The names that an open account has are judged by its record alone.
    names = {
        name for each in commands for name in _names_not_in_account(each, accounts[each.account])
    }
    places = await ledger.directory.locate(names, ledger.catalog)

    def check(command: OpenAccount) -> Verdict:
        account = accounts[command.account]
        try:
            if isinstance(account, Refusal):
                raise account.bare()
            holders = _holders(_names_not_in_account(command, account), places)
            if account is None:
                return _check_new(command, holders, context)
            if query.columns is None:
                return _require_same(account, command, context)
            return _compare(account, command, holders, query, context)
        except Refusal as refusal:
            return Verdict(False, refusal.error, refusal.message)

    return [each if isinstance(each, Verdict) else check(each) for each in read]


def _read(item: object, ledger: Ledger) -> OpenAccount | Verdict:
    try:
        command = read_command(item, ledger.catalog)
    except Refusal as refusal:
        return Verdict(False, refusal.error, refusal.message)
    if not isinstance(command, OpenAccount):
        return Verdict(False, "invalid", f"type: expected open_account, got {command.kind}")
    return command


async def _read_accounts(
    ledger: Ledger, names: set[str], context: Context
) -> dict[str, Account | Refusal | None]:
    accounts: dict[str, Account | Refusal | None] = dict.fromkeys(names)
    for name, records in (await ledger.directory.accounts.whole(names)).items():
        try:
            if has_account(name, records):
                account = accounts[name] = decode_account(name, records, context.catalog)
                advance(account, context.catalog.calendar, context.now_ms, context.effects)
        except Refusal as refusal:
            accounts[name] = refusal.bare()
    return accounts


def _names_not_in_account(command: OpenAccount, account: Account | Refusal | None) -> list[str]:
    sims = account.sims if isinstance(account, Account) else []
    own = {name for sim in sims for name in (sim.number, *sim.aliases)}
    return [name for name in names_joining(command) if name not in own]


def _holders(names: list[str], places: dict[str, Place]) -> dict[str, str]:
    for name in names:
        if trouble := places[name].trouble:
            raise trouble.bare()
    return {name: places[name].account_id for name in names if places[name].sim}


def _check_new(command: OpenAccount, holders: dict[str, str], context: Context) -> Verdict:
    for name, holder in holders.items():
        message = f"{name} is already in account {holder!r}"
        return Verdict(False, "conflict", message, subscriber=name if name.isdigit() else None)
    account, _ = apply_command(None, command, context)
    assert account is not None
    return Verdict(True, not_sharing=_not_sharing(account, command))


def _not_sharing(account: Account, command: OpenAccount) -> dict[str, str] | None:
    """A SIM that is itself suspended is left out, as that is no surprise."""
    terms = account.period.terms
    cause = f"{terms.plan.name} shares among {terms.additional_sims + 1} at most"
    if account.is_main_suspended or not account.has_main_sim:
        cause = "its main SIM is " + ("suspended" if account.has_main_sim else "gone")
    outside = [sim.number for sim in account.sims if not (sim.suspended or account.shares(sim))]
    return {number: cause for number in outside if number in command.subscribers} or None


def _compare(
    account: Account,
    command: OpenAccount,
    holders: dict[str, str],
    query: _Query,
    context: Context,
) -> Verdict:
    is_same = has_same_source(account, command, context.catalog.calendar.day_of(context.now_ms))
    try:
        comparison = Comparison(account, command, query.columns or (), holders, context)
    except Refusal:
        if is_same:  # it held when it was made, though it would not today
            return Verdict(True, present=True, same_source=True)
        raise
    verdict = Verdict(True, present=True, same_source=is_same)
    if not is_same:
        comparison.compare_balances(query.opening_usage)
        verdict.update = comparison.finished_update()
    if verdict.update:
        apply_command(account, verdict.update, context)  # to our own copy
        verdict.not_sharing = _not_sharing(account, command)
    verdict.differences = comparison.differences or None
    return verdict


def _require_same(account: Account, command: OpenAccount, context: Context) -> Verdict:
    plan = account.period.terms.plan.name
    strangers = [number for number in command.subscribers if account.find(number) is None]
    if plan != command.plan or strangers:
        try:
            apply_command(account, command, context)  # passes if its id opened the account
        except Refusal as refusal:
            if refusal.error != "conflict":
                raise
            difference = f"without {strangers[0]}" if strangers else f"on {plan}"
            raise Refusal("conflict", f"{refusal.message}, {difference}") from None
    return Verdict(True, present=True)


ROUTES = [check_openings]
