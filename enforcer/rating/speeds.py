"""A SIM's speed: what its next byte of ordinary traffic would get on its present radio and zone.

It is that of the first fitting bucket with room, or else of the first fitting entry of `floors`, or
else the floor at home and full speed abroad. Then every limit that holds the SIM lowers it.
An override takes the place of all that.
"""

from enforcer.catalog.conditions import ALL_RATS
from enforcer.catalog.days import Moment
from enforcer.catalog.network import HOME
from enforcer.catalog.parts import Bucket, Floor, Limit
from enforcer.catalog.speed import FULL, Speed
from enforcer.rating import limits
from enforcer.rating.buckets import has_bucket, room_bytes
from enforcer.rating.lots import fits, live_lots
from enforcer.rating.packs import purchases_left
from enforcer.rating.roaming import is_capped_zone, roaming_room_bytes
from enforcer.rating.state import NEVER, Account, Period, Sim


def speed_of(account: Account, sim: Sim, rat: int, at: Moment) -> Speed:
    if sim.override is not None and at.ms < sim.override.end_ms:
        return sim.override.speed
    speed = speed_without_limits(account, sim, rat, at)
    for limit in account.period.terms.limits:
        if limits.holds(account, sim, limit, rat, at):
            speed = speed.lowered_to(limit.speed)
    return speed


def speed_without_limits(account: Account, sim: Sim, rat: int, at: Moment) -> Speed:
    period = account.period
    if not account.shares(sim):
        return FULL
    if is_capped_zone(period, sim.zone):
        past_cap = period.terms.speed_past_cap
        return FULL if past_cap.is_full or roaming_room_bytes(account, period) else past_cap
    bucket = bucket_in_use(account, rat, sim.zone, at)
    return floor_speed(account, rat, sim.zone, at) if bucket is None else bucket.speed


def sets_speed(account: Account, bucket: Bucket, rat: int, zone: str, at: Moment) -> bool:
    """Whether it would if it were the first with room."""
    return not bucket.is_for_services and fits(account, bucket.conditions, rat, zone, at)


def bucket_in_use(account: Account, rat: int, zone: str, at: Moment) -> Bucket | None:
    """A pack that bytes could buy counts as having room."""
    for bucket in account.period.terms.buckets:
        if sets_speed(account, bucket, rat, zone, at) and (
            room_bytes(account, account.period, bucket, at) > 0
            or purchases_left(account, bucket, at.ms) > 0
        ):
            return bucket
    return None


def fitting_floor(
    account: Account, period: Period, rat: int, zone: str, at: Moment
) -> Floor | None:
    for floor in period.terms.floors:
        if fits(account, floor.conditions, rat, zone, at):
            return floor
    return None


def floor_speed(account: Account, rat: int, zone: str, at: Moment) -> Speed:
    floor = fitting_floor(account, account.period, rat, zone, at)
    if floor is not None:
        return floor.speed
    return account.period.terms.floor if zone == HOME else FULL


def slowing_limit(account: Account, sim: Sim) -> Limit | None:
    """Of those that lower its speed, the first with the slowest download."""
    slowest: Limit | None = None
    for limit in account.period.terms.limits:
        if limits.holds(account, sim, limit, sim.rat, account.edge):
            speed = speed_without_limits(account, sim, sim.rat, account.edge)
            is_slowest = slowest is None or limit.speed.downloads_slower_than(slowest.speed)
            if is_slowest and speed.lowered_to(limit.speed) != speed:
                slowest = limit
    return slowest


def is_on_floor(account: Account, sim: Sim) -> bool:
    """Whatever limits may do to it besides."""
    rat, zone, at = sim.rat, sim.zone, account.edge
    if not account.shares(sim) or bucket_in_use(account, rat, zone, at) is not None:
        return False
    return zone == HOME or fitting_floor(account, account.period, rat, zone, at) is not None


def spent_buckets(account: Account, sim: Sim) -> list[Bucket]:
    """For a SIM on a floor: those that it would use if they had room."""
    at = account.edge
    return [
        bucket
        for bucket in account.period.terms.buckets
        if sets_speed(account, bucket, sim.rat, sim.zone, at)
        and has_bucket(account, account.period, bucket)
        and not (bucket.has_lots and len(live_lots(account, bucket.name, at.ms)) == 0)
    ]


def reason_for(account: Account, sim: Sim) -> str:
    """A stable code; docs/interfaces.md lists them."""
    if sim.override is not None:
        return "override"
    if (limit := slowing_limit(account, sim)) is not None:
        return f"limit:{limit.name}"
    if not account.shares(sim):
        return "not_sharing"
    if is_capped_zone(account.period, sim.zone):
        is_slowed = not speed_without_limits(account, sim, sim.rat, account.edge).is_full
        return "used_up:roaming" if is_slowed else "roaming"
    if is_on_floor(account, sim):
        spent = spent_buckets(account, sim)
        return f"used_up:{spent[-1].name}" if len(spent) > 0 else "no_allowance"
    bucket = bucket_in_use(account, sim.rat, sim.zone, account.edge)
    return "roaming" if bucket is None else f"using:{bucket.name}"


def is_steady(account: Account, sim: Sim) -> bool:
    """For a SIM at full speed: whether time alone cannot slow it, on any radio."""
    if sim.override is not None:
        return sim.override.end_ms == NEVER
    period, terms, zone = account.period, account.period.terms, sim.zone
    for limit in terms.limits:
        if limits.may_hold_later(account, sim, limit):
            return False
    if not account.shares(sim):
        return True
    if is_capped_zone(period, zone):
        return terms.speed_past_cap.is_full
    for bucket in terms.buckets:
        conditions = bucket.conditions
        if conditions.hold_in(zone) and not bucket.is_for_services:
            if not bucket.speed.is_full:
                return False
            is_sure = bucket.is_renewed and not conditions.are_timed
            if is_sure and conditions.rat_mask == ALL_RATS:
                return room_bytes(account, period, bucket, account.edge) > 0
    return zone != HOME and not any(it.conditions.hold_in(zone) for it in terms.floors)
