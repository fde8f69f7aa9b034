"""Opening an account, and changing its plan, options and packs. Checks come before changes."""

from msgspec import UNSET

from enforcer.catalog.days import to_day, to_ms
from enforcer.catalog.model import Catalog
from enforcer.catalog.parts import NO_SIZE
from enforcer.catalog.schema import MOST_LOTS, Ending, OptionRule
from enforcer.catalog.speed import speed_from
from enforcer.catalog.terms import Plan
from enforcer.catalog.values import FOREVER, parse_speed_rule
from enforcer.rating import balances, corrections, limits, membership, packs
from enforcer.rating.buckets import buckets_of, fix_optional_sizes
from enforcer.rating.commands import (
    ChangePlan,
    OpenAccount,
    OpeningLot,
    OpeningSim,
    SetLimit,
    SetOverride,
    aliases_in,
    names_joining,
)
from enforcer.rating.context import Context
from enforcer.rating.events import Effects
from enforcer.rating.lots import add_lot, lots_of, whole_second_ms
from enforcer.rating.periods import advance, change_terms, period_holding, settle_day
from enforcer.rating.refusal import Refusal
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.rollover import lose_on_plan_change
from enforcer.rating.state import NEVER, Account, Lot, Order, Override, Sim


def open_account(command: OpenAccount, context: Context) -> Account:
    calendar = context.catalog.calendar
    today = calendar.day_of(context.now_ms)
    membership.require_free(names_joining(command), context)
    plan = _plan(context.catalog, command.plan)
    for option in command.options:
        _option(plan, option)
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


def change_plan(account: Account, command: ChangePlan, catalog: Catalog, today: int) -> None:
    terms, name = account.period.terms, command.plan
    plan, offer = terms.plan.edition.plans.get(name) or _plan(catalog, name), terms.plan.offer
    if plan is terms.plan:
        return
    if plan.offer.name != offer.name:
        if not command.force:
            raise Refusal("not_allowed", f"{name} is not a plan of {offer.title}")
        corrections.change_offer(account, plan, today)
    elif offer.plan_changes or command.force:
        change_terms(account, plan.terms(terms.chosen), today)
    else:
        raise Refusal("not_allowed", f"{offer.title} allows no change of plan")
    account.orders = tuple(order for order in account.orders if order.option in plan.options)
    end_options(account, "plan-change", today)
    lose_on_plan_change(account, terms)
    fix_fee_paid(account)


def end_options(account: Account, ending: Ending, today: int) -> None:
    terms = account.period.terms
    ended = {name: False for name, rule in terms.plan.options.items() if ending in rule.ends_on}
    change_terms(account, terms.plan.terms(terms.chosen | ended), today)
    others = terms.plan.options.keys() - ended.keys()
    account.expired_options = tuple(name for name in account.expired_options if name in others)


def set_option(account: Account, option: str, enabled: bool, today: int) -> None:
    terms = account.period.terms
    rule = _option(terms.plan, option)
    timing = rule.turns_on if enabled else rule.turns_off
    if timing == "never":
        raise Refusal("not_allowed", f"{option} can be set so only when the account is opened")
    due_days = {"at-once": today, "next-day": today + 1, "next-period": account.period.end_day}
    due_day = today if enabled == (option in terms.options_on) else due_days[timing]
    others = [order for order in account.orders if order.option != option]
    account.orders = (*others, Order(option, enabled, due_day))


def buy_pack(account: Account, name: str, context: Context) -> None:
    now = context.catalog.calendar.moment(max(context.now_ms, account.edge.ms))
    packs.buy(account, packs.on_sale(account, name), now)


def cancel_pack(account: Account, name: str, now_ms: int) -> None:
    known = {key: it for key, it in account.period.terms.buckets_by_name.items() if it.is_pack}
    if name not in known:
        raise Refusal("unknown_pack", f"the offer has no pack {name!r}, only {[*known]}")
    packs.cancel(account, known[name], max(now_ms, account.edge.ms))


def set_override(account: Account, sim: Sim, command: SetOverride, now_ms: int) -> None:
    end_ms = NEVER if command.until is None else to_ms(command.until)
    if command.speed is None:
        sim.override = None
    elif end_ms > max(now_ms, account.edge.ms):
        sim.override = Override(speed_from(parse_speed_rule(command.speed)), end_ms)
    else:
        raise Refusal("invalid", "until: expected a time in the future")


def set_limit(account: Account, sim: Sim, command: SetLimit) -> None:
    known, name, size = account.period.terms.limits_by_name, command.limit, command.size
    if name not in known:
        raise Refusal("unknown_limit", f"the offer has no limit {name!r}, only {[*known]}")
    if not known[name].per_sim:
        raise Refusal("not_allowed", f"{name} is a limit of the whole pool, not of each SIM")
    amount = size if isinstance(size, int) else NO_SIZE if size == "off" else limits.PLANS_SIZE
    limits.set_size(sim, known[name], amount, command.this_period)


def _plan(catalog: Catalog, name: str) -> Plan:
    if name not in catalog.plans:
        raise Refusal("unknown_plan", f"no plan is called {name!r}")
    return catalog.plans[name]


def _option(plan: Plan, name: str) -> OptionRule:
    if name not in plan.options:
        raise Refusal("unknown_option", f"{plan.name} has no option {name!r}")
    return plan.options[name]
