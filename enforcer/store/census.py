"""Counts of SIMs on each tier and of accounts on each plan. The commit keeps them, with no scan."""

from collections import Counter
from dataclasses import dataclass

from enforcer.redis_client.link import Link
from enforcer.store.keys import ShardKeys


@dataclass(slots=True)
class Census:
    sims_by_tier: Counter[str]
    accounts_by_plan: Counter[str]
    previous_periods_by_plan: Counter[str]  # these need their plan in the catalogue too


async def census_of_each(link: Link, keys: list[ShardKeys], shards: range) -> list[Census]:
    replies = await link.run((shard, ("HGETALL", keys[shard].census)) for shard in shards)
    return [_census_of([reply]) for reply in replies]


async def read_census(link: Link, keys: list[ShardKeys]) -> Census:
    calls = ((shard, ("HGETALL", each.census)) for shard, each in enumerate(keys))
    return _census_of(await link.run(calls))


def _census_of(replies: list[list[bytes]]) -> Census:
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in ("tier", "plan", "previous")}
    for reply in replies:
        for field, count in zip(reply[::2], reply[1::2], strict=True):
            kind, _, name = field.decode().partition(":")
            counts.get(kind, Counter())[name] += int(count)
    return Census(counts["tier"], +counts["plan"], +counts["previous"])
