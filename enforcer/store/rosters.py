"""The plans, members and tiers of many accounts, read with as little decoding as will do.

No checksum is looked at. What has gone since an index named it, or cannot be read, is left out.
"""

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

from enforcer.catalog.speed import FULL
from enforcer.catalog.terms import Edition
from enforcer.redis_client.link import Link
from enforcer.store.account_records import numbers_in, terms_named_in
from enforcer.store.fields import Field, read_fields
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.store.records import ACCOUNT, DAMAGE, LISTS, Records
from enforcer.store.sim_records import decision_in


class Roster(NamedTuple):
    plan: str
    records: Records
    account_id: str

    def numbers(self) -> list[str]:
        """In the order added."""
        return numbers_in(self.account_id, self.records)


async def read_rosters(
    link: Link, keys: list[ShardKeys], account_ids: Iterable[str]
) -> dict[str, Roster]:
    ids = set(account_ids)
    fields = [(shard_of(each), kind + each) for each in ids for kind in (ACCOUNT, LISTS)]
    records = await _read(link, keys, fields)
    terms = {each: terms_named_in(records[ACCOUNT + each])[0] for each in ids}
    return {
        each: Roster(key.partition(b" ")[0].decode(errors="replace"), records, each)
        for each, key in terms.items()
        if key
    }


async def read_tiers(
    link: Link, keys: list[ShardKeys], sims: Iterable[Field], edition: Edition
) -> dict[str, str]:
    """By number, for SIMs that are each given with its account's shard."""
    tiers = {}
    for number, record in (await _read(link, keys, sims)).items():
        with contextlib.suppress(*DAMAGE):
            decision = decision_in(record, number, edition)
            tiers[number] = (FULL if decision is None else decision.speed).tier()
    return tiers


async def _read(link: Link, keys: list[ShardKeys], fields: Iterable[Field]) -> Records:
    found = await read_fields(link, fields, lambda at: keys[at].records)
    return {field: record for _, field, record in found}
