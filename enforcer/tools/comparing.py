"""The same traffic under two catalogues."""

import contextlib
from collections import Counter
from collections.abc import Iterable
from typing import Literal, get_args

from msgspec import Struct

from enforcer.catalog.model import Catalog
from enforcer.catalog.speed import BLOCKED, Speed
from enforcer.catalog.units import tier_name
from enforcer.rating.refusal import Refusal
from enforcer.tools.tracker import Throttling, Tracker
from enforcer.wire.documents import read_document
from enforcer.wire.values import time_text

Change = Literal[
    "newly",
    "sooner",
    "later",
    "not_at_all",
    "longer",
    "shorter",
    "other_speed",
    "more_packs",
    "fewer_packs",
]
CHANGES: tuple[Change, ...] = get_args(Change)

_HOUR_MS = 3_600_000


class SimOutcome(Struct):
    first_throttled: str | None
    hours_throttled: float
    tiers: list[str]
    hours_blocked: float  # a part of those throttled
    packs_bought: int  # automatically, by its traffic


class SimChange(Struct):
    subscriber: str
    account: str
    plan: str
    change: Change
    old: SimOutcome
    new: SimOutcome


class Figures(Struct):
    old: float
    new: float
    change: float


class PlanChange(Struct):
    plan: str
    sims: dict[Change, int]
    hours_throttled: Figures
    surcharge: Figures  # hundredths of the currency
    hours_blocked: Figures
    packs_bought: Figures


class RefusedLine(Struct):
    line: int
    message: str


class Refusals(Struct):
    count: int
    first: list[RefusedLine]


class Comparison(Struct):
    lines: int
    until: str
    currency: str
    plans: list[PlanChange]
    subscribers: list[SimChange]  # those for whom something changes, the most hours first
    refused: dict[str, Refusals]  # under `old` and under `new`


def compare(
    lines: Iterable[str], old_catalog: Catalog, new_catalog: Catalog, until_ms: int = 0
) -> Comparison:
    old, new = Tracker(old_catalog), Tracker(new_catalog)
    for number, line in enumerate(lines, 1):
        if text := line.strip().lstrip("\ufeff"):
            item = _decoded(text)
            old.take(item, number)
            new.take(item, number)
    old.finish(until_ms)
    new.finish(until_ms)

    numbers = sorted(
        old.throttlings.keys() | new.throttlings.keys() | {*old.purchases, *new.purchases}
    )
    changes = [_sim_change(number, old, new) for number in numbers]
    sims = [change for change in changes if change]
    sims.sort(key=_weight, reverse=True)
    counts = Counter((sim.plan, sim.change) for sim in sims)
    plans = [
        _plan_change(plan, old, new, counts)
        for plan in old_catalog.plans | new_catalog.plans
        if plan in old.plans_seen or plan in new.plans_seen
    ]
    refused = {
        name: Refusals(side.refusals, [RefusedLine(*each) for each in side.first_refusals])
        for name, side in (("old", old), ("new", new))
    }
    currency = old_catalog.operator.currency
    return Comparison(old.lines, time_text(old.clock_ms), currency, plans, sims, refused)


def _decoded(text: str) -> str | dict[str, object]:
    """Once for both sides. A bad line stays text, for each side to refuse."""
    with contextlib.suppress(Refusal):
        if isinstance(item := read_document(text), dict):
            return item
    return text


def _change(old: Throttling | None, new: Throttling | None) -> Change | None:
    if old is None or new is None:
        return "newly" if new else "not_at_all" if old else None
    if new.first_ms != old.first_ms:
        return "sooner" if new.first_ms < old.first_ms else "later"
    if new.total_ms != old.total_ms:
        return "longer" if new.total_ms > old.total_ms else "shorter"
    return "other_speed" if [*new.ms_by_speed.items()] != [*old.ms_by_speed.items()] else None


def _sim_change(number: str, old: Tracker, new: Tracker) -> SimChange | None:
    throttlings = old.throttlings.get(number), new.throttlings.get(number)
    before, after = _outcome(number, old), _outcome(number, new)
    change = _change(*throttlings)
    if change is None and before.packs_bought != after.packs_bought:
        change = "more_packs" if after.packs_bought > before.packs_bought else "fewer_packs"
    if change is None:
        return None
    any_side = (
        throttlings[0] or throttlings[1] or old.purchases.get(number) or new.purchases[number]
    )
    return SimChange(number, any_side.account, any_side.plan, change, before, after)


def _weight(sim: SimChange) -> tuple[float, float, int]:
    return (
        abs(sim.new.hours_throttled - sim.old.hours_throttled),
        abs(sim.new.hours_blocked - sim.old.hours_blocked),
        abs(sim.new.packs_bought - sim.old.packs_bought),
    )


def _outcome(number: str, side: Tracker) -> SimOutcome:
    bought = side.purchases[number].count if number in side.purchases else 0
    if (throttling := side.throttlings.get(number)) is None:
        return SimOutcome(None, 0, [], 0, bought)
    return SimOutcome(
        first_throttled=time_text(throttling.first_ms),
        hours_throttled=_hours(throttling.total_ms),
        tiers=[_tier_with_upload(speed) for speed in throttling.ms_by_speed],
        hours_blocked=_hours(throttling.ms_by_speed[BLOCKED]),
        packs_bought=bought,
    )


def _tier_with_upload(speed: Speed) -> str:
    up_bps = speed.slower_up_bps()
    return f"{speed.tier()}/{tier_name(up_bps)}" if up_bps else speed.tier()


def _hours(duration_ms: int) -> float:
    return round(duration_ms / _HOUR_MS, 2)


def _plan_change(
    plan: str, old: Tracker, new: Tracker, counts: Counter[tuple[str, Change]]
) -> PlanChange:
    return PlanChange(
        plan=plan,
        sims={change: counts[plan, change] for change in CHANGES},
        hours_throttled=_in_hours(old.throttled_ms_by_plan[plan], new.throttled_ms_by_plan[plan]),
        surcharge=_figures(old.surcharge_by_plan[plan], new.surcharge_by_plan[plan]),
        hours_blocked=_in_hours(old.blocked_ms_by_plan[plan], new.blocked_ms_by_plan[plan]),
        packs_bought=_figures(old.purchases_by_plan[plan], new.purchases_by_plan[plan]),
    )


def _figures(old: int, new: int) -> Figures:
    return Figures(old, new, new - old)


def _in_hours(old_ms: int, new_ms: int) -> Figures:
    return Figures(_hours(old_ms), _hours(new_ms), _hours(new_ms - old_ms))
