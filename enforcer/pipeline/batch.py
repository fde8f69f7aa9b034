"""The hot loop: rates jobs on the cache's records, and builds the commits.

- A report goes by its permit if it can, and otherwise takes no more of its account than it must.
- An account's jobs keep their order. Once one must wait for the next round, so do those after it.
- No account holds up the rest for long: past its time, its other jobs wait for the next round.

Waiting for memory costs more here than computing, so little is kept for each job.
"""

import time
from collections.abc import Iterator
from typing import Final

from enforcer.catalog.model import Catalog
from enforcer.pipeline.fast_path import FastPath
from enforcer.pipeline.full_rules import FullRules
from enforcer.pipeline.jobs import Job
from enforcer.store.cache import Cache, Entry
from enforcer.store.commit import Commit, ShardCommit
from enforcer.store.keys import SHARDS, ShardKeys
from enforcer.store.outbox import Outbox
from enforcer.store.stored_account import OPEN_STREAMS

_JOBS_IN_COMMIT: Final = 700  # then Redis gets them, and works while we rate the next
_COMMIT_SECONDS: Final = 0.005  # then other tasks get a turn
_LARGE_RECORD_BYTES: Final = 1000  # a SIM with so many streams is decoded once for all its jobs


class Batch:
    def __init__(
        self,
        jobs: list[Job],
        looked_up: set[Job],
        cache: Cache,
        outbox: Outbox,
        catalog: Catalog,
        now_ms: int,
        usage_days: int,
    ) -> None:
        """`looked_up` are the jobs whose account has just been found and read in Redis."""
        self.shards_lost: list[int] = []  # to other workers; known after `finish`
        self._cache = cache
        self._by_shard: dict[int, list[Job]] = {}
        self._fast_path = FastPath(catalog, now_ms, usage_days)
        self._full_rules = FullRules(looked_up, cache, outbox, catalog, now_ms, usage_days)
        self._commits: list[tuple[Commit, list[Job]]] = []  # each with the jobs of its singles
        self._singles: list[Job] = []

        by_shard: list[list[Job] | None] = [None] * SHARDS
        for job in jobs:
            entry = job.entry
            if entry is not None and not job.done:
                its_jobs = by_shard[entry.shard]
                if its_jobs is None:
                    its_jobs = by_shard[entry.shard] = self._by_shard[entry.shard] = []
                its_jobs.append(job)

    def commits(self, keys: list[ShardKeys], spans_shards: bool) -> Iterator[Commit]:
        """Rates a commit only when it is asked for, so that sending overlaps rating."""
        shards = list(self._by_shard)
        while shards:
            commit = Commit(None if spans_shards else shards[-1], keys, self._cache)
            self._singles = []
            self._commits.append((commit, self._singles))
            count, deadline = 0, time.monotonic() + _COMMIT_SECONDS
            while True:
                shard = shards.pop()
                self._rate_shard(commit.begin_part(shard), self._by_shard[shard])
                count += len(self._by_shard[shard])
                is_full = count >= _JOBS_IN_COMMIT or time.monotonic() > deadline
                if is_full or not (spans_shards and shards):
                    break
            if commit.is_needed():
                yield commit

    def _rate_shard(self, part: ShardCommit, jobs: list[Job]) -> None:
        _fetch_from_memory(jobs)
        full_rules = self._full_rules
        for job in jobs:
            entry = job.entry
            if entry is not None and (
                full_rules.must_take(entry) or not self._by_permit(job, entry, part)
            ):
                full_rules.take(job, entry)
        full_rules.write(part)
        part.end()

    def _by_permit(self, job: Job, entry: Entry, part: ShardCommit) -> bool:
        report, number, record = job.report, job.name, b""
        is_repeat = entry.round == self._cache.round and len(entry.record) > _LARGE_RECORD_BYTES
        if is_repeat or not self._cache.is_usable(entry):
            return False
        if job.action is None and report is not None:
            record = self._fast_path.rate(job, report, entry.record, part.stamp)
        elif job.reach == OPEN_STREAMS and report is None:
            number, account_record = entry.field, self._cache.account_record(entry.account_id)
            record = self._fast_path.act(job, entry, account_record, part.stamp)
        if len(record) == 0:
            return False
        part.write_single(entry, number, record)
        job.entry, job.done = None, True  # while both are at hand; `finish` may take it back
        self._singles.append(job)
        return True

    def finish(self) -> None:
        """Leaves as done only the jobs whose records were committed."""
        for commit, singles in self._commits:
            self.shards_lost += commit.shards_lost
            for place in commit.refused_singles if commit.settled else range(len(singles)):
                singles[place].done = False
        for job, change in self._full_rules.written:
            job.done = change.committed


def _fetch_from_memory(jobs: list[Job]) -> int:
    """Touches what rating will need. In so short a loop the processor waits for many at once."""
    total = 0
    for job in jobs:
        entry = job.entry
        total += job.rated_bytes + (0 if entry is None else entry.stamp_read)
    for job in jobs:
        entry, report = job.entry, job.report
        if entry is not None and report is not None and len(entry.record) > 0:
            record = entry.record
            total += record[len(record) >> 1] + record[-1]
            total += len(job.name) + len(report.session) + report.started_ms
    return total
