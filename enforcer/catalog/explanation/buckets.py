"""The sentences for one bucket."""

from collections.abc import Iterator

from enforcer.catalog.explanation import phrases
from enforcer.catalog.explanation.phrases import Phrases, counted, quoted
from enforcer.catalog.schema import MOST_LOTS, BucketRule
from enforcer.catalog.values import ONE_PERIOD, Lifetime

_LOSSES = {
    "plan-change": "All of it is lost at any change of plan.",
    "downgrade": "All of it is lost at a change of plan that makes what feeds it smaller.",
}


def explain_bucket(bucket: BucketRule, say: Phrases) -> str:
    kind = _rollover if bucket.rollover_of else _pack if bucket.pack else _allowance
    what, *life = kind(bucket, say)
    sentences = [what, *_adjustment(bucket, say), *_use(bucket, say), *life]
    return f"{bucket.name}: {' '.join([*sentences, *say.alerts(bucket.alerts)])}"


def _allowance(bucket: BucketRule, say: Phrases) -> Iterator[str]:
    own_size = say.size_of(bucket) or 0
    size = say.quantity(own_size)
    if bucket.contract_months:
        yield f"{size} once, only with a contract of {counted(bucket.contract_months, 'month')}."
        yield "What is left is kept from period to period, until that long after activation."
        return
    if bucket.size_per_sim:
        own = f"{size} plus " if own_size else ""
        yield f"{own}{say.size(bucket.size_per_sim)} for each SIM in the pool, each period."
        yield "The period's highest number of SIMs counts, suspended ones included."
    else:
        yield f"{size} each {phrases.window(bucket.lasts)}."
    if bucket.prorated and bucket.is_optional:
        yield "It is prorated by the days left when it first appears in a period."
    elif bucket.prorated:
        yield "It is prorated by days, in the first period and whenever its size changes."
    elif bucket.is_of_one_period:
        yield "It is not prorated."
    yield _remainder(bucket, say)


def _remainder(bucket: BucketRule, say: Phrases) -> str:
    for other in say.offer.buckets:
        if bucket.name in (other.rollover_of or []) and say.is_offered(other):
            return f"What is left goes to '{other.name}'."
    return "What is left is lost."


def _pack(bucket: BucketRule, say: Phrases) -> Iterator[str]:
    size = say.size_of(bucket)
    pack = f"A pack of {say.quantity(size)}" if size else "A pack with no data of its own"
    if bucket.auto is None:
        yield f"{pack}, bought on request."
    else:
        times = "once" if bucket.auto == 1 else f"up to {bucket.auto} times"
        at_once = f"with at most {counted(bucket.auto, 'purchase')} valid at a time"
        most = at_once if bucket.has_lots else f"{times} a period"
        yield f"{pack}, bought automatically by traffic that gets this far, {most}."
        yield "Each purchase is announced, and it cannot be bought on request."
    lasts = bucket.lasts or ONE_PERIOD
    yield _validity(lasts)
    if size and lasts.number:
        yield _remainder(bucket, say)
    if not bucket.auto:
        yield _further_purchase(bucket, say)
    opened = [
        it.name for it in say.offer.buckets if it.with_pack == bucket.name and say.is_offered(it)
    ]
    if opened:
        yield f"While it is valid, {quoted(opened)} can be used."


def _validity(lasts: Lifetime) -> str:
    if lasts.unit == "forever":
        return "It never expires."
    if lasts.unit == "hour":
        return f"It is valid for {lasts.text()} from the purchase."
    if lasts.unit == "month":
        return f"It is valid until 00:00 on the same day of the month, {lasts.text()} later."
    return f"It is valid {_to_end_of(lasts, 'of purchase')}."


def _to_end_of(lasts: Lifetime, which: str) -> str:
    first = f"the {phrases.window(lasts)} {which}"
    if lasts.number == 1:
        return f"to the end of {first}"
    return f"for {lasts.text()}, of which {first} is the first"


def _further_purchase(bucket: BucketRule, say: Phrases) -> str:
    if bucket.again == "queue":
        return f"A further purchase starts when the last one ends; an account can hold {MOST_LOTS}."
    if bucket.again == "merge":
        merging = quoted(each.name for each in say.offer.buckets if each.again == "merge")
        return f"A purchase takes over what is left of {merging}, all valid to the latest end."
    lasts = bucket.lasts or ONE_PERIOD
    if lasts.number > 1 or lasts.unit in ("hour", "month"):
        return f"Up to {MOST_LOTS} purchases run side by side, and the first to end is used first."
    return "Purchases add up."


def _rollover(bucket: BucketRule, say: Phrases) -> Iterator[str]:
    sources = [each for each in say.offer.buckets if each.name in (bucket.rollover_of or [])]
    ends = [f"'{each.name}' at the end of each {phrases.window(each.lasts)}" for each in sources]
    yield f"What is left of {phrases.listed(ends, 'and of')}."
    lasts = bucket.lasts or ONE_PERIOD
    if lasts.unit == "forever":
        yield "It never expires."
    elif lasts.number > 1 and all(lasts.unit == (it.lasts or ONE_PERIOD).unit for it in sources):
        more = counted(lasts.number - 1, f"more {lasts.unit}")
        yield f"It is kept for {more}, and the oldest is used first."
    else:
        yield f"It is kept {_to_end_of(lasts, 'in which it was left')}."
    size = say.size_of(bucket)
    yield "It has no ceiling." if size is None else f"It holds at most {say.quantity(size)}."
    if bucket.lost_on:
        yield _LOSSES[bucket.lost_on]
    elif say.offer.plan_changes and len(say.offer.plans) > 1:
        yield "It survives a change of plan."


def _adjustment(bucket: BucketRule, say: Phrases) -> Iterator[str]:
    change = bucket.adjustment
    if change is None or change.option not in say.plan.options:
        return
    size = say.size_of(bucket) if change.size is None else change.size
    if not isinstance(size, int):
        return  # a rollover without a ceiling
    early = ""
    if periods := change.first_periods:
        early = f", in the account's first {'period' if periods == 1 else f'{periods} periods'}"
    what = "ceiling" if bucket.rollover_of else "size"
    yield f"Its {what} is {say.size(size * change.times)} {say.options(change.option)}{early}."


def _is_always_empty(bucket: BucketRule, say: Phrases) -> bool:
    may_grow = bucket.adjustment or bucket.again == "merge"
    return bucket.pack and say.size_of(bucket) == 0 and not may_grow


def _use(bucket: BucketRule, say: Phrases) -> Iterator[str]:
    if options := say.options(bucket.option, bucket.unless_option):
        yield f"{'It is bought' if bucket.auto else 'The account has it'} only {options}."
    where = phrases.conditions(bucket, bucket.zone_names)
    if bucket.service:
        whose = "the main SIM's " * bucket.main_sim_only
        yield f"It takes only {whose}traffic of the service '{bucket.service}', {where}."
        yield "Past its size, that traffic is out of plan."
        if bucket.free_before:
            yield f"Such traffic before {bucket.free_before} is free."
    elif bucket.services:
        yield f"It takes only {phrases.the('service', bucket.services)}, {where}."
        yield "Past its size, that traffic goes on down this list."
    elif not _is_always_empty(bucket, say):
        yield f"It works at {phrases.speed(say.speed_of(bucket))}, {where}."
    if bucket.service or bucket.services:
        yield "It sets no speed, so that traffic is slowed or blocked with the rest."
    if say.offer.roaming and say.offer.roaming.bucket == bucket.name:
        yield f"Part of it can be used {phrases.place(say.offer.roaming.zone)}; see Abroad."
