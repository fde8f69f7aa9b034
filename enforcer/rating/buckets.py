"""How large an account's buckets are, and how full.

Sizes are worked out from the period's terms, so a new catalogue holds at once. Only what was bought
in the course of a period is stored: packs, and the prorated buckets of options.
"""

from enforcer.catalog.days import Moment, months_after
from enforcer.catalog.parts import Bucket
from enforcer.rating.lots import draw_on_lots, live_lots, room_in_lots
from enforcer.rating.state import Account, Period
from enforcer.rating.windows import counted_in_window, first_day_of, with_added


def has_bucket(account: Account, period: Period, bucket: Bucket) -> bool:
    if bucket.is_pack_of_period:
        return period.bought_bytes is not None and bucket.name in period.bought_bytes
    if bucket.contract_months:
        # Its expiry is due on some day, so the account has it if that day is still to come.
        same_term = bucket.contract_months == account.contract_months
        return same_term and account.due_day <= contract_end_day(account)
    return True


def contract_end_day(account: Account) -> int:
    return months_after(account.activated_day, account.contract_months)


def size_bytes(period: Period, bucket: Bucket) -> int:
    """For one without lots."""
    if bucket.is_pack_of_period:
        return 0 if period.bought_bytes is None else period.bought_bytes.get(bucket.name, 0)
    size = bucket.full_size_bytes(period.number) + bucket.size_per_sim_bytes * period.places
    if bucket.prorated_on_arrival and period.bought_bytes is not None:
        return period.bought_bytes.get(bucket.name, size)
    if bucket.prorated and period.sized_day != period.first_day:
        byte_days = period.earlier_byte_days + size * (period.end_day - period.sized_day)
        size = byte_days // (period.end_day - period.first_day)
    if period.surcharged_bytes:
        roaming = period.terms.plan.offer.roaming
        if roaming and roaming.surcharged_shrinks_bucket and roaming.bucket == bucket.name:
            size = max(0, size - period.surcharged_bytes)
    return size


def fix_optional_sizes(period: Period, buckets: list[Bucket], from_day: int) -> None:
    """Sizes the prorated buckets of options from this day on. The first size in a period stays."""
    for bucket in buckets:
        if bucket.prorated_on_arrival:
            byte_days = bucket.full_size_bytes(period.number) * (period.end_day - from_day)
            bought = period.bought_bytes = period.bought_bytes or {}
            bought.setdefault(bucket.name, byte_days // (period.end_day - period.first_day))


def count_places(account: Account) -> None:
    """The period's highest number stays, so leaving slows nobody."""
    period = account.period
    if period.terms.grows:
        period.places = max(period.places, min(account.size(), period.terms.additional_sims + 1))


def drawn_bytes(account: Account, period: Period, bucket: Bucket) -> int:
    """What it took of the bytes dated in the period, or in the contract."""
    used = account.contract_used_bytes if bucket.contract_months else period.used_bytes
    return 0 if used is None else used.get(bucket.name, 0)


def _used_bytes(account: Account, period: Period, bucket: Bucket, at: Moment) -> int:
    if bucket.window_days:
        return counted_in_window(account.counts, bucket.name, at.day, bucket.window_days)
    return drawn_bytes(account, period, bucket)


def room_bytes(account: Account, period: Period, bucket: Bucket, at: Moment) -> int:
    if bucket.has_lots:
        return room_in_lots(account, bucket.name, at.ms)
    if not has_bucket(account, period, bucket):
        return 0
    return max(0, size_bytes(period, bucket) - _used_bytes(account, period, bucket, at))


def present_size_bytes(account: Account, bucket: Bucket) -> int:
    if bucket.has_lots:
        return sum([lot.size_bytes for lot in live_lots(account, bucket.name, account.edge.ms)])
    return size_bytes(account.period, bucket)


def present_used_bytes(account: Account, bucket: Bucket) -> int:
    if bucket.has_lots:
        return sum([lot.used_bytes for lot in live_lots(account, bucket.name, account.edge.ms)])
    return _used_bytes(account, account.period, bucket, account.edge)


def is_too_old_for(account: Account, bucket: Bucket, date: Moment) -> bool:
    """A day or week takes late bytes only of the window before the present one."""
    days = bucket.window_days
    return days > 0 and date.day < first_day_of(account.edge.day, days) - days


def add_used(account: Account, period: Period, bucket: Bucket, more_bytes: int, at: Moment) -> None:
    if bucket.has_lots:
        draw_on_lots(account, bucket.name, more_bytes, at.ms)
    elif bucket.window_days:
        first_day = first_day_of(at.day, bucket.window_days)
        account.counts = with_added(account.counts, bucket.name, first_day, more_bytes)
    if bucket.contract_months:
        used = account.contract_used_bytes = account.contract_used_bytes or {}
    else:
        used = period.used_bytes = period.used_bytes or {}
    used[bucket.name] = used.get(bucket.name, 0) + more_bytes


def former_buckets(account: Account, period: Period) -> dict[str, int]:
    """The bytes drawn from those that it no longer has, after a change of offer or of an option."""
    drawn = dict(period.used_bytes or {})
    if period is account.period and account.contract_used_bytes is not None:
        is_running = period.first_day < contract_end_day(account)
        drawn.update(account.contract_used_bytes if is_running else {})
    for bucket in buckets_of(account, period):
        drawn.pop(bucket.name, None)
    return {name: size for name, size in drawn.items() if size > 0}


def buckets_of(account: Account, period: Period) -> list[Bucket]:
    """Those that the account has, in drawing order, with the services' own buckets last."""
    return [bucket for bucket in period.terms.all_buckets if has_bucket(account, period, bucket)]
