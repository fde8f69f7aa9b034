"""A status as care staff read it: in the operator's units, currency and time zone."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from enforcer.catalog.network import RATS
from enforcer.catalog.schema import Operator
from enforcer.catalog.speed import Speed
from enforcer.catalog.units import money_text, size_text
from enforcer.wire.plan_views import BucketOffered, LimitOffered, PlanView
from enforcer.wire.views import Cap, Gauge, LotView, Status

_BAR_WIDTH = 20
_LEAST_NAME_WIDTH = 12

_Line = tuple[str, str]  # a name, or none for more about the one above, and what is said of it


def bar(used: int, size: int) -> str:
    filled = _BAR_WIDTH if used >= size else used * _BAR_WIDTH // size
    return "█" * filled + "░" * (_BAR_WIDTH - filled)


class Statement:
    def __init__(self, operator: Operator, now_ms: int) -> None:
        self._operator = operator
        self._now_ms = now_ms

    def text(self, status: Status, plans: list[PlanView]) -> str:
        period = status.period
        # A worker with older files may not have the plan.
        own = [plan for plan in plans if plan.name == status.plan]
        buckets = {bucket.name: bucket for plan in own for bucket in plan.buckets}
        limits = {limit.name: limit for plan in own for limit in plan.limits}
        totals = {
            "past allowances": period.throttled,
            "free": period.free,
            "out of plan": period.out_of_plan,
            "surcharged": period.surcharged,
        }
        lines = [line for it in period.buckets for line in self._bucket(it, buckets.get(it.name))]
        lines += [line for it in period.caps for line in self._cap(it, limits.get(it.name))]
        lines += [(name, self._size(size)) for name, size in totals.items() if size]
        if period.surcharge_due:
            lines.append(("surcharge due", self._money(period.surcharge_due)))
        width = max([_LEAST_NAME_WIDTH, *[len(name) for name, _ in lines]])
        days = f"{period.first_day} to {period.last_day}"
        return "\n".join(
            [
                f"{status.subscriber}: {status.explanation}",
                f"Account {status.account!r} on {status.plan}, {days}",
                *(f"  {name:<{width}} {said}" for name, said in lines if said),
            ]
        )

    def _bucket(self, bucket: Gauge, rule: BucketOffered | None) -> Iterator[_Line]:
        if bucket.lots is None or bucket.size:
            amounts = f"{self._size(bucket.used)} of {self._size(bucket.size)}"
            yield bucket.name, f"{bar(bucket.used, bucket.size)} {amounts}"
        else:
            yield bucket.name, "running" if bucket.lots else "none running"
        remarks = [
            rule and _scope(rule) and f"works {_scope(rule)}",
            rule and (rule.bps or rule.up_bps) and f"at {_speed(rule)}",
            rule and rule.rollover_of and f"left of {' and '.join(rule.rollover_of)}",
            bucket.ends and f"starts afresh at {self._time(bucket.ends)}",
            bucket.bought is not None and f"automatic purchases: {bucket.bought}",
            bucket.drawn and f"{self._size(bucket.drawn)} drawn in this period",
        ]
        yield "", "; ".join(each for each in remarks if isinstance(each, str) and each)
        for lot in bucket.lots or []:
            yield "", f"- {self._lot(lot)}"

    def _lot(self, lot: LotView) -> str:
        end = f"until {self._time(lot.ends)}" if lot.ends else "with no end"
        size = self._size(lot.size)
        if datetime.fromisoformat(lot.starts).timestamp() * 1000 > self._now_ms:
            return f"queued{f': {size}' if lot.size else ''} from {self._time(lot.starts)} {end}"
        return (
            f"{self._size(max(0, lot.size - lot.used))} left of {size} {end}" if lot.size else end
        )

    def _cap(self, cap: Cap, rule: LimitOffered | None) -> Iterator[_Line]:
        name = "roaming cap" if cap.name == "roaming" else f"{cap.name} limit"
        amount = self._money if cap.money else self._size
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

    def _size(self, size_bytes: int) -> str:
        return size_text(size_bytes, self._operator.kilobyte)

    def _money(self, hundredths: int) -> str:
        return money_text(hundredths, self._operator.currency)

    def _time(self, text: str) -> str:
        moment = datetime.fromisoformat(text).astimezone(ZoneInfo(self._operator.time_zone))
        return moment.strftime("%Y-%m-%d %H:%M")


def _speed(rule: BucketOffered | LimitOffered) -> str:
    return Speed(rule.bps or 0, rule.up_bps or rule.bps or 0).text()


def _scope(rule: BucketOffered | LimitOffered) -> str:
    radios = f"on {', '.join(rule.rats).upper()}" if len(rule.rats) < len(RATS) else ""
    return f"{radios} {rule.conditions or ''}".strip()
