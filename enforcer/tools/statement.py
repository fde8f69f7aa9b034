"""Statuses, accounts and days as care staff read them: in the operator's units and time zone."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from enforcer.catalog.network import RATS
from enforcer.catalog.schema import Operator
from enforcer.catalog.speed import speed_as_sent, speed_from
from enforcer.catalog.units import money_text, size_text
from enforcer.catalog.values import parse_speed_rule
from enforcer.text import columns
from enforcer.wire.plan_views import BucketOffered, LimitOffered, PlanView
from enforcer.wire.views import (
    AccountView,
    Cap,
    Gauge,
    LotView,
    OverrideView,
    PeriodView,
    SimView,
    Status,
)

_BAR_WIDTH = 20
_LEAST_NAME_WIDTH = 12
_STATES = {True: "on", False: "off"}
_SHADOW = "Shadow mode: no speed or notice is sent to the network. This is what would happen."

_Line = tuple[str, str]  # a name, or none for more about the one above, and what is said of it


def bar(used: int, size: int) -> str:
    filled = _BAR_WIDTH if used >= size else used * _BAR_WIDTH // size
    return "█" * filled + "░" * (_BAR_WIDTH - filled)


class Statement:
    def __init__(self, operator: Operator, now_ms: int) -> None:
        self._operator = operator
        self._now_ms = now_ms

    def text(self, status: Status, plans: list[PlanView]) -> str:
        period, more = status.period, []
        if _is_being_surcharged(status, plans):
            more.append(("", "building up: the SIM is still abroad"))
        if status.previous_period and (due := status.previous_period.surcharge_due):
            more.append(("last period", f"surcharge due {self.money(due)}"))
        if status.override:
            more.append(("override", self._override(status.override)))
        days = f"{period.first_day} to {period.last_day}"
        return "\n".join(
            [
                *[_SHADOW] * status.shadow,
                f"{status.subscriber}: {status.explanation}",
                f"Account {status.account!r} on {status.plan}, {days}",
                *_aligned([*self._period(period, plans), *more]),
            ]
        )

    def account_lines(self, account: AccountView, plans: list[PlanView]) -> Iterator[str]:
        yield from [_SHADOW] * account.shadow
        yield f"Account {account.account!r} on {account.plan}"
        contract = f"{account.contract_months} months from {account.activated}"
        terms = [("contract", contract), ("cycle day", str(account.cycle_day))]
        terms += [("discount", self.money(account.discount))] * bool(account.discount)
        for option, is_on in account.options.items():
            orders = [order for order in account.waiting_orders if order.option == option]
            waiting = "".join(f"; {_STATES[it.enabled]} from {it.due}" for it in orders)
            terms.append((f"option {option}", _STATES[is_on] + waiting))
        yield from _aligned(terms)
        rows = [("SIM", "Speed", "Used in this period", ""), *map(self._sim, account.subscribers)]
        if removed_bytes := account.removed_sims_used_bytes:
            rows.append(("removed SIMs", "", self.size(removed_bytes), ""))
        yield from columns(rows)
        yield from self.period_lines("This period", account.period, plans)
        if account.previous_period:
            yield from self.period_lines("Previous period", account.previous_period, [])

    def period_lines(self, title: str, period: PeriodView, plans: list[PlanView]) -> list[str]:
        heading = f"{title}, {period.first_day} to {period.last_day}, on {period.plan}"
        return [heading, *_aligned(self._period(period, plans))]

    def day_lines(self, days: list[dict[str, Any]]) -> list[str]:
        sizes = [day["bytes"] for day in days]
        if not sizes:
            return ["No usage is kept for this SIM."]
        rows = [(it["day"], bar(it["bytes"], max(sizes)), self.size(it["bytes"])) for it in days]
        return columns([*rows, ("in all", "", self.size(sum(sizes)))])

    def _sim(self, sim: SimView) -> tuple[str, str, str, str]:
        speed = speed_as_sent(sim.bps, sim.up_bps, sim.tier)
        remarks = [
            sim.main and "main",
            "suspended" if sim.suspended else not sim.sharing and "not sharing",
            sim.override and f"override {self._override(sim.override)}",
            *sim.aliases,
        ]
        said = "; ".join(each for each in remarks if isinstance(each, str))
        return sim.subscriber, speed.text(), self.size(sim.used_bytes), said

    def _override(self, override: OverrideView) -> str:
        speed = speed_from(parse_speed_rule(override.speed)).text()
        return (
            f"{speed} until {self.time(override.until)}"
            if override.until
            else f"{speed}, with no end"
        )

    def _period(self, period: PeriodView, plans: list[PlanView]) -> list[_Line]:
        # A worker with older files may not have the plan.
        own = [plan for plan in plans if plan.name == period.plan]
        buckets = {bucket.name: bucket for plan in own for bucket in plan.buckets}
        limits = {limit.name: limit for plan in own for limit in plan.limits}
        totals = {
            **{f"{it.name} (former plan)": it.used for it in period.former_buckets or []},
            "past allowances": period.throttled,
            "free": period.free,
            "out of plan": period.out_of_plan,
            "surcharged": period.surcharged,
        }
        lines = [line for it in period.buckets for line in self._bucket(it, buckets.get(it.name))]
        lines += [line for it in period.caps for line in self._cap(it, limits.get(it.name))]
        lines += [(name, self.size(size)) for name, size in totals.items() if size]
        if period.surcharge_due:
            lines.append(("surcharge due", self.money(period.surcharge_due)))
        return lines

    def _bucket(self, bucket: Gauge, rule: BucketOffered | None) -> Iterator[_Line]:
        if bucket.lots is None or bucket.size:
            amounts = f"{self.size(bucket.used)} of {self.size(bucket.size)}"
            yield bucket.name, f"{bar(bucket.used, bucket.size)} {amounts}"
        else:
            yield bucket.name, "running" if bucket.lots else "none running"
        remarks = [
            rule and _scope(rule) and f"works {_scope(rule)}",
            rule and (rule.bps or rule.up_bps) and f"at {_speed(rule)}",
            rule and rule.rollover_of and f"left of {' and '.join(rule.rollover_of)}",
            bucket.ends and f"starts afresh at {self.time(bucket.ends)}",
            bucket.bought is not None and f"automatic purchases: {bucket.bought}",
            bucket.drawn and f"{self.size(bucket.drawn)} drawn in this period",
        ]
        yield "", "; ".join(each for each in remarks if isinstance(each, str) and each)
        for lot in bucket.lots or []:
            yield "", f"- {self._lot(lot)}"

    def _lot(self, lot: LotView) -> str:
        end = f"until {self.time(lot.ends)}" if lot.ends else "with no end"
        size = self.size(lot.size)
        if datetime.fromisoformat(lot.starts).timestamp() * 1000 > self._now_ms:
            return f"queued{f': {size}' if lot.size else ''} from {self.time(lot.starts)} {end}"
        return f"{self.size(max(0, lot.size - lot.used))} left of {size} {end}" if lot.size else end

    def _cap(self, cap: Cap, rule: LimitOffered | None) -> Iterator[_Line]:
        name = "roaming cap" if cap.name == "roaming" else f"{cap.name} limit"
        amount = self.money if cap.money else self.size
        if cap.size is None:
            yield name, f"off; {amount(cap.used)} used"
        elif cap.size == 0 and cap.name != "roaming":
            yield name, "holds whatever is used"
        else:
            yield name, f"{bar(cap.used, cap.size)} {amount(cap.used)} of {amount(cap.size)}"
        if rule:
            who = "this SIM" if rule.per_sim else "the whole pool"
            counted = f"counted {rule.window} for {who}" if cap.size != 0 else ""
            remarks = [counted, _scope(rule)]
            if cap.size is not None:
                is_block = rule.tier == "blocked"
                remarks.append("it blocks" if is_block else f"it slows to {_speed(rule)}")
            if cap.size != rule.size:
                remarks.append(f"the plan has {'none' if rule.size is None else amount(rule.size)}")
            yield "", "; ".join(filter(None, remarks))

    def size(self, size_bytes: int) -> str:
        return size_text(size_bytes, self._operator.kilobyte)

    def money(self, hundredths: int) -> str:
        return money_text(hundredths, self._operator.currency)

    def time(self, text: str) -> str:
        moment = datetime.fromisoformat(text).astimezone(ZoneInfo(self._operator.time_zone))
        return moment.strftime("%Y-%m-%d %H:%M")


def _aligned(lines: list[_Line]) -> list[str]:
    width = max([_LEAST_NAME_WIDTH, *[len(name) for name, _ in lines]])
    return [f"  {name:<{width}} {said}" for name, said in lines if said]


def _is_being_surcharged(status: Status, plans: list[PlanView]) -> bool:
    in_zone = any(it.name == status.plan and it.roaming_zone == status.zone for it in plans)
    return in_zone and status.sharing and status.period.surcharged > 0


def _speed(rule: BucketOffered | LimitOffered) -> str:
    return speed_as_sent(rule.bps, rule.up_bps).text()


def _scope(rule: BucketOffered | LimitOffered) -> str:
    radios = f"on {', '.join(rule.rats).upper()}" if len(rule.rats) < len(RATS) else ""
    return f"{radios} {rule.conditions or ''}".strip()
