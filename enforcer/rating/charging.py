"""Where charged bytes go. Each lands in exactly one bucket or total; the first rule that fits wins.

1. Traffic that the plan does not cover is out of plan.
2. In the offer's roaming zone, the capped bucket takes what fits and the rest is surcharged.
3. At home, a zero-rated service is free.
4. At home, a service with a bucket of its own uses that, and the rest is out of plan.
5. The buckets that fit are drawn in order, and automatic packs are bought on the way. The rest is
   throttled; or, abroad where no floor fits, out of plan.

Limits count the bytes as they land.
"""

from enforcer.catalog.days import DAY_MS, Moment
from enforcer.catalog.network import HOME
from enforcer.catalog.parts import Bucket, Destination
from enforcer.rating.alerts import notify_purchase
from enforcer.rating.buckets import add_used, has_bucket, is_too_old_for, room_bytes
from enforcer.rating.decisions import notify_roaming
from enforcer.rating.events import Charge, Effects
from enforcer.rating.limits import add_to_count, limits_counting
from enforcer.rating.lots import fits, have_changed_since
from enforcer.rating.packs import buy_for_traffic, purchases_left
from enforcer.rating.roaming import capped_bucket, is_capped_zone, roaming_room_bytes
from enforcer.rating.speeds import fitting_floor
from enforcer.rating.state import Account, Period, Sim, Stream

Target = Bucket | str  # a bucket that has room or can be bought, or the name of a total


def charge(
    account: Account,
    period: Period,
    sim: Sim,
    stream: Stream,
    size: int,
    date: Moment,
    now_ms: int,
    out: Effects,
) -> bool:
    """Returns whether it bought a pack or drew on lots out of their order, as no permit expects."""
    may_buy = period is account.period and now_ms - date.ms <= DAY_MS
    is_capped, against_cap = is_capped_zone(period, stream.zone), False
    first_place, has_drawn_out_of_order = 0, False
    purchases: dict[Bucket, int] | None = None
    while size > 0:
        target = target_of(account, period, sim, stream, stream.rat, date, may_buy, first_place)
        part = size
        if isinstance(target, Bucket):
            first_place = target.place  # a purchase opens no bucket that the bytes have passed
            room = room_bytes(account, period, target, date)
            if room == 0:
                count, purchases = buy_for_traffic(account, target, size, date), purchases or {}
                purchases[target] = purchases.get(target, 0) + count
                continue
            part = min(size, roaming_room_bytes(account, period) if is_capped else room)
            if target.has_lots and have_changed_since(account, target.name, date.ms):
                has_drawn_out_of_order = True
        add_to(account, period, sim, stream, target, part, date)
        destination = destination_of(period, target)
        out.charges.append(Charge(destination, part))
        against_cap = is_capped and not destination.is_out_of_plan
        size -= part
    if against_cap and period is account.period:
        notify_roaming(account, sim, date.calendar, now_ms, out)
    if purchases is not None:
        for pack, count in purchases.items():
            notify_purchase(account, sim, pack, count, now_ms, out)
    return has_drawn_out_of_order or purchases is not None


def target_of(
    account: Account,
    period: Period,
    sim: Sim,
    stream: Stream,
    rat: int,
    date: Moment,
    may_buy: bool = True,
    first_place: int = 0,
) -> Target:
    """Where the stream's next byte would go on this radio."""
    terms, zone, service = period.terms, stream.zone, stream.service
    if not account.shares(sim) or not terms.covers(stream.apn, service, zone):
        return "out_of_plan"
    if is_capped_zone(period, zone):
        return capped_bucket(period) if roaming_room_bytes(account, period) else "surcharged"
    if len(service) > 0 and zone == HOME:
        own = _own_bucket(account, period, sim, service, rat)
        if service in terms.free_services or (own is not None and date.day < own.free_before_day):
            return "free"
        if own is not None:
            return own if room_bytes(account, period, own, date) else "out_of_plan"
    for bucket in terms.buckets:
        if (
            bucket.place >= first_place
            and (not bucket.is_for_services or service in bucket.services)
            and fits(account, bucket.conditions, rat, zone, date)
        ):
            if is_too_old_for(account, bucket, date):
                return "too_old"
            if room_bytes(account, period, bucket, date) > 0:
                return bucket
            if may_buy and purchases_left(account, bucket, date.ms) > 0:
                return bucket
    has_floor = zone == HOME or fitting_floor(account, period, rat, zone, date) is not None
    return "throttled" if has_floor else "out_of_plan"


def _own_bucket(
    account: Account, period: Period, sim: Sim, service: str, rat: int
) -> Bucket | None:
    for bucket in period.terms.service_buckets:
        if (
            bucket.service == service
            and bucket.conditions.hold_on(rat)
            and has_bucket(account, period, bucket)
            and (account.is_main(sim) or not bucket.main_sim_only)
        ):
            return bucket
    return None


def destination_of(period: Period, target: Target) -> Destination:
    if isinstance(target, Bucket):
        return target.destination
    return period.terms.plan.destinations[target]


def add_to(
    account: Account,
    period: Period,
    sim: Sim,
    stream: Stream,
    target: Target,
    size: int,
    date: Moment,
) -> None:
    if isinstance(target, Bucket):
        add_used(account, period, target, size, date)
        period.roaming_bytes += size if is_capped_zone(period, stream.zone) else 0
    else:
        _add_to_total(period, target, size)
    if len(period.terms.limits) > 0:
        name, zone = target.name if isinstance(target, Bucket) else target, stream.zone
        for limit in limits_counting(account, period, sim, name, stream.rat, zone, date):
            add_to_count(account, period, sim, limit, size * limit.price_in(zone), date.day)


def _add_to_total(period: Period, name: str, size: int) -> None:
    if name == "throttled":
        period.throttled_bytes += size
    elif name == "out_of_plan":
        period.out_of_plan_bytes += size
    elif name == "free":
        period.free_bytes += size
    elif name == "surcharged":
        period.surcharged_bytes += size
    elif name != "too_old":  # a bucket of an edition that is no longer kept
        used = period.used_bytes = period.used_bytes or {}
        used[name] = used.get(name, 0) + size
