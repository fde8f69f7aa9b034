"""A plan as `/v1/plans` and `enforcer plans` show it."""

from msgspec import Struct

from enforcer.catalog.network import HOME, RATS
from enforcer.catalog.parts import NO_SIZE, Limit, amount_of
from enforcer.catalog.schema import BucketRule, FloorRule, LimitRule
from enforcer.catalog.speed import Speed, speed_from
from enforcer.catalog.terms import Plan, Terms
from enforcer.wire.captions import conditions_text, window_text


class BucketOffered(Struct, omit_defaults=True):
    name: str
    size: int
    bps: int | None
    rats: list[str]
    pack: bool
    prorated: bool
    option: str | None
    contract_months: int | None
    service: str | None
    up_bps: int | None = None
    lasts: str | None = None  # unless that is one period
    automatic: bool = False
    rollover_of: list[str] | None = None
    unless_option: str | None = None
    again: str = "apart"
    size_per_sim: int = 0
    conditions: str | None = None  # for people, as on a limit or a floor


class FloorOffered(Struct, omit_defaults=True):
    tier: str
    conditions: str
    rats: list[str]
    option: str | None
    up_bps: int | None = None


class LimitOffered(Struct, omit_defaults=True):
    name: str
    size: int | None
    money: bool
    per_sim: bool
    tier: str
    bps: int | None
    option: str | None
    rats: list[str]
    window: str  # for people
    up_bps: int | None = None
    unless_option: str | None = None
    conditions: str | None = None


class PlanView(Struct, omit_defaults=True):
    name: str
    offer: str
    title: str
    illustrative: bool
    additional_sims: int
    plan_changes: bool
    buckets: list[BucketOffered]
    floors: dict[str, int | None]  # bit/s by radio, with the default options
    options: dict[str, bool]  # the defaults
    fixed_options: list[str]  # set only at opening
    roaming_zone: str | None
    floor_blocks: list[str] = []  # the radios on which the floor is a block
    floor_uploads: dict[str, int] = {}  # bit/s on the radios where the upload is slower
    other_floors: list[FloorOffered] = []  # those that hold abroad, or only at times
    limits: list[LimitOffered] = []
    period_days: int | None = None


def plan_view(plan: Plan) -> PlanView:
    offer, terms = plan.offer, plan.terms({})
    offered = [
        _bucket_offered(rule, plan)
        for rule in offer.buckets
        if rule.option is None or rule.option in plan.options
    ]
    floors = {name: _usual_floor(terms, rat) for rat, name in enumerate(RATS)}
    fixed = [n for n, rule in plan.options.items() if rule.turns_on == rule.turns_off == "never"]
    return PlanView(
        name=plan.name,
        offer=offer.name,
        title=offer.title,
        illustrative=offer.illustrative,
        additional_sims=terms.additional_sims,
        plan_changes=offer.plan_changes,
        buckets=offered,
        floors={rat: speed.down_bps or None for rat, speed in floors.items()},
        options={option: plan.default(option) for option in plan.options},
        fixed_options=fixed,
        roaming_zone=terms.roaming_zone,
        floor_blocks=[rat for rat, speed in floors.items() if speed.is_blocked],
        floor_uploads={rat: up for rat, speed in floors.items() if (up := speed.slower_up_bps())},
        other_floors=[
            _floor_offered(rule, conditions)
            for rule in offer.floors
            if (conditions := conditions_text(rule)) and rule.option in (None, *plan.options)
        ],
        limits=[
            _limit_offered(terms.limits_by_name[rule.name], rule)
            for rule in offer.limits
            if rule.option is None or rule.option in plan.options
        ],
        period_days=offer.period,
    )


def _bucket_offered(rule: BucketRule, plan: Plan) -> BucketOffered:
    speed, lasts = speed_from(plan.rule.speeds.get(rule.name, rule.speed)), rule.lasts
    return BucketOffered(
        name=rule.name,
        size=amount_of(plan.rule.sizes.get(rule.name, rule.size or 0)),
        bps=speed.down_bps or None,
        rats=list(rule.rats or RATS),
        pack=rule.pack,
        prorated=rule.prorated,
        option=rule.option,
        contract_months=rule.contract_months,
        service=rule.service,
        up_bps=speed.slower_up_bps(),
        lasts=lasts.text() if lasts and (rule.has_lots or not rule.is_of_one_period) else None,
        automatic=rule.auto is not None,
        rollover_of=list(rule.rollover_of) if rule.rollover_of else None,
        unless_option=rule.unless_option,
        again=rule.again,
        size_per_sim=rule.size_per_sim or 0,
        conditions=conditions_text(rule),
    )


def _floor_offered(rule: FloorRule, conditions: str) -> FloorOffered:
    speed, rats = speed_from(rule.speed), list[str](rule.rats or RATS)
    return FloorOffered(speed.tier(), conditions, rats, rule.option, speed.slower_up_bps())


def _limit_offered(limit: Limit, rule: LimitRule) -> LimitOffered:
    return LimitOffered(
        name=limit.name,
        size=None if limit.size == NO_SIZE else limit.size,
        money=limit.is_money,
        per_sim=limit.per_sim,
        tier=limit.speed.tier(),
        bps=limit.speed.down_bps or None,
        option=rule.option,
        rats=list(rule.rats or RATS),
        window=window_text(rule),
        up_bps=limit.speed.slower_up_bps(),
        unless_option=rule.unless_option,
        conditions=conditions_text(rule),
    )


def _usual_floor(terms: Terms, rat: int) -> Speed:
    """At home, leaving aside those that hold only at times."""
    for floor in terms.floors:
        conditions = floor.conditions
        if conditions.hold_on(rat) and conditions.hold_in(HOME) and not conditions.are_timed:
            return floor.speed
    return terms.floor
