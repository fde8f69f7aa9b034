"""Gets into the cache the records that a round of jobs needs."""

from typing import Any

from enforcer.pipeline.jobs import Job
from enforcer.rating.refusal import Refusal, unknown_subscriber
from enforcer.redis_client.link import Call, Link
from enforcer.store.cache import Cache, Entry
from enforcer.store.directory import Directory, pointed_account
from enforcer.store.keys import SHARDS, ShardKeys
from enforcer.store.queries import Wanted
from enforcer.store.stored_account import PERMITS, SIM, WHOLE


class Fetcher:
    def __init__(
        self, link: Link, keys: list[ShardKeys], cache: Cache, directory: Directory
    ) -> None:
        self._link = link
        self._keys = keys
        self._cache = cache
        self._directory = directory

    async def fetch(self, jobs: list[Job]) -> set[Job]:
        """Gives each job its SIM's entry, or refuses it.

        Returns those that were looked up in Redis and read in full, so that a refusal is final.
        """
        looked_up: set[Job] = set()
        if unplaced := self._place(jobs):
            await self._look_up(unplaced)
            looked_up = {job for job in unplaced if job.reach >= SIM}
        hot, wanted = self._lacking(jobs, looked_up)
        if hot:
            await self._read_hot(hot)
        if wanted:
            await self._directory.accounts.read(wanted)
            for each in wanted:
                self._cache.keep_account_read(each.account_id, each.fields)
        return looked_up

    def _place(self, jobs: list[Job]) -> list[Job]:
        """Returns the jobs for which Redis must be asked."""
        by_name = self._cache.by_name
        for job in jobs:
            job.entry = None if job.is_in_doubt else by_name.find(job.name_hash)
        return [job for job in jobs if job.entry is None or job.entry.evicted]

    async def _look_up(self, jobs: list[Job]) -> None:
        pointers = await self._directory.pointers({job.name for job in jobs})
        for job in jobs:
            name, job.entry = job.name, None
            if not pointers[name]:  # nothing is raised, as a gateway may send many of these
                job.refusal, job.done = unknown_subscriber(name), True
                continue
            try:
                account_id = pointed_account(name, pointers[name])
            except Refusal as refusal:
                job.refusal, job.done = refusal.bare(), True
                continue
            if name.isdigit():
                job.entry = self._cache.by_name[name] = self._cache.entry(name, account_id)
            else:
                job.entry, job.reach = Entry(name, account_id), WHOLE

    def _lacking(self, jobs: list[Job], looked_up: set[Job]) -> tuple[list[Entry], list[Wanted]]:
        cache = self._cache
        hot: list[Entry] = []
        wanted: dict[str, Wanted] = {}
        wholes: set[str] = set()  # those that the cache has
        for job in jobs:
            entry = job.entry
            if entry is None:
                continue
            if job.reach == PERMITS or (job.reach < SIM and cache.account_record(entry.account_id)):
                if not cache.is_usable(entry):
                    hot.append(entry)
                continue
            account_id = entry.account_id
            its = wanted.get(account_id)
            if its is None:
                if (
                    job.reach >= SIM
                    and job not in looked_up
                    and (
                        account_id in wholes
                        or cache.records_for(account_id, entry.field, job.reach) is not None
                    )
                ):
                    if job.reach == WHOLE:
                        wholes.add(account_id)
                    continue
                its = wanted[account_id] = Wanted(account_id)
            if job.reach == WHOLE and not its.is_whole:
                its.add_all(cache.likely_numbers(account_id))
            if entry.field.isdigit():
                its.add_sim(entry.field, job.reach >= SIM)
        return hot, list(wanted.values())

    async def _read_hot(self, entries: list[Entry]) -> None:
        groups = _by_shard(entries)
        calls: list[Call] = []
        for group in groups:
            command: list[Any] = ["HMGET", self._keys[group[0].shard].records]
            command += [entry.field for entry in group]
            calls.append((group[0].shard, tuple(command)))
        for group, records in zip(groups, await self._link.run(calls), strict=True):
            self._keep_hot(group, records)

    def _keep_hot(self, entries: list[Entry], records: list[bytes | None]) -> None:
        checks = stale = 0
        for at, entry in enumerate(entries):
            record = records[at] or b""
            if len(entry.record) > 0:
                checks += 1
                stale += int(record != entry.record)
            if not entry.evicted:
                self._cache.keep_read(entry, record)
        self._cache.note_checks(checks, stale)


def _by_shard(entries: list[Entry]) -> list[list[Entry]]:
    groups: list[list[Entry]] = [[] for _ in range(SHARDS)]
    for entry in entries:
        groups[entry.shard].append(entry)
    return [group for group in groups if group]
