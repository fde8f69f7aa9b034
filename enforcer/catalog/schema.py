"""The catalogue's files, key by key. docs/tariffs.md explains each key.

A new key of an offer also needs a line in `key_descriptions.py` and words in `explanation/`.
"""

from datetime import date
from typing import Annotated, Final, Literal, NewType, get_args

from msgspec import Meta, Struct, field

from enforcer.catalog.values import (
    ONE_PERIOD,
    Hours,
    Lifetime,
    Mark,
    Price,
    Quantity,
    SpeedRule,
)

Size = NewType("Size", int)  # bytes
Days = NewType("Days", int)
Money = NewType("Money", int)  # hundredths of the currency
Name = NewType("Name", str)
Apn = NewType("Apn", str)

Count = Annotated[int, Meta(ge=0, le=10_000)]
Positive = Annotated[int, Meta(ge=1, le=10_000)]
Rat = Literal["2g", "3g", "lte", "5g", "other"]
Timing = Literal["at-once", "next-day", "next-period", "never"]
Ending = Literal["plan-change", "main-number-ported"]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
CountryCodes = list[Annotated[int, Meta(ge=100, le=999)]]

WEEKDAYS: Final[tuple[Weekday, ...]] = get_args(Weekday)
MOST_LOTS: Final = 16  # unended, in one bucket
MOST_CONTRACT_MONTHS: Final = 1200
NAME_PATTERN: Final = "[A-Za-z0-9][A-Za-z0-9._+-]{0,63}"


class Operator(Struct, kw_only=True):
    time_zone: str
    country_code: Annotated[int, Meta(ge=1, le=999)]
    national_digits: Positive
    currency: str
    language: str
    kilobyte: Literal[1000, 1024] = 1024


class Zones(Struct, kw_only=True):
    home: CountryCodes
    elsewhere: Name
    roaming: dict[Name, CountryCodes] = field(default_factory=dict)


class Texts(Struct, kw_only=True):
    throttled: str
    pack_offer: str
    roaming_80: str
    roaming_100: str
    date_format: str
    blocked: str | None = None
    alert: str | None = None
    pack_added: str | None = None


class OfferTexts(Struct, kw_only=True):
    """Each takes the place of the same text in notices.toml."""

    throttled: str | None = None
    pack_offer: str | None = None
    roaming_80: str | None = None
    roaming_100: str | None = None
    blocked: str | None = None
    alert: str | None = None
    pack_added: str | None = None


class Notices(Struct, kw_only=True):
    languages: dict[Name, Texts]


class Adjustment(Struct, kw_only=True):
    option: Name
    size: Size | None = None
    times: Positive = 1
    first_periods: Positive | None = None


class Conditional(Struct, kw_only=True):
    """The keys that buckets, floors and limits share."""

    rats: list[Rat] | None = None
    option: Name | None = None
    hours: Hours | None = None
    weekdays: list[Weekday] | None = None
    zones: list[Name] | None = None
    with_pack: Name | None = None

    @property
    def zone_names(self) -> list[str]:
        return [*self.zones] if self.zones else ["home"]


class BucketRule(Conditional, kw_only=True):
    name: Name
    size: Size | None = None
    speed: SpeedRule = 0
    unless_option: Name | None = None
    prorated: bool = False
    pack: bool = False
    contract_months: Positive | None = None
    service: str | None = None
    main_sim_only: bool = False
    free_before: date | None = None
    adjustment: Adjustment | None = None
    services: list[str] | None = None
    lasts: Lifetime | None = None
    again: Literal["apart", "queue", "merge"] = "apart"
    auto: Positive | None = None
    rollover_of: list[Name] | None = None
    lost_on: Literal["plan-change", "downgrade"] | None = None
    size_per_sim: Size | None = None
    alerts: list[Mark] = field(default_factory=list)

    @property
    def is_optional(self) -> bool:
        return self.option is not None or self.unless_option is not None

    @property
    def is_plain(self) -> bool:
        special = self.pack or self.contract_months or self.service
        return not special and self.rollover_of is None

    @property
    def is_of_one_period(self) -> bool:
        return self.lasts in (None, ONE_PERIOD)

    @property
    def has_lots(self) -> bool:
        return self.rollover_of is not None or (self.pack and not self.is_of_one_period)


class FloorRule(Conditional, kw_only=True):
    speed: SpeedRule


class LimitRule(Conditional, kw_only=True):
    name: Name
    speed: SpeedRule
    size: Quantity | None = None
    unless_option: Name | None = None
    counts: list[Name] | None = None
    per_sim: bool = False
    lasts: Lifetime | None = None
    past_days: Annotated[int, Meta(ge=1, le=31)] | None = None
    applies: Hours | None = None
    prices: dict[Name, Price] | None = None
    alerts: list[Mark] = field(default_factory=list)


class OptionRule(Struct, kw_only=True):
    turns_on: Timing
    turns_off: Timing
    default: bool = False
    plans: list[Name] | None = None
    ends_after_days: Positive | None = None
    ends_on: list[Ending] = field(default_factory=list)


class CapStep(Struct, kw_only=True):
    fee: Money
    cap: Size


class FeeWaiver(Struct, kw_only=True):
    option: Name
    months: Positive
    periods_that: Literal["end", "start"] = "end"


class Roaming(Struct, kw_only=True):
    zone: Name
    bucket: Name
    unit: Size
    surcharge: Money
    surcharge_per: Size
    caps: list[CapStep]
    fee_discounts: dict[Name, Money] = field(default_factory=dict)
    fee_waiver: FeeWaiver | None = None
    surcharged_shrinks_bucket: bool = False
    speed_past_cap: SpeedRule = 0


class PlanRule(Struct, kw_only=True):
    sizes: dict[Name, Quantity] = field(default_factory=dict)
    speeds: dict[Name, SpeedRule] = field(default_factory=dict)
    defaults: dict[Name, bool] = field(default_factory=dict)
    additional_sims: Count = 0
    floor: SpeedRule | None = None
    fee: Money | None = None

    def size_of(self, rule: BucketRule | LimitRule) -> Quantity | None:
        return self.sizes.get(rule.name, rule.size)

    def speed_of(self, rule: BucketRule | LimitRule) -> SpeedRule:
        return self.speeds.get(rule.name, rule.speed)


class Offer(Struct, kw_only=True):
    name: Name
    title: str
    unit: Size
    buckets: list[BucketRule]
    plans: dict[Name, PlanRule]
    illustrative: bool = False
    plan_changes: bool = True
    apns: list[Apn] | None = None
    excluded_apns: list[Apn] = field(default_factory=list)
    free_services: list[str] = field(default_factory=list)
    out_of_plan_services: list[str] = field(default_factory=list)
    floor: SpeedRule | None = None
    floors: list[FloorRule] = field(default_factory=list)
    options: dict[Name, OptionRule] = field(default_factory=dict)
    roaming: Roaming | None = None
    period: Days | None = None
    limits: list[LimitRule] = field(default_factory=list)
    notices: dict[Name, OfferTexts] = field(default_factory=dict)

    def floor_of(self, plan: PlanRule) -> SpeedRule:
        return (self.floor or 0) if plan.floor is None else plan.floor
