"""What an offer may say, but seldom means. Each warning is `key: cause`."""

from collections.abc import Iterator

from enforcer.catalog.rule_checks import zones_abroad
from enforcer.catalog.schema import BucketRule, LimitRule, Notices, Offer, Zones

_MANY_PURCHASES = 10


def traps_in(offer: Offer, zones: Zones, notices: Notices) -> Iterator[str]:
    yield from _block_at_home_only(offer, zones)
    for limit in offer.limits:
        yield from _block_that_lifts(limit, offer, zones)
    for bucket in offer.buckets:
        key = f"buckets.{bucket.name}"
        if bucket.auto and bucket.auto > _MANY_PURCHASES:
            yield f"{key}.auto: one corrupt counter could buy this pack {bucket.auto} times"
        if cause := _why_never_drawn(bucket, offer):
            yield f"{key}: it can never be drawn, because {cause}"
    for language in offer.notices:
        if language not in notices.languages:
            yield f"notices.{language}: never sent, because notices.toml lacks this language"


def _block_at_home_only(offer: Offer, zones: Zones) -> Iterator[str]:
    keys = [
        "floor" if plan.floor is None else f"plans.{name}.floor"
        for name, plan in offer.plans.items()
        if (offer.floor if plan.floor is None else plan.floor) == "blocked"
    ]
    covered = {str(zone) for floor in offer.floors for zone in floor.zones or []}
    covered |= {offer.roaming.zone} if offer.roaming else set()
    open_zones = ", ".join(zone for zone in zones_abroad(zones) if zone not in covered)
    if keys and open_zones:
        yield (
            f"{keys[0]}: the block holds at home only, so a SIM roams at full speed and out of "
            f"plan in: {open_zones}; add an entry of floors with these zones"
        )


def _block_that_lifts(limit: LimitRule, offer: Offer, zones: Zones) -> Iterator[str]:
    """Only for a block at home. One that names other zones alone is about roaming."""
    speeds = [plan.speeds.get(limit.name, limit.speed) for plan in offer.plans.values()]
    own_zones = limit.zone_names
    if "blocked" not in speeds or "home" not in own_zones:
        return
    key = f"limits.{limit.name}"
    if open_zones := ", ".join(zone for zone in zones_abroad(zones) if zone not in own_zones):
        yield f"{key}.zones: the block lifts abroad, in: {open_zones}"
    if limit.per_sim and "out_of_plan" not in (limit.counts or []):
        yield f"{key}.counts: without out_of_plan, the block lifts on a SIM that is not sharing"


def _why_never_drawn(bucket: BucketRule, offer: Offer) -> str:
    if bucket.option is not None and bucket.option == bucket.unless_option:
        return "its option is also its unless_option"
    if bucket.services and set(bucket.services) <= set(offer.out_of_plan_services):
        return "its services are out of plan"
    if bucket.auto and bucket.with_pack == bucket.name:
        return "it is bought only while it is alive"
    sources = [each for each in offer.buckets if each.name in (bucket.rollover_of or [])]
    if sources and all(_ends_with_window(bucket, source) for source in sources):
        return "its lots would end as they start: the window that ends counts as the first"
    is_token = bucket.pack and bucket.has_lots  # an empty lot still serves with_pack
    sizes = {plan.sizes.get(bucket.name, bucket.size) for plan in offer.plans.values()}
    if sizes == {0} and not (is_token or bucket.size_per_sim or bucket.adjustment):
        return "its size is zero on every plan"
    return ""


def _ends_with_window(rollover: BucketRule, source: BucketRule) -> bool:
    window, lasts = source.lasts.unit if source.lasts else "period", rollover.lasts
    return lasts is not None and lasts.number == 1 and lasts.unit in (window, "day")
