"""The checks that buckets, floors and limits share. Each yields `key: cause`."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from enforcer.catalog.schema import Conditional, LimitRule, Offer, Zones
from enforcer.catalog.values import ONE_PERIOD, Lifetime
from enforcer.files.tables import suggestion

_WINDOWS = (None, ONE_PERIOD, Lifetime(1, "day"), Lifetime(1, "week"))
_WHEN_LEFT_OUT = {"rats": "every radio", "weekdays": "every day", "zones": "at home"}


def check_conditions(key: str, rule: Conditional, offer: Offer, zones: Zones) -> Iterator[str]:
    yield from unknown(f"{key}.option", "option", [rule.option], offer.options)
    for name, meaning in _WHEN_LEFT_OUT.items():
        if getattr(rule, name) == []:
            yield f"{key}.{name}: empty; leave the key out to mean {meaning}"
    yield from unknown(f"{key}.zones", "zone", rule.zones or [], ["home", *zones_abroad(zones)])
    capped_zone = offer.roaming.zone if offer.roaming else None
    if capped_zone in (rule.zones or []) and not isinstance(rule, LimitRule):
        yield f"{key}.zones: only a limit may name {capped_zone!r}, the zone of [roaming]"
    packs = [bucket.name for bucket in offer.buckets if bucket.pack and bucket.has_lots]
    yield from unknown(f"{key}.with_pack", "pack with a life of its own", [rule.with_pack], packs)


def check_window(key: str, lasts: Lifetime | None, what: str) -> Iterator[str]:
    if lasts not in _WINDOWS:
        yield f'{key}.lasts: {what} lasts "1 period", "1 day" or "1 week"'


def zones_abroad(zones: Zones) -> list[str]:
    return list(dict.fromkeys([*zones.roaming, zones.elsewhere]))


def unknown(
    key: str, what: str, names: Iterable[str | None], known: Collection[str]
) -> Iterator[str]:
    for name in names:
        if name is not None and name not in known:
            yield f"{key}: no {what} is called {name!r}{suggestion(name, known)}"


def repeated(values: Iterable[object]) -> list[object]:
    return [value for value, count in Counter(values).items() if count > 1]
