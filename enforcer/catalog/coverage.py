"""Where and when rules hold, as sets that can be compared before there is any account."""

from collections.abc import Iterable

from enforcer.catalog.network import RATS
from enforcer.catalog.schema import WEEKDAYS, Conditional, LimitRule, PlanRule
from enforcer.catalog.values import Cost, Hours

_DAY = 24 * 60
_WEEK = len(WEEKDAYS) * _DAY
_ALL_WEEK = (1 << _WEEK) - 1


def always_fits(rule: Conditional) -> bool:
    """Within its zones."""
    return not (rule.rats or rule.option or rule.hours or rule.weekdays or rule.with_pack)


def always_blocks(limit: LimitRule, plan: PlanRule) -> bool:
    """Wherever it fits, unless `set_limit` lifts it."""
    is_tripped = plan.size_of(limit) in (0, Cost(0))
    return is_tripped and plan.speed_of(limit) == "blocked"


def cover(rules: Iterable[Conditional], zone: str, other: Conditional | None = None) -> bool:
    """Whether in this zone one of the rules holds whenever the other does, or else always."""
    other = other or Conditional()
    sure = [rule for rule in rules if zone in rule.zone_names and _follows(rule, other)]
    for rat in other.rats or RATS:
        open_minutes = _minutes_of(other)
        for rule in sure:
            if rat in (rule.rats or RATS):
                open_minutes &= ~_minutes_of(rule)
        if open_minutes:
            return False
    return True


def _follows(rule: Conditional, other: Conditional) -> bool:
    keys = ("option", "unless_option", "with_pack")
    return all(getattr(rule, key, None) in (None, getattr(other, key, None)) for key in keys)


def _minutes_of(rule: Conditional) -> int:
    minutes = _minutes(rule.hours, rule.weekdays or WEEKDAYS)
    return minutes & _minutes(rule.applies, WEEKDAYS) if isinstance(rule, LimitRule) else minutes


def _minutes(hours: Hours | None, weekdays: Iterable[str]) -> int:
    """A bit for each minute of the week."""
    start, length = (hours.start, (hours.end - hours.start) % _DAY) if hours else (0, _DAY)
    bits = 0
    for number, day in enumerate(WEEKDAYS):
        if day in weekdays:
            bits |= (1 << length) - 1 << number * _DAY + start
    return (bits | bits >> _WEEK) & _ALL_WEEK  # Sunday's night runs into Monday
