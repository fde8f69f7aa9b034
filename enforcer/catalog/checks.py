"""Mistakes that lie between keys. Each check yields `key: cause`."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from enforcer.catalog.bucket_checks import check_buckets
from enforcer.catalog.limit_checks import check_limits
from enforcer.catalog.rule_checks import check_conditions, repeated, unknown, zones_abroad
from enforcer.catalog.schema import Offer, Operator, PlanRule, Roaming, Zones
from enforcer.catalog.text_checks import check_texts
from enforcer.catalog.values import Cost


def check_operator(operator: Operator) -> Iterator[str]:
    try:
        ZoneInfo(operator.time_zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        yield f"time_zone: no time zone is called {operator.time_zone!r}"


def check_zones(zones: Zones) -> Iterator[str]:
    codes = [code for codes in (zones.home, *zones.roaming.values()) for code in set(codes)]
    for code in repeated(codes):
        yield f"roaming: country code {code} is in two zones"


def check_offer(offer: Offer, zones: Zones) -> Iterator[str]:
    if offer.unit == 0:
        yield "unit: must be at least 1 B"
    if not offer.plans:
        yield "plans: an offer needs at least one plan"
    yield from _check_services(offer)
    yield from check_buckets(offer, zones)
    for number, floor in enumerate(offer.floors, 1):
        yield from check_conditions(f"floors[{number}]", floor, offer, zones)
    yield from check_limits(offer, zones)
    for language, texts in offer.notices.items():
        yield from check_texts(f"notices.{language}", texts)
    for name, option in offer.options.items():
        yield from unknown(f"options.{name}.plans", "plan", option.plans or [], offer.plans)
        if option.ends_after_days and option.turns_on != "never":
            yield f'options.{name}.ends_after_days: needs turns_on = "never"'
    yield from _check_plans(offer)
    if offer.roaming:
        yield from _check_roaming(offer.roaming, offer, zones)


def _check_services(offer: Offer) -> Iterator[str]:
    own = [bucket.service for bucket in offer.buckets if bucket.service]
    for service in repeated(own):
        yield f"buckets: two buckets have the service {service!r}"
    for service in offer.free_services:
        if service in own:
            yield f"free_services: {service!r} has a bucket, which would never be used"
    for service in offer.out_of_plan_services:
        if service in own or service in offer.free_services:
            yield f"out_of_plan_services: {service!r} is also free or has a bucket"


def _check_plans(offer: Offer) -> Iterator[str]:
    names = [*[bucket.name for bucket in offer.buckets], *[limit.name for limit in offer.limits]]
    what = "bucket or limit" if offer.limits else "bucket"
    for name, plan in offer.plans.items():
        key = f"plans.{name}"
        yield from unknown(f"{key}.sizes", what, plan.sizes, names)
        yield from unknown(f"{key}.speeds", what, plan.speeds, names)
        yield from unknown(f"{key}.defaults", "option", plan.defaults, offer.options)
        for option, rule in offer.options.items():
            if option in plan.defaults and rule.plans is not None and name not in rule.plans:
                yield f"{key}.defaults.{option}: the option is not offered on this plan"
        yield from _check_buckets_of_plan(key, plan, offer)
        if plan.floor is None and offer.floor is None:
            yield f"{key}.floor: missing, and the offer has no floor of its own"
        if plan.fee is None and offer.roaming:
            yield f"{key}.fee: missing; the roaming cap is sized from it"


def _check_buckets_of_plan(key: str, plan: PlanRule, offer: Offer) -> Iterator[str]:
    for bucket in offer.buckets:
        name = bucket.name
        if (bucket.service or bucket.services) and name in plan.speeds:
            yield f"{key}.speeds.{name}: a service's bucket has no speed of its own"
        elif plan.speeds.get(name) == "blocked":
            yield f"{key}.speeds.{name}: only a floor or a limit can be blocked"
        if bucket.size is None and name not in plan.sizes and bucket.rollover_of is None:
            yield f"{key}.sizes.{name}: missing, and the bucket has no size of its own"
        if isinstance(plan.sizes.get(name), Cost):
            yield f"{key}.sizes.{name}: a bucket's size is in bytes, not money"
        if bucket.auto and plan.sizes.get(name) == 0:
            yield f"{key}.sizes.{name}: an automatic pack needs a size above zero"


def _check_roaming(roaming: Roaming, offer: Offer, zones: Zones) -> Iterator[str]:
    yield from unknown("roaming.zone", "zone", [roaming.zone], zones_abroad(zones))
    always_there = [
        bucket.name
        for bucket in offer.buckets
        if not (bucket.is_optional or bucket.service or bucket.pack or bucket.contract_months)
    ]
    yield from unknown("roaming.bucket", "unconditional bucket", [roaming.bucket], always_there)
    yield from unknown("roaming.fee_discounts", "option", roaming.fee_discounts, offer.options)
    if roaming.fee_waiver:
        named = [roaming.fee_waiver.option]
        yield from unknown("roaming.fee_waiver.option", "option", named, offer.options)
    for key in ("unit", "surcharge_per"):
        if getattr(roaming, key) == 0:
            yield f"roaming.{key}: must be at least 1 B"
    if roaming.speed_past_cap == "blocked":
        yield "roaming.speed_past_cap: only a floor or a limit can be blocked"
    fees = [step.fee for step in roaming.caps]
    if fees != sorted(set(fees)):
        yield "roaming.caps: the fees must rise from each step to the next"
