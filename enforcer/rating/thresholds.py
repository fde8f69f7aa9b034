"""Thresholds: the amounts of use at which a speed or an `until` may change, or a mark is raised.

A bucket has its size and its marks. A limit has the same, or with `past_days` its size on each day
that will count today's bytes. Bytes that pass no threshold change nothing but the figures.
"""

from typing import Final

from enforcer.catalog.parts import NO_SIZE, Bucket, Limit
from enforcer.rating.buckets import present_size_bytes, present_used_bytes, room_bytes
from enforcer.rating.limits import count_of, counts_for, size_for
from enforcer.rating.roaming import roaming_room_bytes
from enforcer.rating.state import Account, Sim
from enforcer.rating.windows import counted

NO_THRESHOLD: Final = -1


def bytes_to_threshold(account: Account, bucket: Bucket) -> int:
    """Zero for one that has no room."""
    nearest = room_bytes(account, account.period, bucket, account.edge)
    if len(bucket.marks) > 0:
        for gap in _gaps_to_marks(account, bucket):
            nearest = min(nearest, gap) if gap > 0 else nearest
    return nearest


def count_to_threshold(account: Account, sim: Sim, limit: Limit) -> int:
    ahead = [gap for gap in _gaps_of_limit(account, sim, limit) if gap > 0]
    return min(ahead) if len(ahead) > 0 else NO_THRESHOLD


def thresholds_ahead(account: Account, sim: Sim) -> int:
    """How many of the pool's and this SIM's stay unreached, whatever the permits take.

    Use only ever lowers this number, so while it stands none has been reached.
    """
    period, terms = account.period, account.period.terms
    ahead = int(terms.roaming_zone is not None and roaming_room_bytes(account, period) > 0)
    for bucket in terms.all_buckets:
        reserved = account.reserved_of(bucket.name)
        ahead += int(room_bytes(account, period, bucket, account.edge) > reserved)
        if len(bucket.marks) > 0:
            ahead += len([gap for gap in _gaps_to_marks(account, bucket) if gap > reserved])
    for limit in terms.limits:
        reserved = account.reserved_of(limit.key) * limit.highest_price
        ahead += len([gap for gap in _gaps_of_limit(account, sim, limit) if gap > reserved])
    return ahead


def _gaps_to_marks(account: Account, bucket: Bucket) -> list[int]:
    size, used = present_size_bytes(account, bucket), present_used_bytes(account, bucket)
    return [mark.used_needed(size) - used for mark in bucket.marks]


def _gaps_of_limit(account: Account, sim: Sim, limit: Limit) -> list[int]:
    size = size_for(sim, limit)
    if size == NO_SIZE:
        return []
    if limit.past_days:
        # From yesterday on, since late bytes count in a span that began then.
        counts, today = counts_for(account, sim, limit), account.edge.day
        return [
            size * limit.scale - counted(counts, limit.key, day - limit.past_days, day)
            for day in range(today - 1, today + limit.past_days + 1)
        ]
    count = count_of(account, sim, limit, account.edge)
    needed = [size, *[mark.used_needed(size) for mark in limit.marks]]
    return [each * limit.scale - count for each in needed]
