"""The words for a plan's values and conditions. No figure is rounded."""

from collections.abc import Iterable, Iterator

from enforcer.catalog.schema import WEEKDAYS, BucketRule, Conditional, LimitRule, Offer, Operator
from enforcer.catalog.speed import speed_from
from enforcer.catalog.terms import Plan
from enforcer.catalog.units import exact_size_text, exact_speed_text, money_text
from enforcer.catalog.values import Cost, Hours, Lifetime, Mark, Quantity, SpeedRule

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WINDOWS = {"day": "day", "week": "week (Monday to Sunday)", "period": "period"}


def listed(words: Iterable[str], last: str = "and") -> str:
    *others, final = dict.fromkeys(words)
    return f"{', '.join(others)} {last} {final}" if others else final


def quoted(names: Iterable[str], last: str = "and") -> str:
    return listed((f"'{name}'" for name in names), last)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def the(noun: str, names: Iterable[str]) -> str:
    distinct = dict.fromkeys(names)
    return f"the {noun}{'s' * (len(distinct) > 1)} {quoted(distinct)}"


def span(hours: Hours) -> str:
    start, end = hours.clock_times()
    if hours.end == 0:
        return f"from {start} to midnight"
    return f"from {start} to {end}{' the next day' * hours.is_overnight()}"


def place(zone: str) -> str:
    return "at home" if zone == "home" else f"in the zone '{zone}'"


def window(lasts: Lifetime | None) -> str:
    return _WINDOWS[lasts.unit if lasts else "period"]


def speed(rule: SpeedRule) -> str:
    value = speed_from(rule)
    if value.is_blocked:
        return "blocked"
    down, up = exact_speed_text(value.down_bps), exact_speed_text(value.up_bps)
    return down if down == up else f"{down} down and {up} up"


def fate(rule: SpeedRule) -> str:
    """What a floor does, after "data"."""
    return "is blocked" if rule == "blocked" else f"goes on at {speed(rule)}"


def conditions(rule: Conditional, zones: Iterable[str]) -> str:
    """With the options left out."""
    parts = [listed(map(place, zones), "or")]
    if rule.rats:
        radios = ["unlisted radios" if rat == "other" else rat.upper() for rat in rule.rats]
        parts.append(f"on {listed(radios, 'or')}")
    if rule.hours:
        parts.append(span(rule.hours))
    if rule.weekdays:
        days = [day for short, day in zip(WEEKDAYS, _DAYS, strict=True) if short in rule.weekdays]
        is_overnight = rule.hours is not None and rule.hours.is_overnight()
        parts.append(f"{'starting ' * is_overnight}on {listed(days, 'or')}")
    if rule.with_pack:
        parts.append(f"while a '{rule.with_pack}' pack is valid (even an empty one)")
    return ", ".join(parts)


class Phrases:
    """Those that depend on the plan or on the operator."""

    def __init__(self, plan: Plan, operator: Operator) -> None:
        self.plan = plan
        self.offer: Offer = plan.offer
        self.operator = operator

    def size(self, size_bytes: int) -> str:
        return exact_size_text(size_bytes, self.operator.kilobyte)

    def money(self, hundredths: int) -> str:
        return money_text(hundredths, self.operator.currency).strip()

    def quantity(self, amount: Quantity) -> str:
        return self.money(amount.hundredths) if isinstance(amount, Cost) else self.size(amount)

    def size_of(self, rule: BucketRule | LimitRule) -> Quantity | None:
        return self.plan.rule.size_of(rule)

    def speed_of(self, rule: BucketRule | LimitRule) -> SpeedRule:
        return self.plan.rule.speed_of(rule)

    def is_offered(self, rule: Conditional) -> bool:
        return rule.option is None or rule.option in self.plan.options

    def options(self, option: str | None, unless_option: str | None = None) -> str:
        """Empty if none matters. One that the plan does not offer is always off."""
        states = [(option, "on"), (unless_option, "off")]
        parts = [f"'{name}' is {state}" for name, state in states if name in self.plan.options]
        return f"while the option {' and '.join(parts)}" if parts else ""

    def alerts(self, marks: list[Mark]) -> Iterator[str]:
        if marks:
            yield f"An alert is sent {listed(map(self._mark, marks))}."

    def _mark(self, mark: Mark) -> str:
        if mark.unit == "hour":
            return f"{counted(mark.number, 'hour')} before unused data expires"
        if mark.unit == "percent":
            return f"when {mark.number}% is used"
        return f"when {self.size(mark.number)} is left"
