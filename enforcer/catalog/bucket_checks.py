"""Mistakes between the keys of an offer's buckets. Each check yields `key: cause`."""

from collections.abc import Iterator

from enforcer.catalog.parts import TOTALS
from enforcer.catalog.rule_checks import check_conditions, check_window, repeated, unknown
from enforcer.catalog.schema import MOST_LOTS, BucketRule, Offer, Zones
from enforcer.catalog.values import FOREVER

# A service's bucket and the bucket of [roaming] are drawn by rules of their own.
_ORDINARY_KEYS = (
    *("hours", "weekdays", "zones", "with_pack", "services", "lasts", "auto", "rollover_of"),
    *("lost_on", "size_per_sim"),
)


def check_buckets(offer: Offer, zones: Zones) -> Iterator[str]:
    for name in repeated(bucket.name for bucket in offer.buckets):
        yield f"buckets.{name}: two buckets have this name"
    if sum(bucket.prorated and not bucket.is_optional for bucket in offer.buckets) > 1:
        yield "buckets: only one bucket that needs no option can be prorated"
    for name in repeated(name for bucket in offer.buckets for name in bucket.rollover_of or []):
        yield f"buckets.{name}: it is named twice in rollover_of, and can feed only one rollover"
    for bucket in offer.buckets:
        key = f"buckets.{bucket.name}"
        yield from _check_basics(key, bucket, offer)
        if misplaced := list(_check_special(key, bucket, offer)):
            yield from misplaced
            continue
        yield from check_conditions(key, bucket, offer, zones)
        yield from _check_services(key, bucket)
        yield from _check_life(key, bucket)
        yield from _check_purchases(key, bucket)
        yield from _check_rollover(key, bucket, offer)
        yield from _check_alerts(key, bucket)


def _check_basics(key: str, bucket: BucketRule, offer: Offer) -> Iterator[str]:
    if bucket.name in TOTALS:
        yield f"{key}: this is the name of a total"
    yield from unknown(f"{key}.unless_option", "option", [bucket.unless_option], offer.options)
    if bucket.adjustment:
        named = [bucket.adjustment.option]
        yield from unknown(f"{key}.adjustment.option", "option", named, offer.options)
    if sum(map(bool, (bucket.pack, bucket.prorated, bucket.contract_months))) > 1:
        yield f"{key}: only one of pack, prorated and contract_months can be set"
    if bucket.pack and bucket.adjustment and bucket.adjustment.first_periods:
        yield f"{key}.adjustment.first_periods: a pack has the same size in every period"
    if bucket.speed == "blocked":
        yield f"{key}.speed: only a floor or a limit can be blocked"


def _check_special(key: str, bucket: BucketRule, offer: Offer) -> Iterator[str]:
    is_capped = offer.roaming is not None and offer.roaming.bucket == bucket.name
    if bucket.service or is_capped:
        what = "a service's bucket" if bucket.service else "the bucket of [roaming]"
        for name in _ORDINARY_KEYS:
            if getattr(bucket, name) is not None:
                yield f"{key}.{name}: {what} cannot have this key"


def _check_services(key: str, bucket: BucketRule) -> Iterator[str]:
    if bucket.prorated and bucket.service and not bucket.is_optional:
        yield f"{key}.prorated: a service's bucket can be prorated only if it needs an option"
    if bucket.service == "":
        yield f"{key}.service: empty; leave the key out to mean ordinary traffic"
    if (bucket.main_sim_only or bucket.free_before) and not bucket.service:
        yield f"{key}.service: missing; main_sim_only and free_before need it"
    if bucket.service and (bucket.speed or bucket.pack):
        yield f"{key}.service: a service's bucket has no speed of its own and is not a pack"
    if bucket.services is not None and not (bucket.services and all(bucket.services)):
        yield f"{key}.services: empty; leave the key out to mean all traffic"
    if bucket.services and bucket.speed:
        yield f"{key}.speed: a bucket for some services has no speed of its own"


def _check_life(key: str, bucket: BucketRule) -> Iterator[str]:
    if bucket.contract_months and bucket.lasts:
        yield f"{key}.lasts: a bucket with contract_months lasts for the contract"
    elif bucket.is_plain and bucket.prorated and not bucket.is_of_one_period:
        yield f'{key}.lasts: a prorated bucket lasts "1 period"'
    elif bucket.is_plain:
        yield from check_window(key, bucket.lasts, "a bucket that is no pack or rollover")
    may_grow = bucket.is_plain and bucket.is_of_one_period and not bucket.prorated
    if bucket.size_per_sim is not None and not may_grow:
        yield f"{key}.size_per_sim: needs a plain bucket of one period that is not prorated"


def _check_purchases(key: str, bucket: BucketRule) -> Iterator[str]:
    if bucket.again != "apart":
        if not (bucket.pack and bucket.has_lots) or bucket.lasts == FOREVER:
            yield f'{key}.again: needs a pack whose lasts is neither "1 period" nor "forever"'
        elif bucket.auto:
            yield f"{key}.again: an automatic pack cannot queue or merge"
    if bucket.auto is None:
        return
    if not bucket.pack:
        yield f"{key}.auto: needs pack = true"
    elif bucket.has_lots and bucket.auto > MOST_LOTS:
        yield f"{key}.auto: at most {MOST_LOTS} for a pack with a life of its own"
    if bucket.size == 0 or (bucket.adjustment and bucket.adjustment.size == 0):
        yield f"{key}.size: an automatic pack needs a size above zero"


def _check_rollover(key: str, bucket: BucketRule, offer: Offer) -> Iterator[str]:
    if bucket.rollover_of is None:
        if bucket.lost_on:
            yield f"{key}.lost_on: needs rollover_of"
        return
    if bucket.pack or bucket.prorated or bucket.contract_months:
        yield f"{key}.rollover_of: a rollover cannot have pack, prorated or contract_months"
    if not bucket.rollover_of:
        yield f"{key}.rollover_of: empty; name the buckets whose unused data it takes"
    buckets = {each.name: each for each in offer.buckets}
    yield from unknown(f"{key}.rollover_of", "bucket", bucket.rollover_of, buckets)
    for source in [buckets[name] for name in bucket.rollover_of if name in buckets]:
        if not (source.is_plain or (source.pack and not source.has_lots)):
            cause = "is neither a plain bucket nor a pack of one period"
            yield f"{key}.rollover_of: {source.name!r} {cause}"
    lasts = bucket.lasts
    if lasts is None:
        yield f'{key}.lasts: missing; "2 periods" keeps the data for one more period'
    elif lasts.unit in ("hour", "month") or lasts.number > MOST_LOTS:
        yield f'{key}.lasts: expected up to {MOST_LOTS} days, weeks or periods, or "forever"'


def _check_alerts(key: str, bucket: BucketRule) -> Iterator[str]:
    in_hours = sum(mark.unit == "hour" for mark in bucket.alerts)
    if in_hours and not bucket.has_lots:
        yield f"{key}.alerts: a mark in hours needs a rollover, or a pack with a life of its own"
    elif in_hours > 1:
        yield f"{key}.alerts: only one mark can be in hours"
