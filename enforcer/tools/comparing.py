"""The same traffic under two catalogues."""

import contextlib
from collections import Counter
from collections.abc import Iterable
from typing import Literal, get_args

from msgspec import Struct

from enforcer.catalog.model import Catalog
from enforcer.catalog.units import tier_name
from enforcer.rating.refusal import Refusal
from enforcer.tools.tracking import Throttling, Tracker
from enforcer.wire.documents import read_document
from enforcer.wire.values import time_text

Change = Literal["newly", "sooner", "later", "not_at_all", "longer", "shorter", "other_speed"]
CHANGES: tuple[Change, ...] = get_args(Change)

_HOUR_MS = 3_600_000


class SimOutcome(Struct):
    first_throttled: str | None
    hours_throttled: float
    tiers: list[str]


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

    numbers = sorted(old.throttlings.keys() | new.throttlings.keys())
    changes = [_sim_change(n, old.throttlings.get(n), new.throttlings.get(n)) for n in numbers]
    sims = [change for change in changes if change]
    sims.sort(key=lambda sim: -abs(sim.new.hours_throttled - sim.old.hours_throttled))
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
        return "newly" if new else "not_at_all"
    if new.first_ms != old.first_ms:
        return "sooner" if new.first_ms < old.first_ms else "later"
    if new.total_ms != old.total_ms:
        return "longer" if new.total_ms > old.total_ms else "shorter"
    return "other_speed" if new.speeds_bps != old.speeds_bps else None


def _sim_change(number: str, old: Throttling | None, new: Throttling | None) -> SimChange | None:
    either, change = old or new, _change(old, new)
    if either is None or change is None:
        return None
    return SimChange(number, either.account, either.plan, change, _outcome(old), _outcome(new))


def _outcome(throttling: Throttling | None) -> SimOutcome:
    if throttling is None:
        return SimOutcome(None, 0, [])
    tiers = [tier_name(speed_bps) for speed_bps in throttling.speeds_bps]
    return SimOutcome(time_text(throttling.first_ms), _hours(throttling.total_ms), tiers)


def _hours(duration_ms: int) -> float:
    return round(duration_ms / _HOUR_MS, 2)


def _plan_change(
    plan: str, old: Tracker, new: Tracker, counts: Counter[tuple[str, Change]]
) -> PlanChange:
    old_ms, new_ms = old.throttled_ms_by_plan[plan], new.throttled_ms_by_plan[plan]
    old_due, new_due = old.surcharge_by_plan[plan], new.surcharge_by_plan[plan]
    return PlanChange(
        plan=plan,
        sims={change: counts[plan, change] for change in CHANGES},
        hours_throttled=Figures(_hours(old_ms), _hours(new_ms), _hours(new_ms - old_ms)),
        surcharge=Figures(old_due, new_due, new_due - old_due),
    )
