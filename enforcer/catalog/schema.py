"""The catalogue's files, key by key. docs/tariffs.md explains each key."""

from datetime import date
from typing import Annotated, Literal, NewType

from msgspec import Meta, Struct, field

Size = NewType("Size", int)  # bytes
Speed = NewType("Speed", int)  # bit/s; zero is full speed
Money = NewType("Money", int)  # hundredths of the currency
Name = NewType("Name", str)
Apn = NewType("Apn", str)

Count = Annotated[int, Meta(ge=0, le=10_000)]
Positive = Annotated[int, Meta(ge=1, le=10_000)]
Rat = Literal["2g", "3g", "lte", "5g", "other"]
Timing = Literal["at-once", "next-day", "next-period", "never"]
Ending = Literal["plan-change", "main-number-ported"]
CountryCodes = list[Annotated[int, Meta(ge=100, le=999)]]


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


class Notices(Struct, kw_only=True):
    languages: dict[Name, Texts]


class Adjustment(Struct, kw_only=True):
    option: Name
    size: Size | None = None
    times: Positive = 1
    first_periods: Positive | None = None


class BucketRule(Struct, kw_only=True):
    name: Name
    size: Size | None = None
    speed: Speed = Speed(0)
    rats: list[Rat] | None = None
    option: Name | None = None
    unless_option: Name | None = None
    prorated: bool = False
    pack: bool = False
    contract_months: Positive | None = None
    service: str | None = None
    main_sim_only: bool = False
    free_before: date | None = None
    adjustment: Adjustment | None = None

    @property
    def is_optional(self) -> bool:
        return self.option is not None or self.unless_option is not None


class FloorRule(Struct, kw_only=True):
    speed: Speed
    rats: list[Rat] | None = None
    option: Name | None = None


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
    speed_past_cap: Speed = Speed(0)


class PlanRule(Struct, kw_only=True):
    sizes: dict[Name, Size] = field(default_factory=dict)
    speeds: dict[Name, Speed] = field(default_factory=dict)
    defaults: dict[Name, bool] = field(default_factory=dict)
    additional_sims: Count = 0
    floor: Speed | None = None
    fee: Money | None = None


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
    floor: Speed | None = None
    floors: list[FloorRule] = field(default_factory=list)
    options: dict[Name, OptionRule] = field(default_factory=dict)
    roaming: Roaming | None = None
