"""Statuses and accounts as they are shown."""

from datetime import date
from typing import Literal

from msgspec import Struct

from enforcer.catalog.days import to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.network import RATS
from enforcer.catalog.parts import NO_SIZE, Bucket, Limit
from enforcer.catalog.units import exact_speed_text
from enforcer.rating import buckets, limits, roaming
from enforcer.rating.lots import unended_lots
from enforcer.rating.speeds import reason_for
from enforcer.rating.state import NEVER, Account, Lot, Period, Sim
from enforcer.rating.windows import first_day_of
from enforcer.wire.explanation import explain
from enforcer.wire.values import time_text


class LotView(Struct):
    size: int
    used: int
    starts: str
    ends: str | None


class Gauge(Struct, omit_defaults=True):
    name: str
    size: int
    used: int
    drawn: int | None = None  # by a day, a week or lots, of the bytes dated in the period
    ends: str | None = None  # a day or week
    lots: list[LotView] | None = None
    bought: int | None = None  # an automatic pack


class Cap(Struct, omit_defaults=True):
    name: str
    size: int | None
    used: int
    money: bool = False


class FormerBucket(Struct, omit_defaults=True):
    name: str
    used: int
    bought: int | None = None


class PeriodView(Struct, omit_defaults=True):
    first_day: date
    last_day: date
    plan: str
    buckets: list[Gauge]
    caps: list[Cap]
    free: int
    throttled: int
    out_of_plan: int
    surcharged: int
    surcharge_due: int
    former_buckets: list[FormerBucket] | None = None


class OverrideView(Struct):
    speed: str | dict[str, str]  # as `set_override` reads it
    until: str | None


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


class Status(Struct, kw_only=True, omit_defaults=True):
    type: Literal["status"]
    subscriber: str
    account: str
    plan: str
    sharing: bool
    tier: str
    bps: int | None
    up_bps: int | None = None
    until: str | None
    reason: str
    explanation: str
    override: OverrideView | None = None
    rat: str
    zone: str
    used_bytes: int
    period: PeriodView
    previous_period: PeriodView | None
    streams: list[StreamView]
    shadow: bool = False  # the worker sends no decision, so no gateway has this speed


class SimView(Struct, kw_only=True, omit_defaults=True):
    subscriber: str
    main: bool
    sharing: bool
    suspended: bool
    tier: str
    bps: int | None
    up_bps: int | None = None
    override: OverrideView | None = None
    aliases: list[str]
    used_bytes: int


class OrderView(Struct):
    option: str
    enabled: bool
    due: date


class AccountView(Struct, omit_defaults=True):
    account: str
    plan: str
    activated: date
    cycle_day: int
    contract_months: int
    discount: int
    options: dict[str, bool]
    waiting_orders: list[OrderView]
    subscribers: list[SimView]
    removed_sims_used_bytes: int
    period: PeriodView
    previous_period: PeriodView | None
    shadow: bool = False


def _gauge(account: Account, period: Period, bucket: Bucket) -> Gauge:
    drawn, now = buckets.drawn_bytes(account, period, bucket), account.edge
    # Purchases are still to be billed if a new catalogue has made the pack an ordinary one.
    bought = period.purchases_of(bucket.name) or (0 if bucket.is_automatic else None)
    if not (bucket.has_lots or bucket.window_days):
        return Gauge(bucket.name, buckets.size_bytes(period, bucket), drawn, bought=bought)
    gauge = Gauge(bucket.name, drawn, drawn, drawn, bought=bought)
    if period is account.period:
        gauge.size = buckets.present_size_bytes(account, bucket)
        gauge.used = buckets.present_used_bytes(account, bucket)
        if bucket.has_lots:
            gauge.lots = [_lot_view(lot) for lot in unended_lots(account, bucket.name, now.ms)]
        else:
            end_day = first_day_of(now.day, bucket.window_days) + bucket.window_days
            gauge.ends = time_text(now.calendar.midnight_ms(end_day))
    return gauge


def _lot_view(lot: Lot) -> LotView:
    ends = None if lot.end_ms == NEVER else time_text(lot.end_ms)
    return LotView(lot.size_bytes, lot.used_bytes, time_text(lot.start_ms), ends)


def _cap(account: Account, sim: Sim | None, limit: Limit) -> Cap:
    size, used = limits.size_for(sim, limit), limits.used_of(account, sim, limit)
    return Cap(limit.name, None if size == NO_SIZE else size, used, limit.is_money)


def period_view(account: Account, period: Period, sim: Sim | None = None) -> PeriodView:
    """Without a SIM, it has only the limits of the whole pool."""
    gauges = [
        _gauge(account, period, each)
        for each in buckets.buckets_of(account, period)
        if period is account.period or not each.contract_months
    ]
    caps = []
    if period.terms.roaming_zone is not None:
        caps.append(Cap("roaming", roaming.cap_bytes(period), period.roaming_bytes))
    if period is account.period:
        caps += [_cap(account, sim, it) for it in period.terms.limits if sim or not it.per_sim]
    former = [
        FormerBucket(name, used, period.purchases_of(name) or None)
        for name, used in buckets.former_buckets(account, period).items()
    ]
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
        former_buckets=former or None,
    )


def _override_view(sim: Sim) -> OverrideView | None:
    if sim.override is None:
        return None
    speed, end_ms = sim.override.speed, sim.override.end_ms
    down, up = (exact_speed_text(it) if it else "full" for it in (speed.down_bps, speed.up_bps))
    until = None if end_ms == NEVER else time_text(end_ms)
    if speed.is_blocked:
        return OverrideView("blocked", until)
    return OverrideView(down if down == up else {"down": down, "up": up}, until)


def _previous_view(account: Account) -> PeriodView | None:
    return period_view(account, account.previous) if account.previous else None


def status_view(account: Account, sim: Sim, catalog: Catalog) -> Status:
    speed, until_ms = sim.speed(), sim.decision.until_ms if sim.decision else 0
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
        tier=speed.tier(),
        bps=speed.down_bps or None,
        up_bps=speed.slower_up_bps(),
        until=time_text(until_ms) if until_ms else None,
        reason=reason_for(account, sim),
        explanation=explain(account, sim, catalog),
        override=_override_view(sim),
        rat=RATS[sim.rat],
        zone=sim.zone or "home",
        used_bytes=sim.period_bytes,
        period=period_view(account, account.period, sim),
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
            tier=sim.speed().tier(),
            bps=sim.speed_bps() or None,
            up_bps=sim.speed().slower_up_bps(),
            override=_override_view(sim),
            aliases=list(sim.aliases),
            used_bytes=sim.period_bytes,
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
        removed_sims_used_bytes=account.period.removed_sims_bytes,
        period=period_view(account, account.period),
        previous_period=_previous_view(account),
    )
