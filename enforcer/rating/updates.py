"""`update_account`: puts an account right as if it had been opened so, in one step.

So it has one decision at most, and never the speed of a half-made correction. Its `used` and
`packs` replace what the account brought, and whatever was rated or bought here stays.
"""

import zlib

from msgspec import UNSET

from enforcer.catalog.days import to_date
from enforcer.catalog.terms import Plan
from enforcer.rating import adjustments, balances, corrections, membership, packs
from enforcer.rating.balances import PACK
from enforcer.rating.buckets import fix_optional_sizes, present_used_bytes
from enforcer.rating.commands import (
    AdjustUsage,
    CorrectAccount,
    OpenAccount,
    OpeningSim,
    UpdateAccount,
    aliases_in,
    names_joining,
)
from enforcer.rating.context import Context
from enforcer.rating.opening import open_account
from enforcer.rating.periods import prorated_size_bytes, settle_day
from enforcer.rating.refusal import Refusal
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.rollover import lose_on_plan_change
from enforcer.rating.state import Account, Sim

SOURCE = ":source"  # a key of `brought`


def digest_of_source(source: str) -> int:
    return zlib.crc32(source.encode())


def trial_opening(account: Account, command: UpdateAccount, context: Context) -> Account:
    """A new account without SIMs, as this one should have been. It raises an opening's refusals."""
    terms = account.period.terms
    plan = context.catalog.plans.get(command.plan or terms.plan.name)
    kept = {name: on for name, on in terms.chosen.items() if plan and name in plan.options}
    on_sale = plan.terms(kept | command.options).buckets_by_name if plan else {}
    brought = account.period.brought or {}
    bought = {
        name: count if name in command.used else brought.get(PACK + name, 0)
        for name, count in balances.packs_of(account).items()
        if name in on_sale
    }
    months = command.contract_months
    opening = OpenAccount(
        account=account.id,
        plan=command.plan or terms.plan.name,
        subscribers=[],
        activated=command.activated or to_date(account.activated_day),
        cycle_day=command.cycle_day or (UNSET if plan and plan.period_days else account.cycle_day),
        contract_months=account.contract_months if months is None else months,
        discount=account.discount if command.discount is None else command.discount,
        options=kept | command.options,
        used={name: size for name, size in command.used.items() if size},
        packs={name: count for name, count in (bought | command.packs).items() if count},
    )
    return open_account(opening, Context(context.catalog, context.now_ms, (), {}))


def update_account(account: Account, command: UpdateAccount, today: int, context: Context) -> None:
    plan = trial_opening(account, command, context).period.terms.plan
    brought = balances.brought_by(account, context.catalog.calendar)
    if brought is None and (command.used or command.packs):
        raise Refusal("not_allowed", "what the account brought cannot be told from what was rated")
    if balances.TOTAL in command.used:
        raise Refusal("invalid", "used: give each bucket's figure")
    _check_sims(account, command, context)

    if command.activated or command.options:
        account.expired_options = ()  # an update itself names any option that is to come back
    _change_terms(account, plan, command.options, today)
    dates = command.activated, command.cycle_day, command.contract_months
    corrections.correct_account(account, CorrectAccount(account.id, *dates), today)
    if command.discount is not None:
        account.discount = command.discount
    settle_day(account, today)
    if command.plan or command.options or command.discount is not None:
        fix_fee_paid(account)
    if brought is not None:
        _replace_usage(account, command, brought, context.now_ms)
        brought[SOURCE] = digest_of_source(command.source or "")
        account.period.brought = {name: amount for name, amount in brought.items() if amount}
    for number in command.subscribers:
        if account.find(number) is None:
            membership.join(account, number, context)
    for given in command.sims:
        sim = account.find(given.subscriber)
        assert sim is not None
        sim.aliases = aliases_after(sim, given)
        membership.set_suspended(account, sim, given.suspended)


def _check_sims(account: Account, command: UpdateAccount, context: Context) -> None:
    new = [number for number in command.subscribers if account.find(number) is None]
    membership.check_sim_count(len(account.sims) + len(new))
    membership.require_free([it for it in names_joining(command) if not account.find(it)], context)
    for given in command.sims:
        sim = account.find(given.subscriber)
        if sim is None and given.subscriber not in new:
            raise Refusal("unknown_subscriber", f"{given.subscriber} is not in this account")
        if taken := [name for name in aliases_in(given) if account.find(name) not in (None, sim)]:
            raise Refusal("conflict", f"{taken[0]} is another SIM's")
        if sim:
            membership.check_alias_count(len(aliases_after(sim, given)))


def aliases_after(sim: Sim, given: OpeningSim) -> tuple[str, ...]:
    """A new one replaces those of its kind."""
    new = [name for name in aliases_in(given) if name not in sim.aliases]
    kinds = tuple(name[: name.index(":") + 1] for name in new)
    return (*(name for name in sim.aliases if not name.startswith(kinds)), *new)


def _change_terms(account: Account, plan: Plan, options: dict[str, bool], today: int) -> None:
    """Unlike an order, it holds from the period's start."""
    period, old = account.period, account.period.terms
    if plan.name == old.plan.name:
        plan = old.plan
        if not options:
            return
    if plan.offer.name != old.plan.offer.name:
        corrections.change_offer(account, plan, today)
    new = period.terms = plan.terms({**period.terms.chosen, **options})
    start_day = max(period.first_day, account.activated_day)
    sizes = {prorated_size_bytes(terms, period.number) for terms in (old, new)}
    if plan is not old.plan or len(sizes) > 1:
        period.earlier_byte_days, period.sized_day = 0, start_day
    fix_optional_sizes(period, new.all_buckets, start_day)
    orders = [order for order in account.orders if order.option not in options]
    account.orders = tuple(order for order in orders if order.option in plan.options)
    if plan is not old.plan:
        lose_on_plan_change(account, old)


def _replace_usage(
    account: Account, command: UpdateAccount, brought: dict[str, int], now_ms: int
) -> None:
    buckets, had = account.period.terms.buckets_by_name, balances.packs_of(account)
    for name, count in command.packs.items():
        # One that was bought here since may be the very same, so it counts.
        if count > had.get(name, 0):
            balances.add_packs(account, buckets[name], count - had.get(name, 0))
    present = balances.usage_of(account)
    for name, size in command.used.items():
        if name in present:
            used = present_used_bytes(account, buckets[name]) if name in buckets else present[name]
            step = max(size - brought.get(name, 0), -used)
            adjustment = AdjustUsage(account=account.id, bucket=name, bytes=step, id=command.kind)
            adjustments.adjust_usage(account, adjustment)
        brought[name] = size
    for name, count in command.packs.items():
        for _ in range(min(brought.get(PACK + name, 0), had.get(name, 0)) - count):
            packs.cancel(account, buckets[name], now_ms)
        brought[PACK + name] = count
