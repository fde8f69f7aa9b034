"""What an offer may say, but seldom means. Each warning is `key: cause`."""

from collections.abc import Iterator

from enforcer.catalog.coverage import always_blocks, always_fits, cover
from enforcer.catalog.idle_buckets import why_never_drawn
from enforcer.catalog.rule_checks import zones_abroad
from enforcer.catalog.schema import LimitRule, Notices, Offer, PlanRule, Zones

_MANY_PURCHASES = 10


def traps_in(offer: Offer, zones: Zones, notices: Notices) -> Iterator[str]:
    yield from _block_at_home_only(offer, zones)
    for limit in offer.limits:
        yield from _block_that_lifts(limit, offer, zones)
    if offer.apns is not None and set(offer.apns) <= set(offer.excluded_apns):
        yield "apns: no bucket can ever be drawn, because the offer covers no APN"
    for bucket in offer.buckets:
        key = f"buckets.{bucket.name}"
        if bucket.auto and bucket.auto > _MANY_PURCHASES:
            yield f"{key}.auto: one corrupt counter could buy this pack {bucket.auto} times"
        if cause := why_never_drawn(bucket, offer, zones):
            yield f"{key}: it can never be drawn, because {cause}"
    for language in offer.notices:
        if language not in notices.languages:
            yield f"notices.{language}: never sent, because notices.toml lacks this language"


def _block_at_home_only(offer: Offer, zones: Zones) -> Iterator[str]:
    capped_zone = offer.roaming.zone if offer.roaming else None
    for name, plan in offer.plans.items():
        key = _key_of_block(offer, name, plan)
        holding = [*offer.floors, *_standing_blocks(offer, plan)]
        others = [zone for zone in zones_abroad(zones) if zone != capped_zone]
        if key and (open_zones := ", ".join(zone for zone in others if not cover(holding, zone))):
            yield (
                f"{key}: the block holds at home only, so a SIM roams at full speed and out of "
                f"plan in: {open_zones}; add an entry of floors whose only condition is these zones"
            )
            return


def _key_of_block(offer: Offer, name: str, plan: PlanRule) -> str:
    """Empty unless the last floor at home is a block."""
    for number, floor in enumerate(offer.floors, 1):
        if "home" in floor.zone_names and always_fits(floor):
            return f"floors[{number}]" if floor.speed == "blocked" else ""
    if plan.floor is None:
        return "floor" if offer.floor == "blocked" else ""
    return f"plans.{name}.floor" if plan.floor == "blocked" else ""


def _standing_blocks(offer: Offer, plan: PlanRule) -> list[LimitRule]:
    return [limit for limit in offer.limits if always_blocks(limit, plan)]


def _block_that_lifts(limit: LimitRule, offer: Offer, zones: Zones) -> Iterator[str]:
    """Only for a block at home. One that names other zones alone is about roaming."""
    plans = [it for it in offer.plans.values() if it.speed_of(limit) == "blocked"]
    if not plans or "home" not in limit.zone_names:
        return
    key = f"limits.{limit.name}"
    others = [zone for zone in zones_abroad(zones) if zone not in limit.zone_names]
    if open_zones := [it for it in others if any(_has_data(offer, plan, it) for plan in plans)]:
        yield f"{key}.zones: the block lifts abroad, in: {', '.join(open_zones)}; add these zones"
    if limit.per_sim and "out_of_plan" not in (limit.counts or []):
        yield f"{key}.counts: without out_of_plan, the block lifts on a SIM that is not sharing"


def _has_data(offer: Offer, plan: PlanRule, zone: str) -> bool:
    if cover(_standing_blocks(offer, plan), zone):
        return False
    floors = [floor for floor in offer.floors if zone in floor.zone_names]
    is_stopped = cover(floors, zone) and all(floor.speed == "blocked" for floor in floors)
    return not is_stopped or any(zone in bucket.zone_names for bucket in offer.buckets)
