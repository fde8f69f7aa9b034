"""SIMs by tier, a page at a time, shard by shard.

Limited SIMs come from their own index. The others are found by walking the accounts in the order of
their names. Either way a page ends at a place in a fixed order, so the next one repeats and skips
no SIM that has stayed as it was. The census says which shards are worth asking. Plans have no
index, so a list of one plan is sifted from those.
"""

from typing import NamedTuple

from enforcer.pipeline.ledger import Ledger
from enforcer.store.census import sims_by_tier_in
from enforcer.store.indexes import (
    account_in,
    limited_call,
    read_limited_entry,
    read_names,
    without_tier,
)
from enforcer.store.keys import SHARDS
from enforcer.store.rosters import read_rosters, read_tiers
from enforcer.wire.questions import ANY_TIER, LIMITED, UNTHROTTLED, Bookmark, ListedSim

_LONGEST_WALK = 1500  # in SIMs. Where few fit, a page ends short rather than late.


class _Found(NamedTuple):
    bookmark: Bookmark
    sim: ListedSim


class _Stretch(NamedTuple):
    found: list[_Found]
    end: Bookmark | None  # None if nothing comes after it


async def list_sims(
    ledger: Ledger, tier: str, after: Bookmark, limit: int, plan: str = ""
) -> tuple[list[ListedSim], Bookmark | None]:
    shards = range(after.shard, SHARDS)
    is_walk = tier in (ANY_TIER, UNTHROTTLED)
    sizes = {}  # of the shards that have any such SIM: how many there are to look at
    by_tier = await sims_by_tier_in(ledger.link, ledger.keys, shards, plan)
    for shard, counts in zip(shards, by_tier, strict=True):
        if fitting := sum(count for its, count in counts.items() if _fits(its, tier)):
            sizes[shard] = sum(counts.values()) if is_walk else fitting
    found: list[_Found] = []
    # One more than the page shows whether another follows.
    for most in (limit + 1 + (limit // 2 if tier == UNTHROTTLED else 0), _LONGEST_WALK):
        starts, rest = _starts(sizes, after, most)
        stretch = await (_walk if is_walk else _read_limited)(ledger, tier, starts, most)
        found += [each for each in stretch.found if plan in ("", each.sim.plan)]
        end = stretch.end or rest
        if len(found) > limit:
            found, end = found[:limit], found[limit - 1].bookmark
            break
        if end is None:
            break
        after = end
    return [each.sim for each in found], end


def _fits(its_tier: str, wanted: str) -> bool:
    return wanted in (ANY_TIER, its_tier) or (wanted == LIMITED and its_tier != UNTHROTTLED)


def _starts(
    sizes: dict[int, int], after: Bookmark, most: int
) -> tuple[dict[int, bytes], Bookmark | None]:
    """Enough shards for so many SIMs, each with where to start; and where the others begin."""
    starts: dict[int, bytes] = {}
    for shard, size in sizes.items():
        if most <= 0:
            return starts, Bookmark(shard, b"")
        if shard == after.shard and after.key:  # there is no telling how many it has left
            starts[shard] = after.key
        elif shard >= after.shard:
            starts[shard], most = b"", most - size
    return starts, None


async def _read_limited(ledger: Ledger, tier: str, starts: dict[int, bytes], most: int) -> _Stretch:
    """A SIM's key leaves out its tier, so it keeps its place if it goes from one to another."""
    replies = await ledger.link.run(
        limited_call(shard, ledger.keys[shard], "" if tier == LIMITED else tier, start, most)
        for shard, start in starts.items()
    )
    whole = _bookmarks(starts, [sorted(each, key=without_tier) for each in replies], most)
    marks = [Bookmark(shard, without_tier(entry)) for shard, entry in whole]
    entries = [read_limited_entry(entry) for _, entry in whole]
    rosters = await read_rosters(ledger.link, ledger.keys, (entry[2] for entry in entries))
    found = [
        _Found(mark, ListedSim(number, account_id, rosters[account_id].plan, its_tier))
        for mark, (its_tier, number, account_id) in zip(marks, entries, strict=True)
        if account_id in rosters
    ]
    return _Stretch(found, marks[-1] if len(marks) == most else None)


async def _walk(ledger: Ledger, tier: str, starts: dict[int, bytes], most: int) -> _Stretch:
    """A SIM's key is its account's entry and then its number."""
    link, keys = ledger.link, ledger.keys
    entries = {shard: start.rstrip(b"0123456789") for shard, start in starts.items()}
    # The first may be an account that the last page has finished.
    accounts = _bookmarks(starts, await read_names(link, keys, entries, most + 1), most + 1)
    ids = [account_in(mark.key) for mark in accounts]
    rosters = await read_rosters(link, keys, ids)
    sims: list[tuple[Bookmark, str, str]] = []
    end = None
    for count, ((shard, entry), account_id) in enumerate(zip(accounts, ids, strict=True)):
        numbers = sorted(rosters[account_id].numbers()) if account_id in rosters else []
        marks = [(Bookmark(shard, entry + each.encode()), each, account_id) for each in numbers]
        sims += [each for each in marks if each[0].key > starts[shard]]
        if len(sims) >= most:
            sims, end = sims[:most], sims[most - 1][0]
            break
        if count == most:  # accounts with no SIMs have used up the stretch
            end = marks[-1][0] if marks else Bookmark(shard, entry)
    edition = ledger.catalog.edition_in_force()
    tiers = await read_tiers(link, keys, ((it.shard, number) for it, number, _ in sims), edition)
    found = [
        _Found(mark, ListedSim(number, account_id, rosters[account_id].plan, tiers[number]))
        for mark, number, account_id in sims
        if number in tiers and _fits(tiers[number], tier)
    ]
    return _Stretch(found, end)


def _bookmarks(starts: dict[int, bytes], replies: list[list[bytes]], most: int) -> list[Bookmark]:
    pairs = zip(starts, replies, strict=True)
    return [Bookmark(shard, key) for shard, its_keys in pairs for key in its_keys][:most]
