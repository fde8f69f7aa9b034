"""A SIM's share of its account's bytes: in the period, and on each day. No rule reads them.

They follow the SIM to a new number, and end when it leaves its account.
"""

from enforcer.rating.state import Account, Sim


def count_share(sim: Sim, size: int, day: int, is_in_period: bool) -> None:
    if is_in_period:
        sim.period_bytes += size
    if day == sim.day:
        sim.day_bytes += size
    elif size > 0:
        if day > sim.day:
            sim.day, sim.day_bytes, day, size = day, size, sim.day, sim.day_bytes
        if size > 0:
            earlier = sim.earlier_days = sim.earlier_days or {}
            earlier[day] = earlier.get(day, 0) + size


def forget_days(sim: Sim) -> None:
    sim.day = sim.day_bytes = 0
    sim.earlier_days, sim.filed_days = None, b""


def end_share(account: Account, sim: Sim) -> None:
    """The number's next owner must see none of it, and the account's shares must still add up."""
    account.period.removed_sims_bytes += sim.period_bytes
    sim.period_bytes = 0
    forget_days(sim)
