"""Changing plans, options and packs, and a SIM's limits and override. Checks come first."""

from enforcer.catalog.days import to_ms
from enforcer.catalog.model import Catalog
from enforcer.catalog.parts import NO_SIZE
from enforcer.catalog.schema import Ending, OptionRule
from enforcer.catalog.speed import speed_from
from enforcer.catalog.terms import Plan
from enforcer.catalog.values import parse_speed_rule
from enforcer.rating import corrections, limits, packs
from enforcer.rating.commands import (
    ChangePlan,
    SetLimit,
    SetOverride,
)
from enforcer.rating.context import Context
from enforcer.rating.periods import change_terms
from enforcer.rating.refusal import Refusal
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.rollover import lose_on_plan_change
from enforcer.rating.state import NEVER, Account, Order, Override, Sim


def change_plan(account: Account, command: ChangePlan, catalog: Catalog, today: int) -> None:
    terms, name = account.period.terms, command.plan
    plan, offer = terms.plan.edition.plans.get(name) or plan_named(catalog, name), terms.plan.offer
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
    rule = option_named(terms.plan, option)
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


def plan_named(catalog: Catalog, name: str) -> Plan:
    if name not in catalog.plans:
        raise Refusal("unknown_plan", f"no plan is called {name!r}")
    return catalog.plans[name]


def option_named(plan: Plan, name: str) -> OptionRule:
    if name not in plan.options:
        raise Refusal("unknown_option", f"{plan.name} has no option {name!r}")
    return plan.options[name]
