"""`open_account`: a new account, with the SIMs, lots and balances that it brings."""

from msgspec import UNSET

from enforcer.catalog.days import to_day, to_ms
from enforcer.catalog.schema import MOST_LOTS
from enforcer.catalog.values import FOREVER
from enforcer.rating import balances, corrections, membership
from enforcer.rating.buckets import buckets_of, fix_optional_sizes
from enforcer.rating.commands import (
    OpenAccount,
    OpeningLot,
    OpeningSim,
    aliases_in,
    names_joining,
)
from enforcer.rating.context import Context
from enforcer.rating.events import Effects
from enforcer.rating.lots import add_lot, lots_of, whole_second_ms
from enforcer.rating.periods import advance, period_holding, settle_day
from enforcer.rating.refusal import Refusal
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.state import NEVER, Account, Lot
from enforcer.rating.subscriptions import option_named, plan_named


def open_account(command: OpenAccount, context: Context) -> Account:
    calendar = context.catalog.calendar
    today = calendar.day_of(context.now_ms)
    membership.require_free(names_joining(command), context)
    plan = plan_named(context.catalog, command.plan)
    for option in command.options:
        option_named(plan, option)
    activated_day = today if command.activated is None else to_day(command.activated)
    if command.cycle_day is not UNSET:
        corrections.require_monthly(plan)
    cycle_day = 1 if command.cycle_day is UNSET else command.cycle_day

    period = period_holding(today, plan.terms(command.options), activated_day, cycle_day)
    account = Account(command.account, period, [])
    account.opened_ms = context.now_ms
    account.activated_day = activated_day
    account.cycle_day = cycle_day
    account.contract_months = command.contract_months
    account.discount = command.discount
    if activated_day > period.first_day:
        fix_optional_sizes(period, buckets_of(account, period), activated_day)
    # Live through this period's earlier days, as if the options had held since activation.
    settle_day(account, period.sized_day)
    fix_fee_paid(account)
    advance(account, calendar, context.now_ms, Effects())

    balances.bring(account, command, calendar.moment(context.now_ms))
    for lot in command.lots:
        _bring_lot(account, lot, context.now_ms)
    for number in command.subscribers:
        membership.join(account, number, context)
    for given in command.sims:
        _bring_sim(account, given, context)
    return account


def _bring_sim(account: Account, given: OpeningSim, context: Context) -> None:
    sim = account.find(given.subscriber)
    assert sim is not None
    membership.add_aliases(sim, aliases_in(given), context)
    membership.set_suspended(account, sim, given.suspended)


def _bring_lot(account: Account, lot: OpeningLot, now_ms: int) -> None:
    name, offered = lot.bucket, account.period.terms.buckets
    buckets = {each.name: each for each in offered if each.has_lots and not each.is_automatic}
    if name not in buckets:
        raise Refusal("invalid", f"lots: {name!r} cannot be given lots, only {[*buckets]}")
    end_ms = NEVER if lot.ends is None else to_ms(lot.ends)
    if buckets[name].lifetime == FOREVER:
        if lot.ends is not None:
            raise Refusal("invalid", f"lots: {name!r} lasts forever, so `ends` must be null")
    elif not now_ms < end_ms < NEVER:
        raise Refusal("invalid", f"lots: `ends` must be a time in the future for {name!r}")
    add_lot(account, name, Lot(whole_second_ms(now_ms), end_ms, lot.size))
    if len(lots_of(account, name)) > MOST_LOTS:
        raise Refusal("invalid", f"lots: {name!r} holds at most {MOST_LOTS} with different ends")
