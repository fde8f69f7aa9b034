"""What a gateway that hands out usage in advance must know about bytes that are not yet rated.

Unless a command comes or the SIM moves, its speed holds until the pool has taken
`bytes_at_this_speed` more bytes, or until `speed_holds_until_ms`, whichever is first.
"""

from enforcer.catalog.days import Calendar
from enforcer.catalog.network import HOME
from enforcer.catalog.parts import NO_SIZE, Bucket
from enforcer.rating import limits, speeds
from enforcer.rating.buckets import room_bytes
from enforcer.rating.charging import target_of
from enforcer.rating.edges import is_midnight
from enforcer.rating.packs import purchases_left
from enforcer.rating.periods import due_ms
from enforcer.rating.roaming import is_capped_zone, roaming_room_bytes
from enforcer.rating.state import Account, Sim, Stream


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


def last_edge_ms(account: Account, calendar: Calendar) -> int:
    """The period's start, or a later edge. Not a purchase, at which no gateway knew to report."""
    start_ms, edge = calendar.midnight_ms(account.period.first_day), account.edge
    if edge.ms <= start_ms:
        return start_ms
    lots = [lot for its_lots in (account.lots or {}).values() for lot in its_lots]
    starts_lot = any(lot.start_ms == edge.ms for lot in lots)
    was_foreseen = is_midnight(edge) or any(lot.end_ms == edge.ms for lot in lots)
    return start_ms if starts_lot and not was_foreseen else edge.ms


def is_blocked_within(account: Account, sim: Sim, stream: Stream, size_bytes: int) -> bool:
    """Whether so many more bytes of this stream are sure to block the SIM. In doubt, False."""
    period, rat, zone, at = account.period, sim.rat, sim.zone, account.edge
    if stream.rat != rat or stream.zone != zone or sim.override is not None:
        return False
    target = target_of(account, period, sim, stream, rat, at)
    if not isinstance(target, Bucket):
        return _trips_a_block(account, sim, target, size_bytes)
    is_capped = is_capped_zone(period, zone)
    room = (
        roaming_room_bytes(account, period)
        if is_capped
        else room_bytes(account, period, target, at)
    )
    if _trips_a_block(account, sim, target.name, min(size_bytes, room)):
        return True
    if is_capped:
        return period.terms.speed_past_cap.is_blocked and room <= size_bytes
    if target.is_for_services or not speeds.floor_speed(account, rat, zone, at).is_blocked:
        return False
    for bucket in period.terms.buckets:
        if stream.service in bucket.services or speeds.sets_speed(account, bucket, rat, zone, at):
            if purchases_left(account, bucket, at.ms):
                return False
            size_bytes -= room_bytes(account, period, bucket, at)
    return size_bytes >= 0


def _trips_a_block(account: Account, sim: Sim, destination: str, size_bytes: int) -> bool:
    rat, zone, at = sim.rat, sim.zone, account.edge
    for limit in limits.limits_counting(account, account.period, sim, destination, rat, zone, at):
        size = limits.size_for(sim, limit)
        if limit.speed.is_blocked and size != NO_SIZE and not limit.past_days:
            count = limits.count_of(account, sim, limit, at) + size_bytes * limit.price_in(zone)
            if count >= size * limit.scale and limits.can_hold(account, sim, limit, rat, at):
                return True
    return False


def bytes_at_this_speed(account: Account, sim: Sim) -> int | None:
    """The SIM's speed holds for any fewer charged bytes than this; None for any number."""
    if sim.override is not None:
        return None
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
