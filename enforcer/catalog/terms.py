"""A plan under one choice of options, worked out once and shared by every account that has it.

Rating a report therefore looks up no option and no plan.
"""

from collections.abc import Mapping
from typing import Final

from enforcer.catalog.conditions import ALL_RATS, Conditions
from enforcer.catalog.network import HOME, RATS
from enforcer.catalog.parts import (
    NO_SIZE,
    TOTALS,
    Bucket,
    Destination,
    Floor,
    Limit,
    Units,
    goodwill_bucket,
    goodwill_name,
)
from enforcer.catalog.schema import Name, Offer, OptionRule, PlanRule
from enforcer.catalog.speed import FULL, speed_from

__all__ = [
    "WITH_GOODWILL",
    "Destination",
    "Edition",
    "Plan",
    "Terms",
    "Timetable",
    "read_terms_key",
]

# A choice that no option can be named like. Only terms that have it have the bucket of goodwill,
# so other accounts spend nothing on it.
WITH_GOODWILL: Final = "*"


class Timetable:
    """When an offer's rules can change within a period, whatever the plan and options."""

    def __init__(self, offer: Offer) -> None:
        rules = [*offer.buckets, *offer.floors, *offer.limits]
        spans = [*[rule.hours for rule in rules], *[limit.applies for limit in offer.limits]]
        self.minutes: list[int] = sorted({minute for span in spans if span for minute in span})
        lifetimes = [bucket.lasts for bucket in offer.buckets if bucket.is_plain]
        lifetimes += [limit.lasts for limit in offer.limits]
        units = {lasts.unit for lasts in lifetimes if lasts}
        self.opens_days = "day" in units or any(limit.past_days for limit in offer.limits)
        self.opens_weeks = "week" in units
        self.turns_at_midnight = (
            self.opens_days or self.opens_weeks or any(rule.weekdays for rule in rules)
        )
        has_lots = any(bucket.has_lots for bucket in offer.buckets)
        self.has_edges = self.turns_at_midnight or len(self.minutes) > 0 or has_lots


class Edition:
    """The offers of one catalogue, in force from the moment that a worker loaded it."""

    def __init__(self, offers: list[Offer]) -> None:
        self.since_seconds = 0  # which also names it
        self.timeline: list[Edition] = []  # all that the workers have loaded, oldest first
        self.plans: dict[str, Plan] = {}
        self.destinations: list[Destination] = []
        for offer in offers:
            destinations, units = {}, Units(offer)
            for name in [
                *[str(bucket.name) for bucket in offer.buckets],
                *TOTALS,
                goodwill_name(offer),
            ]:
                destinations[name] = Destination(offer.name, name, len(self.destinations), units)
                self.destinations.append(destinations[name])
            for plan in offer.plans:
                self.plans[plan] = Plan(plan, offer, destinations, self)
        self._terms: dict[bytes, Terms] = {}

    def terms(self, key: bytes) -> "Terms | None":
        """The terms that `Terms.key` names, or None if the plan is not in this edition."""
        terms = self._terms.get(key)
        if terms is None:
            plan, chosen = read_terms_key(key)
            if plan not in self.plans:
                return None
            terms = self._terms[key] = self.plans[plan].terms(chosen)
        return terms

    def is_outdated(self) -> bool:
        return len(self.timeline) > 0 and self.timeline[-1].since_seconds > self.since_seconds

    def successor_at(self, moment_ms: int) -> "Edition | None":
        """The later edition that was in force just before this moment, if there was one."""
        for edition in reversed(self.timeline):
            if self.since_seconds < edition.since_seconds < moment_ms // 1000:
                return edition
        return None


def read_terms_key(key: bytes) -> tuple[str, dict[str, bool]]:
    words = key.decode().split(" ")
    return words[0], {word[1:]: word[:1] == "+" for word in words[1:]}


class Plan:
    def __init__(
        self, name: str, offer: Offer, destinations: dict[str, Destination], edition: Edition
    ) -> None:
        self.name = name
        self.offer = offer
        self.edition = edition
        self.rule: PlanRule = offer.plans[Name(name)]
        self.destinations = destinations
        self.goodwill_name = goodwill_name(offer)
        self.options: dict[str, OptionRule] = {
            str(option): rule
            for option, rule in offer.options.items()
            if rule.plans is None or name in rule.plans
        }
        self.timetable = Timetable(offer)
        self.period_days: int = offer.period or 0  # zero is a month
        self.contract_terms_months = {rule.contract_months for rule in offer.buckets}
        self._terms: dict[str, Terms] = {}

    def default(self, option: str) -> bool:
        return self.rule.defaults.get(Name(option), self.options[option].default)

    def terms(self, chosen: Mapping[str, bool]) -> "Terms":
        """Choices for options that the plan does not offer are forgotten."""
        kept = {option: chosen[option] for option in sorted(chosen) if option in self.options}
        if chosen.get(WITH_GOODWILL):
            kept[WITH_GOODWILL] = True
        key = " ".join([self.name, *[("+" if on else "-") + name for name, on in kept.items()]])
        if key not in self._terms:
            self._terms[key] = Terms(key, self, kept)
        return self._terms[key]


class Terms:
    def __init__(self, key: str, plan: Plan, chosen: dict[str, bool]) -> None:
        offer = plan.offer
        self.key = key.encode()
        self.plan = plan
        self.chosen = chosen
        options_on = frozenset(
            [option for option in plan.options if chosen.get(option, plan.default(option))]
        )
        self.options_on = options_on
        self.additional_sims: int = plan.rule.additional_sims

        # With those whose options do not hold, since their lots and counts stay.
        self.buckets_by_name: dict[str, Bucket] = {}
        self.has_goodwill = WITH_GOODWILL in chosen
        if self.has_goodwill:
            goodwill = goodwill_bucket(plan.destinations[plan.goodwill_name])
            self.buckets_by_name[goodwill.name] = goodwill
        for rule in offer.buckets:
            destination = plan.destinations[rule.name]
            self.buckets_by_name[rule.name] = Bucket(rule, plan.rule, destination, options_on)
        self.limits_by_name: dict[str, Limit] = {
            rule.name: Limit(rule, plan.rule, offer, options_on) for rule in offer.limits
        }
        buckets = [bucket for bucket in self.buckets_by_name.values() if bucket.is_offered]
        self.buckets = [bucket for bucket in buckets if bucket.service is None]
        for place, bucket in enumerate(self.buckets):
            bucket.place = place
        self.service_buckets = [bucket for bucket in buckets if bucket.service is not None]
        self.all_buckets = self.buckets + self.service_buckets
        self.marked_buckets = [bucket for bucket in buckets if len(bucket.marks) > 0]
        self.rollovers = [bucket for bucket in buckets if len(bucket.sources) > 0]
        self.limits = [limit for limit in self.limits_by_name.values() if limit.is_offered]
        self.floors = [
            Floor(rule) for rule in offer.floors if rule.option is None or rule.option in options_on
        ]
        self.floor = speed_from(offer.floor_of(plan.rule))

        conditions = [bucket.conditions for bucket in buckets]
        conditions += [floor.conditions for floor in self.floors]
        with_limits = conditions + [limit.conditions for limit in self.limits]
        self.alike_rats = [_rats_like(rat, with_limits) for rat in range(len(RATS))]
        self.is_timed = plan.timetable.has_edges
        self.has_marks = len(self.marked_buckets) > 0 or any(it.marks for it in self.limits)
        self.has_end_marks = any(bucket.end_mark_ms for bucket in buckets)
        self.grows = any(bucket.size_per_sim_bytes for bucket in self.buckets_by_name.values())
        self.has_fickle_rollover = any(_is_fickle(each, self.buckets) for each in self.rollovers)
        self.option_lifetimes_days: dict[str, int] = {
            name: rule.ends_after_days
            for name, rule in plan.options.items()
            if name in options_on and rule.ends_after_days is not None
        }
        self.has_expiring_option = any(self.option_lifetimes_days.values())

        self.units = Units(offer)
        self.apns_are_listed = offer.apns is not None
        self.apns: frozenset[str] = frozenset(offer.apns or [])
        self.excluded_apns: frozenset[str] = frozenset(offer.excluded_apns)
        self.free_services = frozenset(offer.free_services)
        self.out_of_plan_services = frozenset(offer.out_of_plan_services)
        self.roaming_zone: str | None = offer.roaming.zone if offer.roaming else None
        self.speed_past_cap = speed_from(offer.roaming.speed_past_cap) if offer.roaming else FULL
        self._zones_abroad: set[str] = {zone for each in conditions for zone in each.zones}
        if offer.roaming:
            self._zones_abroad.add(offer.roaming.zone)

    def with_goodwill(self, is_granted: bool) -> "Terms":
        if is_granted == self.has_goodwill:
            return self
        return self.plan.terms({**self.chosen, WITH_GOODWILL: is_granted})

    def covers(self, apn: str, service: str, zone: str) -> bool:
        if len(service) > 0 and service in self.out_of_plan_services:
            return False
        return (zone == HOME or zone in self._zones_abroad) and self.covers_apn(apn)

    def covers_apn(self, apn: str) -> bool:
        return (not self.apns_are_listed or apn in self.apns) and apn not in self.excluded_apns


def _rats_like(rat: int, conditions: list[Conditions]) -> int:
    """The radios that every rule treats as it treats this one."""
    mask = ALL_RATS
    for each in conditions:
        mask &= each.rat_mask if each.hold_on(rat) else ~each.rat_mask
    return mask


def _is_fickle(rollover: Bucket, buckets: list[Bucket]) -> bool:
    """Whether any byte may move an `until`, though no bucket runs out.

    Under a ceiling, what is drawn today decides which of the coming lots are made, and so on which
    later day the rollover is empty. That shows unless a daily bucket stands in for it.
    """
    has_ceiling = max(rollover.size_bytes, rollover.early_size_bytes) != NO_SIZE
    is_fed_midway = any(it.window_days for it in buckets if it.name in rollover.sources)
    if not (has_ceiling and is_fed_midway) or rollover.lifetime.unit == "forever":
        return False
    for bucket in buckets:
        if bucket.is_for_services:
            continue
        if bucket.place > rollover.place and bucket.speed != rollover.speed:
            return True
        is_daily = bucket.is_renewed and bucket.window_days == 1
        if is_daily and bucket.conditions.cover(rollover.conditions):
            return False
    return True
