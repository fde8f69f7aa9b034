"""Mistakes between the keys of an offer's limits. Each check yields `key: cause`."""

from collections.abc import Iterator

from enforcer.catalog.parts import TOTALS
from enforcer.catalog.rule_checks import check_conditions, check_window, repeated, unknown
from enforcer.catalog.schema import LimitRule, Offer, Zones
from enforcer.catalog.values import Cost


def check_limits(offer: Offer, zones: Zones) -> Iterator[str]:
    for name in repeated(limit.name for limit in offer.limits):
        yield f"limits.{name}: two limits have this name"
    buckets = [bucket.name for bucket in offer.buckets]
    destinations = [*buckets, *[total for total in TOTALS if total != "too_old"]]
    for limit in offer.limits:
        key = f"limits.{limit.name}"
        if limit.name in (*buckets, "roaming"):
            yield f"{key}: a limit's name differs from every bucket's and from 'roaming'"
        yield from check_conditions(key, limit, offer, zones)
        yield from unknown(f"{key}.unless_option", "option", [limit.unless_option], offer.options)
        yield from unknown(f"{key}.counts", "bucket or total", limit.counts or [], destinations)
        if limit.counts == []:
            yield f"{key}.counts: empty; leave the key out to mean every bucket and throttled"
        yield from check_window(key, limit.lasts, "a limit")
        if limit.past_days and limit.lasts:
            yield f"{key}: only one of lasts and past_days can be set"
        yield from _check_prices(key, limit, offer)
        yield from _check_alerts(key, limit)


def _check_prices(key: str, limit: LimitRule, offer: Offer) -> Iterator[str]:
    sizes = {f"{key}.size": limit.size}
    for name, plan in offer.plans.items():
        sizes[f"plans.{name}.sizes.{limit.name}"] = plan.sizes.get(limit.name)
    for size_key, size in sizes.items():
        if isinstance(size, Cost) and limit.prices is None:
            yield f"{size_key}: a size in money needs the limit to have prices"
        elif isinstance(size, int) and limit.prices is not None:
            yield f"{size_key}: the limit has prices, so its size is money"
    if limit.prices is not None:
        zones = limit.zone_names
        for zone in zones:
            if zone not in limit.prices:
                yield f"{key}.prices.{zone}: missing; each of the limit's zones needs a price"
        for zone in limit.prices:
            if zone not in zones:
                yield f"{key}.prices.{zone}: this is not one of the limit's zones"


def _check_alerts(key: str, limit: LimitRule) -> Iterator[str]:
    units = {mark.unit for mark in limit.alerts}
    if units and limit.past_days:
        yield f"{key}.alerts: a limit with past_days has no marks"
    if "hour" in units:
        yield f"{key}.alerts: a limit has no marks in hours"
    if "byte" in units and limit.prices is not None:
        yield f"{key}.alerts: the marks of a limit with prices are shares"
