"""What a gateway that hands out usage in advance must know about bytes that are not yet rated.

Unless a command comes or the SIM moves, its speed holds until the pool has taken
`bytes_at_this_speed` more bytes, or until `speed_holds_until_ms`, whichever is first.
"""

from enforcer.catalog.days import Calendar
from enforcer.catalog.network import HOME
from enforcer.catalog.parts import NO_SIZE
from enforcer.rating import limits, speeds
from enforcer.rating.buckets import room_bytes
from enforcer.rating.packs import purchases_left
from enforcer.rating.periods import due_ms
from enforcer.rating.roaming import is_capped_zone, roaming_room_bytes
from enforcer.rating.state import Account, Sim


def may_change_speed(account: Account, sim: Sim, apn: str, service: str) -> bool:
    """False for traffic that no limit counts and that is never drawn from a bucket."""
    terms = account.period.terms
    if not (account.shares(sim) and terms.covers(apn, service, sim.zone)):
        total = "out_of_plan"
    elif sim.zone == HOME and service in terms.free_services:
        total = "free"
    else:
        return True
    return any(total in it.destinations and it.conditions.hold_in(sim.zone) for it in terms.limits)


def most_rounding_bytes(account: Account) -> int:
    """The most that rounding adds to one report: a started unit in each direction."""
    units = account.period.terms.units
    return 2 * max(units.home_bytes, units.roaming_bytes)


def speed_holds_until_ms(account: Account, calendar: Calendar) -> int:
    """The next edge, order, expiry or period. Bytes on either side of it may be rated otherwise."""
    return due_ms(account, calendar)


def bytes_at_this_speed(account: Account, sim: Sim) -> int | None:
    """The SIM's speed holds for any fewer charged bytes than this; None for any number."""
    rooms = [_bytes_in_buckets(account, sim), *_bytes_under_limits(account, sim)]
    return min((room for room in rooms if room is not None), default=None)


def _bytes_in_buckets(account: Account, sim: Sim) -> int | None:
    period, rat, zone, at = account.period, sim.rat, sim.zone, account.edge
    if not account.shares(sim):
        return None
    speed = speeds.speed_without_limits(account, sim, rat, at)
    if is_capped_zone(period, zone):
        return None if period.terms.speed_past_cap == speed else roaming_room_bytes(account, period)
    total, rooms = 0, []
    for bucket in period.terms.buckets:
        if not bucket.conditions.hold_in(zone):
            continue
        room = room_bytes(account, period, bucket, at)
        purchases = purchases_left(account, bucket, at.ms)
        if purchases and bucket.has_lots and _is_a_condition(account, bucket.name):
            rooms.append(total + room + 1)  # the byte that buys it may change what fits
        room += purchases * bucket.size_bytes
        if room and speeds.sets_speed(account, bucket, rat, zone, at):
            if bucket.speed != speed:
                return min([total, *rooms])
            total += room
    if speeds.floor_speed(account, rat, zone, at) != speed:
        rooms.append(total)
    return min(rooms, default=None)


def _is_a_condition(account: Account, pack: str) -> bool:
    offer = account.period.terms.plan.offer
    return any(rule.with_pack == pack for rule in (*offer.buckets, *offer.floors, *offer.limits))


def _bytes_under_limits(account: Account, sim: Sim) -> list[int]:
    at, rooms = account.edge, []
    for limit in account.period.terms.limits:
        size = limits.size_for(sim, limit)
        if size == NO_SIZE or limit.past_days or limit.speed.is_full:
            continue
        gap = size * limit.scale - limits.count_of(account, sim, limit, at)
        price = limit.price_in(sim.zone) if limit.per_sim else limit.highest_price
        if gap > 0 and price > 0 and limits.can_hold(account, sim, limit, sim.rat, at):
            rooms.append(-(-gap // price))
    return rooms
