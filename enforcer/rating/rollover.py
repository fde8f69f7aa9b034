"""Rollover: when a source's window ends, its room becomes a lot that starts at that moment."""

from enforcer.catalog.days import Moment
from enforcer.catalog.parts import NO_SIZE, Bucket
from enforcer.catalog.terms import Terms
from enforcer.rating.buckets import room_bytes
from enforcer.rating.lots import add_lot, end_of_life_ms, has_its_pack, room_in_lots, set_lots
from enforcer.rating.state import Account, Lot
from enforcer.rating.windows import first_day_of


def roll_over(account: Account, midnight: Moment) -> None:
    """Comes before the new period and the orders of the same moment."""
    period, terms = account.period, account.period.terms
    last_second = Moment(midnight.calendar, midnight.ms - 1000, midnight.day - 1)
    for rollover in terms.rollovers:
        size = 0
        for name in rollover.sources:
            source = terms.buckets_by_name[name]
            if (
                source.is_offered
                and _ends_before(account, source, midnight.day)
                and has_its_pack(account, source.conditions, last_second.ms)
            ):
                size += room_bytes(account, period, source, last_second)
        ceiling = rollover.full_size_bytes(period.number)
        if ceiling != NO_SIZE:
            size = min(size, ceiling - room_in_lots(account, rollover.name, midnight.ms))
        end_ms = end_of_life_ms(account, rollover.lifetime, last_second)
        if size > 0 and end_ms > midnight.ms:
            add_lot(account, rollover.name, Lot(midnight.ms, end_ms, size))


def _ends_before(account: Account, source: Bucket, day: int) -> bool:
    if source.window_days:
        return first_day_of(day, source.window_days) == day
    return day == account.period.end_day


def lose_on_plan_change(account: Account, old: Terms) -> None:
    new, number = account.period.terms, account.period.number
    for name, bucket in new.buckets_by_name.items():
        is_downgrade = False
        for source in bucket.sources:
            before = old.buckets_by_name.get(source)  # another offer may lack it
            old_size = 0 if before is None else before.full_size_bytes(number)
            is_downgrade |= new.buckets_by_name[source].full_size_bytes(number) < old_size
        if bucket.lost_on == "plan-change" or (bucket.lost_on == "downgrade" and is_downgrade):
            set_lots(account, name, [])
