"""`adjust_usage`: changes the one figure that it names, as a status shows it, and no other.

So the bytes of a wrong report abroad are taken off their bucket and off the cap by two commands.
A figure may pass its size, but not go under zero. Room given back arms the notices, like a pack.
"""

from enforcer.catalog.parts import Bucket, Limit
from enforcer.rating import buckets, limits
from enforcer.rating.commands import AdjustUsage
from enforcer.rating.lots import live_lots
from enforcer.rating.refusal import Refusal
from enforcer.rating.roaming import set_surcharged
from enforcer.rating.state import Account, Period, Sim
from enforcer.rating.windows import first_day_of, take_off, with_added

_TOTALS = ("free", "throttled", "out_of_plan", "surcharged")


def adjust_usage(account: Account, command: AdjustUsage) -> None:
    period = account.period if command.period == "current" else account.previous
    if period is None:
        raise Refusal("not_allowed", "the account has no previous period")
    if command.subscriber is not None and account.find(command.subscriber) is None:
        raise Refusal("unknown_subscriber", f"{command.subscriber} is not in this account")
    if command.bucket in _TOTALS:
        return _adjust_total(period, command)
    _adjust_gauge(account, period, command)
    if command.bytes < 0 and period is account.period:
        account.arm_notices()


def _adjusted(used: int, command: AdjustUsage) -> int:
    if used + command.bytes < 0:
        cause = f"its count is {used}, so {-command.bytes} cannot be taken off"
        raise Refusal("not_allowed", f"{command.bucket}: {cause}")
    return used + command.bytes


def _adjust_total(period: Period, command: AdjustUsage) -> None:
    match command.bucket:
        case "free":
            period.free_bytes = _adjusted(period.free_bytes, command)
        case "throttled":
            period.throttled_bytes = _adjusted(period.throttled_bytes, command)
        case "out_of_plan":
            period.out_of_plan_bytes = _adjusted(period.out_of_plan_bytes, command)
        case "surcharged":
            set_surcharged(period, _adjusted(period.surcharged_bytes, command))


def _adjust_gauge(account: Account, period: Period, command: AdjustUsage) -> None:
    name, is_present = command.bucket, period is account.period
    held = {
        bucket.name: bucket
        for bucket in buckets.buckets_of(account, period)
        if is_present or not bucket.contract_months
    }
    former = buckets.former_buckets(account, period)
    counting = {limit.name: limit for limit in period.terms.limits if is_present}
    caps = [] if period.terms.roaming_zone is None else ["roaming"]
    if name in held and is_present:
        _adjust_bucket(account, held[name], command)
    elif name in caps:
        period.roaming_bytes = _adjusted(period.roaming_bytes, command)
    elif name in counting:
        _adjust_limit(account, counting[name], command)
    elif name in held or name in former:
        _adjust_drawn(account, period, command)
    else:
        known = [*held, *former, *caps, *counting, *_TOTALS]
        raise Refusal("invalid", f"bucket: that period has no {name!r}, only {known}")


def _adjust_drawn(account: Account, period: Period, command: AdjustUsage) -> None:
    """For a bucket of which only the bytes that it took are left."""
    name, of_contract = command.bucket, account.contract_used_bytes or {}
    if period is account.period and name in of_contract:
        of_contract[name] = _adjusted(of_contract[name], command)
    else:
        used = period.used_bytes or {}
        period.used_bytes = used | {name: _adjusted(used.get(name, 0), command)}


def _adjust_bucket(account: Account, bucket: Bucket, command: AdjustUsage) -> None:
    period, name, step = account.period, bucket.name, command.bytes
    _adjusted(buckets.present_used_bytes(account, bucket), command)
    if bucket.has_lots:
        _adjust_lots(account, name, step)
    elif bucket.window_days:
        first_day = first_day_of(account.edge.day, bucket.window_days)
        if step > 0:
            account.counts = with_added(account.counts, name, first_day, step)
        else:
            take_off(account.counts, name, first_day + bucket.window_days, -step)
    # A week or a lot may have taken some of its bytes in an earlier period.
    drawn = {name: max(0, buckets.drawn_bytes(account, period, bucket) + step)}
    if bucket.contract_months:
        account.contract_used_bytes = (account.contract_used_bytes or {}) | drawn
    else:
        period.used_bytes = (period.used_bytes or {}) | drawn


def _adjust_lots(account: Account, name: str, step: int) -> None:
    """In drawing order, the last taking any excess; and back in the opposite order."""
    live = live_lots(account, name, account.edge.ms)
    if step > 0 and not live:
        raise Refusal("not_allowed", f"{name} has no live lot that could take the bytes")
    for lot in live if step > 0 else reversed(live):
        part = min(step, lot.room_bytes()) if step > 0 else max(step, -lot.used_bytes)
        lot.used_bytes += part
        step -= part
    if step > 0:
        live[-1].used_bytes += step


def _adjust_limit(account: Account, limit: Limit, command: AdjustUsage) -> None:
    sim = _counted_sim(account, limit, command.subscriber)
    _adjusted(limits.used_of(account, sim, limit), command)
    amount = command.bytes * limit.scale
    _, end_day = limits.days_counted(account, limit, account.edge)
    if amount > 0:
        limits.add_to_count(account, account.period, sim, limit, amount, end_day - 1)
    else:
        take_off(limits.counts_for(account, sim, limit), limit.key, end_day, -amount)


def _counted_sim(account: Account, limit: Limit, number: str | None) -> Sim:
    """Any will do for a limit of the pool."""
    sims = [sim for sim in account.sims if number in (None, sim.number)]
    if not sims:
        raise Refusal("not_allowed", f"the account has no SIM for {limit.name} to count")
    if limit.per_sim and len(sims) > 1:
        raise Refusal("invalid", f"subscriber: missing, and {limit.name} counts each SIM by itself")
    return sims[0]
