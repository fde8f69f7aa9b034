"""Statuses, accounts and plans as they are shown."""

from datetime import date
from typing import Literal

from msgspec import Struct

from enforcer.catalog.days import to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.network import RATS
from enforcer.catalog.terms import Plan
from enforcer.catalog.units import tier_name
from enforcer.rating import buckets, roaming
from enforcer.rating.speeds import reason_for
from enforcer.rating.state import Account, Period, Sim
from enforcer.wire.explanation import explain
from enforcer.wire.values import time_text


class Gauge(Struct):
    name: str
    size: int
    used: int


class PeriodView(Struct):
    first_day: date
    last_day: date
    plan: str
    buckets: list[Gauge]
    caps: list[Gauge]
    free: int
    throttled: int
    out_of_plan: int
    surcharged: int
    surcharge_due: int


class StreamView(Struct):
    session: str
    service: str | None
    up: int
    down: int
    last_report: str
    rat: str
    zone: str
    apn: str
    closed: bool


class Status(Struct):
    type: Literal["status"]
    subscriber: str
    account: str
    plan: str
    sharing: bool
    tier: str
    bps: int | None
    until: str | None
    reason: str
    explanation: str
    rat: str
    zone: str
    period: PeriodView
    previous_period: PeriodView | None
    streams: list[StreamView]


class SimView(Struct):
    subscriber: str
    main: bool
    sharing: bool
    suspended: bool
    tier: str
    bps: int | None
    aliases: list[str]


class OrderView(Struct):
    option: str
    enabled: bool
    due: date


class AccountView(Struct):
    account: str
    plan: str
    activated: date
    cycle_day: int
    contract_months: int
    discount: int
    options: dict[str, bool]
    waiting_orders: list[OrderView]
    subscribers: list[SimView]
    period: PeriodView
    previous_period: PeriodView | None


class BucketOffered(Struct):
    name: str
    size: int
    bps: int | None
    rats: list[str]
    pack: bool
    prorated: bool
    option: str | None
    contract_months: int | None
    service: str | None


class PlanView(Struct):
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


def period_view(account: Account, period: Period) -> PeriodView:
    gauges = [
        Gauge(
            each.name, buckets.size_bytes(period, each), buckets.used_bytes(account, period, each)
        )
        for each in buckets.buckets_of(account, period)
        if period is account.period or not each.contract_months
    ]
    caps = []
    if period.terms.roaming_zone is not None:
        caps.append(Gauge("roaming", roaming.cap_bytes(period), period.roaming_bytes))
    return PeriodView(
        first_day=to_date(period.first_day),
        last_day=to_date(period.end_day - 1),
        plan=period.terms.plan.name,
        buckets=gauges,
        caps=caps,
        free=period.free_bytes,
        throttled=period.throttled_bytes,
        out_of_plan=period.out_of_plan_bytes,
        surcharged=period.surcharged_bytes,
        surcharge_due=roaming.surcharge_due(period),
    )


def _previous_view(account: Account) -> PeriodView | None:
    return period_view(account, account.previous) if account.previous else None


def status_view(account: Account, sim: Sim, catalog: Catalog) -> Status:
    speed_bps = sim.speed_bps()
    end_ms = catalog.calendar.midnight_ms(account.period.end_day)
    streams = [
        StreamView(
            session=stream.session,
            service=stream.service or None,
            up=stream.up_mark,
            down=stream.down_mark,
            last_report=time_text(stream.latest_ms),
            rat=RATS[stream.rat],
            zone=stream.zone or "home",
            apn=stream.apn or "internet",
            closed=stream.closed,
        )
        for stream in sim.streams
    ]
    return Status(
        type="status",
        subscriber=sim.number,
        account=account.id,
        plan=account.period.terms.plan.name,
        sharing=account.shares(sim),
        tier=tier_name(speed_bps),
        bps=speed_bps or None,
        until=time_text(end_ms) if speed_bps else None,
        reason=reason_for(account, sim),
        explanation=explain(account, sim, catalog),
        rat=RATS[sim.rat],
        zone=sim.zone or "home",
        period=period_view(account, account.period),
        previous_period=_previous_view(account),
        streams=streams,
    )


def account_view(account: Account) -> AccountView:
    terms = account.period.terms
    sims = [
        SimView(
            subscriber=sim.number,
            main=account.is_main(sim),
            sharing=account.shares(sim),
            suspended=sim.suspended,
            tier=tier_name(sim.speed_bps()),
            bps=sim.speed_bps() or None,
            aliases=list(sim.aliases),
        )
        for sim in account.sims
    ]
    orders = [
        OrderView(each.option, each.enabled, to_date(each.due_day)) for each in account.orders
    ]
    return AccountView(
        account=account.id,
        plan=terms.plan.name,
        activated=to_date(account.activated_day),
        cycle_day=account.cycle_day,
        contract_months=account.contract_months,
        discount=account.discount,
        options={option: option in terms.options_on for option in terms.plan.options},
        waiting_orders=orders,
        subscribers=sims,
        period=period_view(account, account.period),
        previous_period=_previous_view(account),
    )


def plan_view(plan: Plan) -> PlanView:
    offer, terms = plan.offer, plan.terms({})
    offered = [
        BucketOffered(
            name=rule.name,
            size=plan.rule.sizes.get(rule.name, rule.size or 0),
            bps=plan.rule.speeds.get(rule.name, rule.speed) or None,
            rats=list(rule.rats or RATS),
            pack=rule.pack,
            prorated=rule.prorated,
            option=rule.option,
            contract_months=rule.contract_months,
            service=rule.service,
        )
        for rule in offer.buckets
        if rule.option is None or rule.option in plan.options
    ]
    fixed = [n for n, rule in plan.options.items() if rule.turns_on == rule.turns_off == "never"]
    return PlanView(
        name=plan.name,
        offer=offer.name,
        title=offer.title,
        illustrative=offer.illustrative,
        additional_sims=terms.additional_sims,
        plan_changes=offer.plan_changes,
        buckets=offered,
        floors={rat: bps or None for rat, bps in zip(RATS, terms.floors_bps, strict=True)},
        options={option: plan.default(option) for option in plan.options},
        fixed_options=fixed,
        roaming_zone=terms.roaming_zone,
    )
