"""A decision's `until`: the first moment at which time alone would change the SIM's speed.

Looking ahead, windows, lots, rollover and spans move on, and an override ends. There is no traffic,
and waiting orders and expiries are ignored. It ends with the period.
"""

from enforcer.catalog.days import Calendar, Moment
from enforcer.catalog.speed import Speed
from enforcer.rating.edges import edge_after, is_midnight
from enforcer.rating.rollover import roll_over
from enforcer.rating.speeds import speed_of
from enforcer.rating.state import Account, Sim

Outlooks = dict[tuple[int, str, bool], int]  # by all that tells one SIM of a pool from another


def next_untimed_change_ms(account: Account, sim: Sim, speed: Speed, calendar: Calendar) -> int:
    """For an account of an offer with no edges."""
    end_ms, override = calendar.midnight_ms(account.period.end_day), sim.override
    if override is None or override.end_ms >= end_ms:
        return end_ms
    afterwards = speed_of(account, sim, sim.rat, calendar.moment(override.end_ms))
    return end_ms if afterwards == speed else override.end_ms


def next_change_ms(account: Account, sim: Sim, speed: Speed, known: Outlooks | None) -> int:
    """For an account of a timed offer. `known` spares a pool from looking once for each SIM."""
    if known is None or sim.own_limits is not None or sim.override is not None:
        return _look_ahead(account, sim, speed)
    key = (sim.rat, sim.zone, account.shares(sim))
    if key not in known:
        known[key] = _look_ahead(account, sim, speed)
    return known[key]


def _look_ahead(account: Account, sim: Sim, speed: Speed) -> int:
    present_lots, at = account.lots, _step_after(account, sim, account.edge)
    try:
        while at.day < account.period.end_day:
            if is_midnight(at):
                roll_over(account, at)
            if speed_of(account, sim, sim.rat, at) != speed:
                break
            at = _step_after(account, sim, at)
    finally:
        account.lots = present_lots
    return at.ms


def _step_after(account: Account, sim: Sim, at: Moment) -> Moment:
    edge, override = edge_after(account, at), sim.override
    if override is not None and at.ms < override.end_ms < edge.ms:
        return at.calendar.moment(override.end_ms)
    return edge
