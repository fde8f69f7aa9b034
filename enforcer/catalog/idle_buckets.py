"""Why a bucket can never be drawn. One that some plan can draw is in order.

Opening balances are left aside, and so are bytes that arrive in spite of a block.
"""

from collections.abc import Iterator

from enforcer.catalog.coverage import always_blocks, cover
from enforcer.catalog.schema import MOST_CONTRACT_MONTHS, BucketRule, Name, Offer, Zones
from enforcer.catalog.values import ONE_PERIOD

_ENDLESS_BYTES = 10**15  # "1000 TB" is how an offer says unlimited


def why_never_drawn(bucket: BucketRule, offer: Offer, zones: Zones) -> str:
    """Empty if it can be, or if it is a pack whose job is to be named by `with_pack`."""
    causes = [_OnPlan(offer, plan, zones).cause(bucket) for plan in offer.plans]
    return ", or on other plans because ".join(dict.fromkeys(causes)) if all(causes) else ""


class _OnPlan:
    def __init__(self, offer: Offer, name: Name, zones: Zones) -> None:
        self.offer, self.zones, self.plan = offer, zones, offer.plans[name]
        self.buckets = {bucket.name: bucket for bucket in offer.buckets}
        self.options = {
            option
            for option, rule in offer.options.items()
            if rule.plans is None or name in rule.plans
        }

    def cause(self, bucket: BucketRule, waiting: tuple[str, ...] = ()) -> str:
        """`waiting` holds the automatic packs that need this one to be bought first."""
        if cause := self._why_absent(bucket):
            return cause
        rules = [*self.offer.buckets, *self.offer.floors, *self.offer.limits]
        is_named = any(rule.with_pack == bucket.name for rule in rules if rule is not bucket)
        if is_named and set(self._sizes(bucket)) == {0}:
            return ""
        cause = self._why_empty(bucket) or self._why_without_pack(bucket, waiting)
        is_drawn_abroad = self.offer.roaming and self.offer.roaming.bucket == bucket.name
        if cause or is_drawn_abroad:
            return cause
        causes = [self._why_unreached(bucket, zone) for zone in bucket.zone_names]
        return " and ".join(dict.fromkeys(causes)) if all(causes) else ""

    def _why_absent(self, bucket: BucketRule) -> str:
        if bucket.option is not None and bucket.option == bucket.unless_option:
            return "its option is also its unless_option"
        if bucket.option is not None and bucket.option not in self.options:
            return f"the option {bucket.option!r} is not offered"
        if (bucket.contract_months or 0) > MOST_CONTRACT_MONTHS:
            return f"no account has a contract of more than {MOST_CONTRACT_MONTHS} months"
        return ""

    def _sizes(self, bucket: BucketRule) -> Iterator[int | None]:
        """Each that it can have while its own options hold."""
        size = self.plan.size_of(bucket)
        assert size is None or isinstance(size, int)
        change = bucket.adjustment
        if change is None or change.option not in self.options - {bucket.unless_option}:
            yield size
            return
        yield size if change.size is None else change.size
        if change.first_periods or change.option != bucket.option:
            yield size

    def _why_empty(self, bucket: BucketRule) -> str:
        merging = [each for each in self.offer.buckets if each.again == "merge"]
        givers = merging if bucket.again == "merge" else [bucket]
        if not bucket.size_per_sim and all(set(self._sizes(each)) == {0} for each in givers):
            unnamed = " and no with_pack names it" * (bucket.pack and bucket.has_lots)
            return f"its size is zero{unnamed}"
        causes = [self._why_unfed(bucket, self.buckets[it]) for it in bucket.rollover_of or []]
        return " and ".join(dict.fromkeys(causes)) if all(causes) else ""

    def _why_unfed(self, rollover: BucketRule, source: BucketRule) -> str:
        lasts, window = rollover.lasts or ONE_PERIOD, source.lasts or ONE_PERIOD
        is_a_day = lasts.unit == "day" or (lasts.unit == "period" and self.offer.period == 1)
        if lasts.number == 1 and (is_a_day or lasts.unit == window.unit):
            return "its lots would end as they start: the window that ends counts as the first"
        on, off = {rollover.option, source.option}, {rollover.unless_option, source.unless_option}
        if not source.auto and on & off - {None}:
            return f"no account has both it and {source.name!r}"
        if self._why_absent(source) or self._why_empty(source):
            return f"{source.name!r} never has anything to leave"
        return self._why_without_pack(source, ()) and f"{source.name!r} never has its with_pack"

    def _why_without_pack(self, bucket: BucketRule, waiting: tuple[str, ...]) -> str:
        if bucket.with_pack is None:
            return ""
        waiting += (bucket.name,) if bucket.auto else ()
        if bucket.with_pack in waiting:
            return f"{bucket.with_pack!r} is bought only while it is alive"
        # A lot outlives a change of plan.
        others = self.offer.plans if self.offer.plan_changes else []
        plans = [self, *[_OnPlan(self.offer, name, self.zones) for name in others]]
        pack = self.buckets[bucket.with_pack]
        if all(
            plan.cause(pack, waiting) if pack.auto else plan._why_absent(pack) for plan in plans
        ):
            return f"its with_pack, {pack.name!r}, can never be bought"
        return ""

    def _why_unreached(self, bucket: BucketRule, zone: str) -> str:
        offer = self.offer
        if zone != self.zones.elsewhere and not self.zones.roaming.get(Name(zone), self.zones.home):
            return f"the zone {zone!r} has no country"
        if bucket.services and all(self._is_taken(it, bucket, zone) for it in bucket.services):
            return "its services are out of plan, free or in a bucket of their own"
        blocks = [it for it in offer.limits if always_blocks(it, self.plan) and not it.per_sim]
        if blocks and cover(blocks, zone, bucket):
            return "a limit of size zero blocks the SIM wherever it fits"
        if bucket.service or bucket.services:
            if zone == "home" and self._is_always_blocked_at_home():
                return "it sets no speed, and no other bucket lifts the block"
            if bucket.service:
                return ""
        earlier = offer.buckets[: offer.buckets.index(bucket)]
        endless = [each for each in earlier if self._is_endless_for(each, bucket)]
        if endless and cover(endless, zone, bucket):
            return f"{endless[0].name!r} comes first and is too large to run out"
        return ""

    def _is_taken(self, service: str, bucket: BucketRule, zone: str) -> bool:
        """By a rule that comes before the order of buckets."""
        if service in self.offer.out_of_plan_services:
            return True
        own = [
            each
            for each in self.offer.buckets
            if each.service == service
            and not each.contract_months
            and not (each.main_sim_only and self.plan.additional_sims)
        ]
        return zone == "home" and (service in self.offer.free_services or cover(own, zone, bucket))

    def _is_always_blocked_at_home(self) -> bool:
        ordinary = [it for it in self.offer.buckets if not (it.service or it.services)]
        floors = [it for it in self.offer.floors if it.speed != "blocked"]
        lifts = any("home" in rule.zone_names for rule in [*ordinary, *floors])
        return self.offer.floor_of(self.plan) == "blocked" and not lifts

    def _is_endless_for(self, earlier: BucketRule, bucket: BucketRule) -> bool:
        takes_its_services = earlier.services is None or (
            bucket.services is not None and set(bucket.services) <= set(earlier.services)
        )
        is_endless = all((size or 0) >= _ENDLESS_BYTES for size in self._sizes(earlier))
        return earlier.is_plain and takes_its_services and is_endless
