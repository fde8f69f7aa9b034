"""What the passing of time does to an account: edges, new periods, waiting orders and expiries.

Each thing happens at its own moment, however late it is noticed. At one moment, windows and lots
end and rollover is made; then orders and expiries take effect; then come marks in hours, and one
decision. It happens under the catalogue that was in force then, so a period that has ended keeps
its sizes and prices.
"""

from enforcer.catalog.days import Calendar, Moment, day_in_month, period_month
from enforcer.catalog.terms import Terms
from enforcer.rating.alerts import raise_end_marks
from enforcer.rating.buckets import contract_end_day, count_places, fix_optional_sizes
from enforcer.rating.command_ids import unlapsed
from enforcer.rating.decisions import review
from enforcer.rating.edges import (
    cross_edge,
    end_overrides,
    find_edges,
    forget_old_counts,
    is_midnight,
)
from enforcer.rating.events import Effects
from enforcer.rating.holdings import take_up
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.state import Account, Period


def period_holding(day: int, terms: Terms, activated_day: int, cycle_day: int) -> Period:
    if days := terms.plan.period_days:
        number = (day - activated_day) // days + 1
        first_day, end_day = activated_day + (number - 1) * days, activated_day + number * days
    else:
        month = period_month(day, cycle_day)
        number = month - period_month(activated_day, cycle_day) + 1
        first_day, end_day = day_in_month(month, cycle_day), day_in_month(month + 1, cycle_day)
    period = Period(terms, number, first_day, end_day)
    period.sized_day = max(first_day, activated_day)
    return period


def due_ms(account: Account, calendar: Calendar) -> int:
    """When something next falls due."""
    midnight_ms = calendar.midnight_ms(account.due_day)
    return min(midnight_ms, account.next_edge_ms) if account.next_edge_ms else midnight_ms


def timer_ms(account: Account | None, calendar: Calendar) -> int:
    """Zero if what falls due can wait until the account is next touched."""
    return due_ms(account, calendar) if account is not None and account.needs_timer else 0


def _is_due(account: Account, today: int, now_ms: int) -> bool:
    return account.due_day <= today or 0 < account.next_edge_ms <= now_ms


def is_behind(account: Account, today: int, now_ms: int) -> bool:
    """Whether `advance` has work to do, for which it needs all of the account."""
    return _is_due(account, today, now_ms) or account.period.terms.plan.edition.is_outdated()


def advance(account: Account, calendar: Calendar, now_ms: int, out: Effects) -> None:
    """Brings the account up to the clock and the latest catalogue. Every event begins with this."""
    today = calendar.day_of(now_ms)
    while _is_due(account, today, now_ms):
        _pass_moment(account, calendar.moment(due_ms(account, calendar)), out)
    own = account.period.terms.plan.edition
    if own.is_outdated() and take_up(account, own.timeline[-1]):
        _settle_and_review(account, calendar, now_ms, out)


def _pass_moment(account: Account, at: Moment, out: Effects) -> None:
    edition = account.period.terms.plan.edition.successor_at(at.ms)
    has_new_terms = edition is not None and take_up(account, edition)
    if account.period.terms.is_timed and at.ms > account.opened_ms:
        cross_edge(account, at)
    if account.next_edge_ms:
        end_overrides(account, at.ms)
    new_period = at.day == account.period.end_day
    if new_period:
        _start_period(account)
    was_foreseen = at.day < account.due_day and not has_new_terms
    if not was_foreseen:
        settle_day(account, max(at.day, account.period.sized_day))
    if new_period:
        fix_fee_paid(account)
    terms = account.period.terms
    if (account.counts is not None or len(terms.limits_by_name) > 0) and is_midnight(at):
        forget_old_counts(account, at.day)
    find_edges(account, at.calendar, at.ms)
    if terms.has_end_marks:
        raise_end_marks(account, at.ms, out)
    review(account, at.calendar, at.ms, "new_period" if new_period else "timer", out, was_foreseen)


def reconsider(account: Account, calendar: Calendar, now_ms: int, out: Effects) -> None:
    """Also for an account whose record does not say which catalogue it was last rated by."""
    was_due = _is_due(account, calendar.day_of(now_ms), now_ms)  # and then `advance` reviews it
    advance(account, calendar, now_ms, out)
    if not was_due:
        _settle_and_review(account, calendar, now_ms, out)


def _settle_and_review(account: Account, calendar: Calendar, now_ms: int, out: Effects) -> None:
    settle_day(account, today_for(account, calendar, now_ms))
    find_edges(account, calendar, now_ms)
    review(account, calendar, now_ms, "catalog", out)


def today_for(account: Account, calendar: Calendar, now_ms: int) -> int:
    """Never before the account's last change of size, which a faster clock may have made."""
    return max(calendar.day_of(now_ms), account.period.sized_day)


def _start_period(account: Account) -> None:
    ended = account.previous = account.period
    terms = ended.terms.with_goodwill(False)
    period = period_holding(ended.end_day, terms, account.activated_day, account.cycle_day)
    if period.first_day < ended.end_day:  # a new catalogue or offer has another length of periods
        period.first_day = period.sized_day = ended.end_day
    account.period = period
    if account.inherited_ids:
        account.inherited_ids = unlapsed(account.inherited_ids, ended.end_day)
    for sim in account.sims:
        if sim.command_ids:
            sim.command_ids = unlapsed(sim.command_ids, ended.end_day)
        if sim.own_limits is not None:
            sim.own_limits.period_sizes = {}
        sim.period_bytes = 0
        sim.notified_speeds = ()
        sim.notified_roaming_percent = 0


def settle_day(account: Account, day: int) -> None:
    """Carries out the orders and expiries that are due by `day`, and finds the next due day."""
    terms = account.period.terms
    expiries = _option_expiries(account)
    changes = {order.option: order.enabled for order in account.orders if order.due_day <= day}
    expired = [option for option, end_day in expiries.items() if end_day <= day]
    changes.update(dict.fromkeys(expired, False))
    if expired:
        account.expired_options = tuple(sorted({*account.expired_options, *expired}))
    if changes:
        change_terms(account, terms.plan.terms({**terms.chosen, **changes}), day)
    account.orders = tuple([order for order in account.orders if order.due_day > day])
    count_places(account)

    days = [account.period.end_day, *expiries.values()]
    days += [order.due_day for order in account.orders]
    if account.contract_months in terms.plan.contract_terms_months:
        days.append(contract_end_day(account))
    account.due_day = min([later for later in days if later > day])


def _option_expiries(account: Account) -> dict[str, int]:
    lifetimes = account.period.terms.option_lifetimes_days
    return {option: account.activated_day + days for option, days in lifetimes.items()}


def change_terms(account: Account, terms: Terms, day: int) -> None:
    """The day of a change belongs to the new size."""
    period = account.period
    old_size = prorated_size_bytes(period.terms, period.number)
    if old_size != prorated_size_bytes(terms, period.number):
        end_size(period, old_size, day)
    if day > period.first_day:
        fix_optional_sizes(period, period.terms.all_buckets, period.first_day)
        fix_optional_sizes(period, terms.all_buckets, day)
    period.terms = terms


def end_size(period: Period, size_bytes: int, day: int) -> None:
    """For proration: this full size was in force up to the day."""
    period.earlier_byte_days += size_bytes * (day - period.sized_day)
    period.sized_day = day


def prorated_size_bytes(terms: Terms, period_number: int) -> int:
    return sum([each.full_size_bytes(period_number) for each in terms.buckets if each.prorated])
