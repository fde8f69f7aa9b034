"""An offer's buckets, floors and limits, as they are on one plan with one choice of options."""

from typing import Final

from enforcer.catalog.conditions import Conditions, Span, zone_named
from enforcer.catalog.days import to_day
from enforcer.catalog.network import HOME
from enforcer.catalog.schema import BucketRule, FloorRule, LimitRule, Name, Offer, PlanRule, Size
from enforcer.catalog.speed import speed_from
from enforcer.catalog.values import FOREVER, Cost, Lifetime, Mark, Quantity

TOTALS: Final = ("free", "throttled", "out_of_plan", "surcharged", "too_old")
# The second is for an offer that has a rule called by the first. No rule's name has a colon.
GOODWILL_NAMES: Final = ("goodwill", "care:goodwill")
NO_SIZE: Final = -1
HOUR_MS: Final = 3_600_000


class Units:
    """The started units in which an offer charges."""

    def __init__(self, offer: Offer) -> None:
        self.home_bytes: int = offer.unit
        self.roaming_bytes: int = offer.roaming.unit if offer.roaming else offer.unit
        self._roaming_zone: str = offer.roaming.zone if offer.roaming else HOME

    def bytes_in(self, zone: str) -> int:
        is_roaming = len(zone) > 0 and zone == self._roaming_zone
        return self.roaming_bytes if is_roaming else self.home_bytes


class Destination:
    """A bucket or total of an offer: where charged bytes can land."""

    def __init__(self, offer: str, name: str, number: int, units: Units) -> None:
        self.offer = offer
        self.name = name
        self.key = name.encode()
        self.number = number  # its place among its edition's
        self.units = units
        self.is_out_of_plan = name == "out_of_plan"


class UsageMark:
    """A mark of `alerts` that is a share, or an amount that is left."""

    def __init__(self, mark: Mark) -> None:
        self.text = mark.text
        self._is_share = mark.unit == "percent"
        self._number = mark.number

    def used_needed(self, size: int) -> int:
        return (self._number * size + 99) // 100 if self._is_share else size - self._number


def amount_of(quantity: Quantity | None) -> int:
    if quantity is None:
        return NO_SIZE
    return quantity.hundredths if isinstance(quantity, Cost) else quantity


def _window_days(lasts: Lifetime | None) -> int:
    """Zero for a period."""
    return 0 if lasts is None else {"day": 1, "week": 7}.get(lasts.unit, 0)


def _options_hold(option: str | None, unless: str | None, options_on: frozenset[str]) -> bool:
    return (option is None or option in options_on) and unless not in options_on


class Bucket:
    def __init__(
        self, rule: BucketRule, plan: PlanRule, destination: Destination, options_on: frozenset[str]
    ) -> None:
        self.name: str = rule.name
        self.destination = destination
        self.place = 0  # in the drawing order
        self.speed = speed_from(plan.speed_of(rule))
        self.conditions = Conditions(rule)
        self.services = frozenset(rule.services or [])
        self.is_for_services = len(self.services) > 0
        options_hold = _options_hold(rule.option, rule.unless_option, options_on)
        self.is_offered = options_hold or rule.auto is not None
        # A bucket that every account has follows its size day by day. One that comes with an
        # option is sized once a period, from the day that it arrives.
        self.prorated = rule.prorated and not rule.is_optional
        self.prorated_on_arrival = rule.prorated and rule.is_optional
        self.contract_months: int = rule.contract_months or 0
        self.service = rule.service
        self.main_sim_only = rule.main_sim_only
        self.free_before_day = to_day(rule.free_before) if rule.free_before else 0

        self.is_plain = rule.is_plain
        self.window_days = _window_days(rule.lasts) if rule.is_plain else 0
        self.is_pack = rule.pack
        self.has_lots = rule.has_lots
        self.is_pack_of_period = rule.pack and not rule.has_lots
        self.lifetime = rule.lasts or FOREVER  # of its lots
        self.again: str = rule.again
        self.is_automatic = rule.auto is not None
        self.most_purchases: int = (rule.auto or 0) if options_hold else 0  # automatic ones
        self.sources: list[str] = list(rule.rollover_of or [])
        self.lost_on: str | None = rule.lost_on

        self.marks = [UsageMark(mark) for mark in rule.alerts if mark.unit != "hour"]
        self.end_mark = ""
        self.end_mark_ms = 0  # how long before a lot's end it is raised
        for mark in rule.alerts:
            if mark.unit == "hour":
                self.end_mark, self.end_mark_ms = mark.text, mark.number * HOUR_MS

        self.size_per_sim_bytes: int = rule.size_per_sim or 0
        self.size_bytes = amount_of(plan.size_of(rule))  # a rollover may lack one
        self.early_periods = 0
        self.early_size_bytes = self.size_bytes
        adjustment = rule.adjustment
        if adjustment is not None and adjustment.option in options_on:
            size_bytes = self.size_bytes if adjustment.size is None else adjustment.size
            self.early_size_bytes = max(NO_SIZE, size_bytes * adjustment.times)
            if adjustment.first_periods is None:
                self.size_bytes = self.early_size_bytes
            else:
                self.early_periods = adjustment.first_periods
        least_bytes = min(self.size_bytes, self.early_size_bytes) + self.size_per_sim_bytes
        # Whether time alone never takes its room. A week may run on into a smaller period.
        may_shrink = self.window_days == 7 and self.early_periods > 0
        self.is_renewed = self.is_plain and least_bytes > 0 and not may_shrink

    def full_size_bytes(self, period_number: int) -> int:
        return self.early_size_bytes if period_number <= self.early_periods else self.size_bytes


def goodwill_name(offer: Offer) -> str:
    names = [str(rule.name) for rule in offer.buckets] + [str(rule.name) for rule in offer.limits]
    return GOODWILL_NAMES[1] if GOODWILL_NAMES[0] in names else GOODWILL_NAMES[0]


def goodwill_bucket(destination: Destination) -> Bucket:
    """Like a pack of one period with no conditions, but not for sale."""
    rule = BucketRule(name=Name(destination.name), size=Size(0), pack=True)
    bucket = Bucket(rule, PlanRule(), destination, frozenset())
    bucket.is_pack = False
    return bucket


class Floor:
    def __init__(self, rule: FloorRule) -> None:
        self.speed = speed_from(rule.speed)
        self.conditions = Conditions(rule)


class Limit:
    """Its count is of bytes, or for money of bytes × price, which `scale` turns into hundredths."""

    def __init__(
        self, rule: LimitRule, plan: PlanRule, offer: Offer, options_on: frozenset[str]
    ) -> None:
        self.name: str = rule.name
        self.is_offered = _options_hold(rule.option, rule.unless_option, options_on)
        self.speed = speed_from(plan.speed_of(rule))
        self.size = amount_of(plan.size_of(rule))
        self.conditions = Conditions(rule)
        self.applies = None if rule.applies is None else Span(rule.applies)
        self.per_sim = rule.per_sim
        everywhere = [*[str(bucket.name) for bucket in offer.buckets], "throttled"]
        everywhere.append(goodwill_name(offer))
        self.destinations: frozenset[str] = frozenset(rule.counts or everywhere)
        self.reaches_all_sims = rule.per_sim and "out_of_plan" in self.destinations
        self.past_days: int = rule.past_days or 0
        self.window_days = 1 if self.past_days else _window_days(rule.lasts)
        self.marks = [UsageMark(mark) for mark in rule.alerts]

        prices = rule.prices or {}
        self.is_money = len(prices) > 0
        self._prices = {zone_named(zone): price.hundredths for zone, price in prices.items()}
        self.highest_price: int = max([1, *self._prices.values()])
        self.scale: int = max([1, *[price.per_bytes for price in prices.values()]])
        # What is stored under it is no bucket's, and is not misread if `prices` come or go.
        self.key = ("$" if self.is_money else "=") + self.name

    def price_in(self, zone: str) -> int:
        return self._prices.get(zone, 0) if self.is_money else 1
