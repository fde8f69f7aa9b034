"""Mistakes in the texts of notices. Each check yields `key: cause`."""

from collections.abc import Iterator
from string import Template

from enforcer.catalog.parts import amount_of
from enforcer.catalog.rule_checks import unknown
from enforcer.catalog.schema import Notices, Offer, OfferTexts, Operator, Texts

_PLACEHOLDERS = {
    "throttled": ("speed", "until", "until_time", "pack_offer"),
    "blocked": ("until", "until_time", "pack_offer"),
    "pack_offer": ("packs",),
    "roaming_80": ("cap", "until"),
    "roaming_100": ("cap", "until"),
    "alert": ("name", "mark", "sim"),
    "pack_added": ("name", "count", "size", "sim"),
}


def check_notices(notices: Notices, operator: Operator) -> Iterator[str]:
    if operator.language not in notices.languages:
        yield f"languages.{operator.language}: missing, and it is the operator's language"
    for language, texts in notices.languages.items():
        yield from check_texts(f"languages.{language}", texts)


def check_texts(table: str, texts: Texts | OfferTexts) -> Iterator[str]:
    for kind, known in _PLACEHOLDERS.items():
        if (text := getattr(texts, kind)) is None:
            continue
        key, template = f"{table}.{kind}", Template(text)
        if kind != "pack_offer" and not text.strip():
            yield f"{key}: empty; a notice needs a text"
        if not template.is_valid():
            yield f"{key}: a $ starts no placeholder; write $$ for the sign itself"
        yield from unknown(key, "placeholder", template.get_identifiers(), known)


def missing_texts(notices: Notices, offers: list[Offer]) -> Iterator[str]:
    for language, texts in notices.languages.items():
        needed_by: dict[str, str] = {}
        for offer in offers:
            for kind in _optional_kinds_raised(offer):
                if not (getattr(texts, kind) or getattr(offer.notices.get(language), kind, None)):
                    needed_by.setdefault(kind, offer.name)
        for kind, name in needed_by.items():
            yield f"languages.{language}.{kind}: missing, and the offer {name!r} can raise it"


def _optional_kinds_raised(offer: Offer) -> Iterator[str]:
    if _can_notify_of_block(offer):
        yield "blocked"
    if any(each.alerts for each in offer.buckets) or any(each.alerts for each in offer.limits):
        yield "alert"
    if any(bucket.auto for bucket in offer.buckets):
        yield "pack_added"


def _can_notify_of_block(offer: Offer) -> bool:
    speeds = [floor.speed for floor in offer.floors]
    for plan in offer.plans.values():
        speeds.append(offer.floor_of(plan))
        for limit in offer.limits:
            if limit.per_sim or amount_of(plan.size_of(limit)) > 0:
                speeds.append(plan.speed_of(limit))
    return "blocked" in speeds
