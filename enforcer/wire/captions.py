"""When and where a rule holds, in the few words that fit beside its name."""

from enforcer.catalog.schema import BucketRule, Conditional, LimitRule
from enforcer.catalog.values import Hours


def conditions_text(rule: Conditional) -> str | None:
    """Without its radios and options, which a plan's view gives as data."""
    services = rule.services if isinstance(rule, BucketRule) else None
    applies = rule.applies if isinstance(rule, LimitRule) else None
    parts = [
        services and f"for {', '.join(services)}",
        rule.hours and _span_text(rule.hours),
        rule.weekdays and f"on {', '.join(day.capitalize() for day in rule.weekdays)}",
        rule.zone_names != ["home"] and f"in {', '.join(rule.zone_names)}",
        rule.with_pack and f"while {rule.with_pack} runs",
        applies and f"applied {_span_text(applies)}",
    ]
    return " ".join(part for part in parts if isinstance(part, str)) or None


def window_text(rule: LimitRule) -> str:
    if rule.past_days:
        return "the day before" if rule.past_days == 1 else f"in the {rule.past_days} days before"
    return f"per {rule.lasts.unit if rule.lasts else 'period'}"


def _span_text(hours: Hours) -> str:
    return "-".join(hours.clock_times())
