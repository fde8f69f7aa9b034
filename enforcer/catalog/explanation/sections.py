"""The explanation of a plan, section by section. Every key of an offer shows in it."""

from collections.abc import Iterator

from msgspec import Struct, structs

from enforcer.catalog.coverage import always_fits
from enforcer.catalog.explanation import phrases
from enforcer.catalog.explanation.buckets import explain_bucket
from enforcer.catalog.explanation.limits import explain_limit
from enforcer.catalog.explanation.phrases import Phrases, counted, listed, quoted
from enforcer.catalog.explanation.roaming import explain_caps, explain_zones
from enforcer.catalog.model import Catalog
from enforcer.catalog.terms import Plan

_TIMINGS = {
    "at-once": "at once",
    "next-day": "from the next day",
    "next-period": "from the next period",
}
_ENDINGS = {
    "plan-change": "at a change of plan",
    "main-number-ported": "when the main SIM is ported",
}


class Section(Struct):
    heading: str
    rules: list[str]
    is_ordered: bool = False


class Explanation(Struct):
    title: str
    sections: list[Section]


def explain(plan: Plan, catalog: Catalog) -> Explanation:
    """What depends on an option that the plan does not offer is left out."""
    say, offer = Phrases(plan, catalog.operator), plan.offer
    buckets = [bucket for bucket in offer.buckets if say.is_offered(bucket)]
    in_order = [explain_bucket(bucket, say) for bucket in buckets if not bucket.service]
    of_services = [explain_bucket(bucket, say) for bucket in buckets if bucket.service]
    sections = [
        Section("The account", [*_account(say)]),
        Section("What is counted", [*_traffic(say), *of_services]),
        Section("Allowances and packs, in the order of use", in_order, is_ordered=True),
        Section("When no allowance is left", [*_floors(say)]),
        Section("Abroad", [*explain_zones(catalog.zones, say)]),
        Section("The roaming cap for each fee paid", [*explain_caps(say)]),
        Section("Limits", [explain_limit(it, say) for it in offer.limits if say.is_offered(it)]),
        Section("Options", [_option(name, plan) for name in plan.options]),
        Section("The offer's own texts for notices", [*_texts(plan)]),
    ]
    title = f"{plan.name}, a plan of {offer.title} (offer '{offer.name}'"
    title += ", illustrative)" if offer.illustrative else ")"
    return Explanation(title, [section for section in sections if section.rules])


def _account(say: Phrases) -> Iterator[str]:
    plan, offer = say.plan, say.offer
    period = "A period is a month, from 00:00 on the account's cycle day."
    if offer.period:
        period = f"A period is {counted(offer.period, 'day')}, counted from the day of activation."
    yield f"{period} Days and hours follow the clock of {say.operator.time_zone}."
    sims = "The allowances are for one SIM."
    if more := plan.rule.additional_sims:
        sims = f"The main SIM and up to {more} more share the allowances as one pool."
    without_main = ", and so is every SIM while the main one is suspended or removed" * bool(more)
    yield f"{sims} A further or suspended SIM is out of plan{without_main}."
    others = [name for name in offer.plans if name != plan.name]
    if others and offer.plan_changes:
        yield f"It can change to {quoted(others, 'or')} at once. What was used stays used."
    else:
        yield "It cannot change to another plan."
    if plan.rule.fee is not None:
        yield f"The fee is {say.money(plan.rule.fee)}. It only sizes a roaming cap."


def _traffic(say: Phrases) -> Iterator[str]:
    offer = say.offer
    yield (
        f"A session's download and upload are each counted in started units of "
        f"{say.size(offer.unit)}, afresh each day. A GB is {say.operator.kilobyte} MB."
    )
    excluded = [apn or "internet" for apn in offer.excluded_apns]
    if offer.apns is not None:
        covered = [apn or "internet" for apn in offer.apns if apn not in offer.excluded_apns]
        apns = f"only {phrases.the('APN', covered)}" if covered else "no APN"
    else:
        apns = f"every APN but {quoted(excluded)}" if excluded else "every APN"
    if offer.out_of_plan_services:
        apns += f", and never {phrases.the('service', offer.out_of_plan_services)}"
    yield f"The plan covers {apns}. What is out of plan uses no allowance and is left to billing."
    if offer.free_services:
        yield (
            f"At home, traffic of {phrases.the('service', offer.free_services)} is free and uses "
            "no allowance. It is still slowed or blocked with the rest."
        )


def _floors(say: Phrases) -> Iterator[str]:
    """Each is said without the zones that an earlier one always takes."""
    settled: set[str] = set()
    contested: set[str] = set()
    for floor in filter(say.is_offered, say.offer.floors):
        if zones := [zone for zone in floor.zone_names if zone not in settled]:
            start = "Otherwise, data" if contested & set(zones) else "Data"
            where = [phrases.conditions(floor, zones), say.options(floor.option)]
            yield f"{start} {phrases.fate(floor.speed)} {', '.join(filter(None, where))}."
            (settled if always_fits(floor) else contested).update(zones)
    if "home" not in settled:
        speed = say.offer.floor_of(say.plan.rule)
        start = "Otherwise, data" if "home" in contested else "Data"
        yield f"{start} {phrases.fate(speed)} at home."


def _option(name: str, plan: Plan) -> str:
    rule = plan.options[name]
    sentences = [f"{'On' if plan.default(name) else 'Off'} unless chosen otherwise."]
    if rule.turns_on == rule.turns_off == "never":
        sentences.append("It can be chosen only when the account is opened.")
    elif rule.turns_on == rule.turns_off:
        sentences.append(f"An order turns it on or off {_TIMINGS[rule.turns_on]}.")
    else:
        for state, timing in (("on", rule.turns_on), ("off", rule.turns_off)):
            order = f"An order turns it {state} {_TIMINGS.get(timing)}."
            sentences.append(f"No order turns it {state}." if timing == "never" else order)
    endings = [_ENDINGS[ending] for ending in rule.ends_on]
    if rule.ends_after_days:
        endings.append(f"at 00:00, {counted(rule.ends_after_days, 'day')} after activation")
    if endings:
        sentences.append(f"It ends by itself {listed(endings, 'or')}.")
    if rule.plans is not None:
        sentences.append(f"It is offered only on {quoted(rule.plans)}.")
    return f"{name}: {' '.join(sentences)}"


def _texts(plan: Plan) -> Iterator[str]:
    for language, texts in plan.offer.notices.items():
        for kind, text in structs.asdict(texts).items():
            if text is not None:
                yield f'{kind} ({language}): "{text}"'
