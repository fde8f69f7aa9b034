"""The sentences for one limit."""

from collections.abc import Iterator

from enforcer.catalog.explanation import phrases
from enforcer.catalog.explanation.phrases import Phrases, counted, listed
from enforcer.catalog.schema import LimitRule
from enforcer.catalog.values import Cost

_TOTALS = {
    "throttled": "data past the allowances",
    "free": "free data",
    "out_of_plan": "data out of plan",
    "surcharged": "surcharged data",
}


def explain_limit(limit: LimitRule, say: Phrases) -> str:
    return f"{limit.name}: {' '.join([*_sentences(limit, say), *say.alerts(limit.alerts)])}"


def _sentences(limit: LimitRule, say: Phrases) -> Iterator[str]:
    size, speed = say.size_of(limit), say.speed_of(limit)
    effect = "blocked" if speed == "blocked" else f"held to {phrases.speed(speed)}"
    if speed == 0:
        effect = "not slowed"
    where = phrases.conditions(limit, limit.zone_names)
    when = f", but only {phrases.span(limit.applies)}" if limit.applies else ""
    is_always = size in (0, Cost(0))
    if is_always:
        yield f"Whatever it has used, a SIM is {effect} {where}{when}."
    else:
        amount = "its limit" if size is None else say.quantity(size)
        user, held = ("a SIM", "it") if limit.per_sim else ("the account", "every SIM")
        yield f"Once {user} has used {amount} {_window(limit)}, {held} is {effect}{when}."
        yield f"It counts and holds only {where}."
    if options := say.options(limit.option, limit.unless_option):
        yield f"It exists only {options}."
    if limit.per_sim or not is_always:
        yield f"It counts {_counted_data(limit)}{f', {_window(limit)}' * is_always}."
    if limit.prices:
        prices = [
            f"{say.money(it.hundredths)} {phrases.place(zone)}" for zone, it in limit.prices.items()
        ]
        yield f"A GB counts as {listed(prices)}."
    if size is None:
        yield f"The plan sets no size, so it only counts{' until a SIM has one' * limit.per_sim}."
    if limit.per_sim:
        yield "Each SIM can be given its own size, or none."
    if limit.per_sim and "out_of_plan" in (limit.counts or []):
        yield "It also holds a SIM that has no place in the pool."


def _window(limit: LimitRule) -> str:
    if limit.past_days is None:
        return f"in a {phrases.window(limit.lasts)}"
    is_overnight = limit.applies is not None and limit.applies.is_overnight()
    today = "the day on which its hours begin" if is_overnight else "today"
    return f"in the {counted(limit.past_days, 'whole day')} before {today}"


def _counted_data(limit: LimitRule) -> str:
    if limit.counts is None:
        return "data from every allowance and pack, and data past them"
    buckets = [name for name in limit.counts if name not in _TOTALS]
    parts = [f"data from {phrases.quoted(buckets)}"] if buckets else []
    return listed([*parts, *[_TOTALS[name] for name in limit.counts if name in _TOTALS]])
