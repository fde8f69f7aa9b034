"""Limits. One takes no bytes: it counts those that it fits, and slows SIMs while it is tripped.

A count is in the limit's own measure, which for money is bytes × price, so it is never rounded.
"""

from typing import Final

from enforcer.catalog.conditions import NO_DAY
from enforcer.catalog.days import Moment
from enforcer.catalog.parts import NO_SIZE, Limit
from enforcer.rating.lots import fits
from enforcer.rating.state import Account, Counts, OwnLimits, Period, Sim
from enforcer.rating.windows import counted, first_day_of, with_added

PLANS_SIZE: Final = -2  # an own size that stands for the plan's


def reaches(account: Account, sim: Sim, limit: Limit, rat: int, zone: str, at: Moment) -> bool:
    is_subject = limit.reaches_all_sims or account.shares(sim)
    return is_subject and fits(account, limit.conditions, rat, zone, at)


def limits_counting(
    account: Account, period: Period, sim: Sim, destination: str, rat: int, zone: str, date: Moment
) -> list[Limit]:
    return [
        limit
        for limit in period.terms.limits
        if destination in limit.destinations and reaches(account, sim, limit, rat, zone, date)
    ]


def add_to_count(
    account: Account, period: Period, sim: Sim, limit: Limit, amount: int, day: int
) -> None:
    first_day = first_day_of(day, limit.window_days) if limit.window_days else period.first_day
    if limit.per_sim:
        own = own_limits(sim)
        own.counts = with_added(own.counts, limit.key, first_day, amount)
    else:
        account.counts = with_added(account.counts, limit.key, first_day, amount)


def own_limits(sim: Sim) -> OwnLimits:
    own = sim.own_limits = sim.own_limits or OwnLimits()
    return own


def counts_for(account: Account, sim: Sim | None, limit: Limit) -> Counts | None:
    if not limit.per_sim:
        return account.counts
    return None if sim is None or sim.own_limits is None else sim.own_limits.counts


def days_counted(account: Account, limit: Limit, at: Moment) -> tuple[int, int]:
    """The first, and the one after the last."""
    if limit.past_days:
        span_day = NO_DAY if limit.applies is None else limit.applies.first_day(at)
        day = at.day if span_day == NO_DAY else span_day
        return day - limit.past_days, day
    if limit.window_days:
        first_day = first_day_of(at.day, limit.window_days)
        return first_day, first_day + limit.window_days
    return account.period.first_day, account.period.end_day


def count_of(account: Account, sim: Sim | None, limit: Limit, at: Moment) -> int:
    first_day, end_day = days_counted(account, limit, at)
    return counted(counts_for(account, sim, limit), limit.key, first_day, end_day)


def used_of(account: Account, sim: Sim | None, limit: Limit) -> int:
    """As a status gives it: bytes, or hundredths of the currency."""
    return count_of(account, sim, limit, account.edge) // limit.scale


def size_for(sim: Sim | None, limit: Limit) -> int:
    """NO_SIZE if it cannot trip."""
    own = None if sim is None else sim.own_limits
    if own is None or not limit.per_sim:
        return limit.size
    size = own.period_sizes.get(limit.key, own.lasting_sizes.get(limit.key, PLANS_SIZE))
    return limit.size if size == PLANS_SIZE else size


def set_size(sim: Sim, limit: Limit, size: int, this_period: bool) -> None:
    own = own_limits(sim)
    if this_period:
        own.period_sizes[limit.key] = size
    else:
        own.period_sizes.pop(limit.key, None)
        own.lasting_sizes[limit.key] = size
    sim.notified_speeds = ()


def can_hold(account: Account, sim: Sim, limit: Limit, rat: int, at: Moment) -> bool:
    """Whether it would hold the SIM to its speed if it were tripped."""
    if limit.applies is not None and limit.applies.first_day(at) == NO_DAY:
        return False
    return reaches(account, sim, limit, rat, sim.zone, at)


def holds(account: Account, sim: Sim, limit: Limit, rat: int, at: Moment) -> bool:
    size = size_for(sim, limit)
    if size == NO_SIZE or not can_hold(account, sim, limit, rat, at):
        return False
    return count_of(account, sim, limit, at) >= size * limit.scale


def may_hold_later(account: Account, sim: Sim, limit: Limit) -> bool:
    """False only if time alone cannot make it hold the SIM."""
    if not limit.conditions.hold_in(sim.zone):
        return False
    if sim.own_limits is not None and limit.key in sim.own_limits.period_sizes:
        return True
    size, counts = size_for(sim, limit), counts_for(account, sim, limit)
    all_kept = counted(counts, limit.key, NO_DAY, account.period.end_day)
    return size != NO_SIZE and all_kept >= size * limit.scale


def first_day_needed(account: Account, limit: Limit, today: int) -> int:
    if limit.past_days:
        return today - 1 - limit.past_days  # a span may have begun yesterday
    return first_day_of(today, limit.window_days) if limit.window_days else account.period.first_day
