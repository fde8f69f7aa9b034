"""Where charged bytes go. Each lands in exactly one bucket or total; the first rule that fits wins.

1. Traffic that the plan does not cover is out of plan.
2. In the offer's roaming zone, the capped bucket takes what fits and the rest is surcharged.
3. A zero-rated service is free.
4. A service with a bucket of its own uses that, and the rest is out of plan.
5. The buckets that fit the radio are drawn in order, and the rest is throttled.
"""

from enforcer.catalog.network import HOME
from enforcer.catalog.terms import Bucket
from enforcer.rating.buckets import add_used, has_bucket, room_bytes
from enforcer.rating.events import Charge, Effects
from enforcer.rating.roaming import capped_bucket, roaming_room_bytes
from enforcer.rating.state import Account, Period, Sim, Stream


def charge(
    account: Account, period: Period, sim: Sim, stream: Stream, size: int, day: int, out: Effects
) -> bool:
    """Returns whether the bytes were rated against the roaming cap."""
    terms = period.terms
    service = stream.service
    if not account.shares(sim) or not terms.covers(stream.apn, service, stream.zone):
        period.out_of_plan_bytes += count_total(period, "out_of_plan", size, out)
    elif stream.zone != HOME:
        within_cap = min(size, roaming_room_bytes(account, period))
        period.roaming_bytes += _draw(account, period, capped_bucket(period), within_cap, out)
        period.surcharged_bytes += count_total(period, "surcharged", size - within_cap, out)
        return True
    elif not (service and _charge_service(account, period, sim, stream, size, day, out)):
        for bucket in terms.buckets:
            if bucket.fits(stream.rat):
                size -= _draw(account, period, bucket, size, out)
                if size == 0:
                    return False
        period.throttled_bytes += count_total(period, "throttled", size, out)
    return False


def _charge_service(
    account: Account, period: Period, sim: Sim, stream: Stream, size: int, day: int, out: Effects
) -> bool:
    """Returns False for a service that is ordinary traffic to this SIM."""
    bucket = _own_bucket(account, period, sim, stream)
    if stream.service in period.terms.free_services or (
        bucket is not None and day < bucket.free_before_day
    ):
        period.free_bytes += count_total(period, "free", size, out)
        return True
    if bucket is None:
        return False
    size -= _draw(account, period, bucket, size, out)
    period.out_of_plan_bytes += count_total(period, "out_of_plan", size, out)
    return True


def _own_bucket(account: Account, period: Period, sim: Sim, stream: Stream) -> Bucket | None:
    for bucket in period.terms.service_buckets:
        if (
            bucket.service == stream.service
            and bucket.fits(stream.rat)
            and has_bucket(account, period, bucket)
            and (account.is_main(sim) or not bucket.main_sim_only)
        ):
            return bucket
    return None


def _draw(account: Account, period: Period, bucket: Bucket, wanted: int, out: Effects) -> int:
    drawn = min(wanted, room_bytes(account, period, bucket))
    if drawn:
        add_used(account, period, bucket, drawn)
        out.charges.append(Charge(bucket.destination, drawn))
    return drawn


def count_total(period: Period, total: str, size: int, out: Effects) -> int:
    if size:
        out.charges.append(Charge(period.terms.plan.destinations[total], size))
    return size
