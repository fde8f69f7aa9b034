"""Putting right an account that was opened with the wrong dates, or on the wrong offer.

Both size the present period anew. Its usage stays, and so does all of the period that has ended.
"""

from enforcer.catalog.days import to_day
from enforcer.catalog.parts import Bucket
from enforcer.catalog.schema import Timing
from enforcer.catalog.terms import Plan
from enforcer.rating.buckets import drawn_bytes, fix_optional_sizes, present_used_bytes
from enforcer.rating.commands import CorrectAccount
from enforcer.rating.goodwill import carry_goodwill
from enforcer.rating.periods import end_size, period_holding, prorated_size_bytes, settle_day
from enforcer.rating.refusal import Refusal
from enforcer.rating.roaming import fix_fee_paid, is_fee_waived, settle_surcharge
from enforcer.rating.state import Account, Counts, Order, Period
from enforcer.rating.windows import counted, first_day_of


def require_monthly(plan: Plan) -> None:
    if plan.period_days:
        cause = f"the periods of {plan.name} are {plan.period_days} days long, from activation"
        raise Refusal("invalid", f"cycle_day: {cause}")


def correct_account(account: Account, command: CorrectAccount, today: int) -> None:
    if command.cycle_day is not None:
        require_monthly(account.period.terms.plan)
    if command.contract_months is not None:
        account.contract_months = command.contract_months
    activated_day = to_day(command.activated) if command.activated else account.activated_day
    cycle_day = command.cycle_day or account.cycle_day
    if (activated_day, cycle_day) != (account.activated_day, account.cycle_day):
        _change_dates(account, activated_day, cycle_day, today)


def _change_dates(account: Account, activated_day: int, cycle_day: int, today: int) -> None:
    period, was_waived = account.period, is_fee_waived(account)
    # `new` holds no usage, and only says what an opening would give.
    new = period_holding(today, period.terms, activated_day, cycle_day)
    start_day = max(period.first_day, account.activated_day)
    _revive_options(account, activated_day, new.sized_day)
    _resize_optional_buckets(period, start_day, new)
    _move_counts(account, new.first_day)
    _move_orders(account, new.end_day)
    _prorate_from(period, start_day, new.sized_day)
    period.number, period.first_day, period.end_day = new.number, new.first_day, new.end_day
    account.activated_day, account.cycle_day = activated_day, cycle_day

    # An option's life is counted from activation, so it may now have ended before today.
    settle_day(account, period.sized_day)
    while account.due_day <= today:
        settle_day(account, account.due_day)
    if is_fee_waived(account) != was_waived:  # or a discount that is waiting would come early
        fix_fee_paid(account)


def _revive_options(account: Account, activated_day: int, start_day: int) -> None:
    """Undoes each expiry that bears on this period under either date. It then falls due anew."""
    period, old = account.period, account.period.terms
    old_start_day = max(period.first_day, account.activated_day)
    age_days = min(old_start_day - account.activated_day, start_day - activated_day)
    revived = {
        name: True
        for name, rule in old.plan.options.items()
        if name in account.expired_options and (rule.ends_after_days or 0) > age_days
    }
    account.expired_options = tuple(it for it in account.expired_options if it not in revived)
    period.terms = old.plan.terms(old.chosen | revived)
    if prorated_size_bytes(period.terms, period.number) != prorated_size_bytes(old, period.number):
        period.earlier_byte_days, period.sized_day = 0, old_start_day


def _prorate_from(period: Period, old_start_day: int, start_day: int) -> None:
    """A change of size in this period keeps its day, and the days before it their mean size."""
    old_days, days = period.sized_day - old_start_day, period.sized_day - start_day
    if old_days > 0 and days > 0:
        period.earlier_byte_days = period.earlier_byte_days * days // old_days
    else:
        period.earlier_byte_days, period.sized_day = 0, start_day


def _resize_optional_buckets(period: Period, old_start_day: int, new: Period) -> None:
    """One that came with a later order keeps the day of its arrival, which its size gives away."""
    bought, length = period.bought_bytes or {}, period.end_day - period.first_day
    for name, bucket in period.terms.buckets_by_name.items():
        if bucket.prorated_on_arrival and (bucket.is_offered or name in bought):
            full, day = bucket.full_size_bytes(period.number), old_start_day
            while full * (period.end_day - day) // length > bought.get(name, full):
                day += 1
            has_come_later = day > old_start_day
            from_day = max(day, new.sized_day) if has_come_later else new.sized_day
            fix_optional_sizes(new, [bucket], min(from_day, new.end_day))
    period.bought_bytes = bought | (new.bought_bytes or {}) or None


def _move_counts(account: Account, first_day: int) -> None:
    """A limit's count for a period is kept under the period's first day."""
    period = account.period
    keys = [limit.key for limit in period.terms.limits_by_name.values() if not limit.window_days]
    own_counts = [sim.own_limits.counts for sim in account.sims if sim.own_limits]
    for counts in filter(None, [account.counts, *own_counts]):
        for key in counts.keys() & keys:
            counts[key] = {first_day: counted(counts, key, period.first_day, period.end_day)}


def _move_orders(account: Account, end_day: int) -> None:
    for order in account.orders:
        timing = _timing(order, account.period.terms.plan)
        if order.due_day == account.period.end_day and timing != "next-day":
            order.due_day = end_day


def _timing(order: Order, plan: Plan) -> Timing:
    rule = plan.options.get(order.option)
    return "never" if rule is None else rule.turns_on if order.enabled else rule.turns_off


def change_offer(account: Account, plan: Plan, today: int) -> None:
    """The period keeps its dates. What the new offer has no name for is kept, and not used."""
    period, old = account.period, account.period.terms
    new = plan.terms(old.chosen)
    number = period_holding(today, new, account.activated_day, account.cycle_day).number
    if _surcharge_price(plan) != _surcharge_price(old.plan):
        settle_surcharge(period)
    carry_goodwill(period, plan)
    account.orders = tuple(order for order in account.orders if _timing(order, plan) != "never")
    for name, bucket in new.buckets_by_name.items():
        before = old.buckets_by_name.get(name)
        if before is not None:
            _carry_used(account, before, bucket, today)
        if bucket.prorated_on_arrival or (before is not None and before.prorated_on_arrival):
            others = {key: size for key, size in (period.bought_bytes or {}).items() if key != name}
            period.bought_bytes = others or None
    _end_prorated_size(period, new.all_buckets, number, today)
    kept = [it for it in new.all_buckets if it.name in {had.name for had in old.all_buckets}]
    period.terms, period.number = new, number
    fix_optional_sizes(period, kept, max(period.first_day, account.activated_day))
    fix_optional_sizes(period, new.all_buckets, today)


def _surcharge_price(plan: Plan) -> tuple[int, int] | None:
    roaming = plan.offer.roaming
    return None if roaming is None else (roaming.surcharge, roaming.surcharge_per)


def _end_prorated_size(period: Period, buckets: list[Bucket], number: int, today: int) -> None:
    """The days before today have the size of the old offer's bucket, or else of the new one's."""
    old, coming = period.terms, [each for each in buckets if each.prorated]
    going = [each for each in old.buckets if each.prorated]
    going += [each for each in old.buckets if each.name in [it.name for it in coming]]
    if going and going[0].is_plain and not going[0].window_days:
        end_size(period, going[0].full_size_bytes(period.number), today)
    elif coming:
        end_size(period, coming[0].full_size_bytes(number), today)


def _carry_used(account: Account, old: Bucket, new: Bucket, today: int) -> None:
    """For buckets of one name that keep their `used` in different places."""
    period, name, used = account.period, new.name, present_used_bytes(account, old)
    if new.window_days and new.window_days != old.window_days:
        counts: Counts = account.counts or {}
        account.counts = counts | {name: {first_day_of(today, new.window_days): used}}
    drawn = drawn_bytes(account, period, old)
    if drawn and bool(old.contract_months) != bool(new.contract_months):
        of_period, of_contract = period.used_bytes or {}, account.contract_used_bytes or {}
        source, target = (
            (of_period, of_contract) if new.contract_months else (of_contract, of_period)
        )
        target[name] = target.get(name, 0) + source.pop(name)
        period.used_bytes, account.contract_used_bytes = of_period or None, of_contract or None
