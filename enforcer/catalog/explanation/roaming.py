"""The sentences for each zone abroad."""

from collections.abc import Iterator

from enforcer.catalog.coverage import always_fits
from enforcer.catalog.explanation import phrases
from enforcer.catalog.explanation.phrases import Phrases, counted, quoted
from enforcer.catalog.rule_checks import zones_abroad
from enforcer.catalog.schema import Roaming, Zones


def explain_zones(zones: Zones, say: Phrases) -> Iterator[str]:
    roaming = say.offer.roaming
    for zone in zones_abroad(zones):
        paragraphs = [" ".join(_open_zone(zone, say))]
        if roaming and roaming.zone == zone:
            paragraphs = [" ".join(each(roaming, say)) for each in (_cap, _fee_paid, _past_cap)]
        limits = [it for it in say.offer.limits if zone in it.zone_names and say.is_offered(it)]
        if limits:
            paragraphs[-1] += f" See also {phrases.the('limit', [it.name for it in limits])}."
        others = " (every country that is in no other zone)" * (zone == zones.elsewhere)
        yield from (f"{zone}{others}: {paragraph}" for paragraph in paragraphs)


def explain_caps(say: Phrases) -> Iterator[str]:
    steps = say.offer.roaming.caps if say.offer.roaming else []
    if steps and steps[0].fee:
        yield f"Below {say.money(steps[0].fee)}: none."
    for step in steps:
        yield f"From {say.money(step.fee)}: {say.size(step.cap)}."


def _open_zone(zone: str, say: Phrases) -> Iterator[str]:
    buckets = [it.name for it in say.offer.buckets if zone in it.zone_names and say.is_offered(it)]
    floors = [it for it in say.offer.floors if zone in it.zone_names and say.is_offered(it)]
    yield f"Data comes from {quoted(buckets, 'and then')}." if buckets else "No allowance applies."
    rest = "After that, data" if buckets else "Data"
    unplanned = "is out of plan, at full speed"
    if not floors:
        yield f"{rest} {unplanned}."
    elif always_fits(floors[0]):
        yield f"{rest} {phrases.fate(floors[0].speed)}."
    else:
        yield f"{rest} follows the rules above for when no allowance is left."
        if not any(map(always_fits, floors)):
            yield f"When none of them holds, it {unplanned}."


def _cap(roaming: Roaming, say: Phrases) -> Iterator[str]:
    fee = say.plan.rule.fee or 0
    yield (
        f"Data comes from '{roaming.bucket}', at full speed on any radio, up to a cap of "
        f"{_cap_for(fee, roaming, say)} a period at the full fee of {say.money(fee)}."
    )
    yield f"The cap is never larger than '{roaming.bucket}'."
    yield f"Traffic is counted in started units of {say.size(roaming.unit)}."
    yield "A notice is sent at 80% of the cap, and when nothing is left."


def _fee_paid(roaming: Roaming, say: Phrases) -> Iterator[str]:
    yield "The cap follows the fee paid, as it is at a period's start or at a change of plan."
    for option, discount in roaming.fee_discounts.items():
        if options := say.options(option):
            cap = _cap_for((say.plan.rule.fee or 0) - discount, roaming, say)
            yield f"The fee is {say.money(discount)} less {options}, so the cap is {cap}."
    if (waiver := roaming.fee_waiver) and (options := say.options(waiver.option)):
        yield (
            f"The fee is zero {options}, in periods that {waiver.periods_that} within "
            f"{counted(waiver.months, 'month')} of activation, so the cap is "
            f"{_cap_for(0, roaming, say)}."
        )
    yield "An account's own discount is taken off the fee."


def _past_cap(roaming: Roaming, say: Phrases) -> Iterator[str]:
    yield (
        f"Past the cap, or once '{roaming.bucket}' is used up, data "
        f"{phrases.fate(roaming.speed_past_cap)} and costs {say.money(roaming.surcharge)} "
        f"for {say.size(roaming.surcharge_per)}."
    )
    shrinks = "also comes" if roaming.surcharged_shrinks_bucket else "does not come"
    yield f"That surcharged data {shrinks} off '{roaming.bucket}'."


def _cap_for(fee: int, roaming: Roaming, say: Phrases) -> str:
    reached = [step.cap for step in roaming.caps if step.fee <= max(0, fee)]
    return say.size(reached[-1] if reached else 0)
