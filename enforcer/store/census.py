"""Counts of SIMs on each tier and of accounts on each plan. The commit keeps them, with no scan."""

from collections import Counter
from dataclasses import dataclass

from enforcer.redis_client.link import Link
from enforcer.store.keys import ShardKeys

_TIER = b"tier:"


@dataclass(slots=True)
class Census:
    sims_by_tier: Counter[str]
    accounts_by_plan: Counter[str]
    previous_periods_by_plan: Counter[str]  # these need their plan in the catalogue too


async def sims_by_tier_in(
    link: Link, keys: list[ShardKeys], shards: range, plan: str = ""
) -> list[dict[str, int]]:
    """Nothing for a shard that has no account on the plan."""
    found = []
    for reply in await link.run((shard, ("HGETALL", keys[shard].census)) for shard in shards):
        counts = dict(zip(reply[::2], reply[1::2], strict=True))
        has_plan = not plan or int(counts.get(b"plan:" + plan.encode(), 0)) > 0
        tiers = [field for field in counts if field.startswith(_TIER)] if has_plan else []
        found.append({field.removeprefix(_TIER).decode(): int(counts[field]) for field in tiers})
    return found


async def read_census(link: Link, keys: list[ShardKeys]) -> Census:
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in ("tier", "plan", "previous")}
    calls = ((shard, ("HGETALL", each.census)) for shard, each in enumerate(keys))
    for reply in await link.run(calls):
        for field, count in zip(reply[::2], reply[1::2], strict=True):
            kind, _, name = field.decode().partition(":")
            counts.get(kind, Counter())[name] += int(count)
    return Census(counts["tier"], +counts["plan"], +counts["previous"])
