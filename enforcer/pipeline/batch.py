"""The hot loop: groups jobs by account, rates each account once, and builds the commits.

Waiting for memory costs more here than computing, so little is kept for each job, and each account
is decoded, rated, encoded and dropped before the next.
"""

from collections.abc import Iterator

from enforcer.catalog.model import Catalog
from enforcer.pipeline.jobs import Job, Scope
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance
from enforcer.rating.refusal import Refusal, unknown_subscriber
from enforcer.rating.state import Account
from enforcer.rating.usage import distrust_future_stamp, rate_report
from enforcer.store.bookkeeping import Bookkeeper
from enforcer.store.cache import Cache, Entry
from enforcer.store.commit import Draft, ShardCommit
from enforcer.store.keys import SHARDS
from enforcer.store.records import decode_account


def find_cached(jobs: list[Job], cache: Cache) -> list[Job]:
    """Gives each job its account's entry. Returns the jobs for which Redis must be asked."""
    by_name = cache.by_name
    for job in jobs:
        job.entry = by_name.get(job.name)
        job.looked_up = False
    return [job for job in jobs if job.entry is None or job.entry.evicted]


def _fetch_from_memory(firsts: list[Job]) -> int:
    """Touches what rating will need. In so short a loop the processor waits for many at once."""
    total = 0
    for job in firsts:
        entry, report = job.entry, job.report
        if entry is not None and report is not None and entry.record:
            record = entry.record
            total += len(entry.account_id) + record[len(record) >> 1] + record[-1]
            total += len(job.name) + len(report.session) + report.started_ms
    return total


def unfinished(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if not job.done]


class Batch:
    def __init__(self, jobs: list[Job], cache: Cache, books: Bookkeeper, now_ms: int) -> None:
        self._cache = cache
        self._books = books
        self._catalog: Catalog = books.catalog
        self._now_ms = now_ms
        self._effects = Effects()
        # Each account's first job, by shard, and then by commit in the order of its places.
        self._firsts: list[list[Job]] = [[] for _ in range(SHARDS)]
        self._written: list[tuple[ShardCommit, list[Job]]] = []
        cache.batches += 1
        for job in jobs:
            entry = job.entry
            if entry is None or job.done:
                continue
            firsts = self._firsts[entry.shard]
            job.later = None
            if entry.batch != cache.batches:
                entry.batch, entry.place = cache.batches, len(firsts)
                firsts.append(job)
            elif (later := firsts[entry.place].later) is not None:
                later.append(job)
            else:
                firsts[entry.place].later = [job]

    def commits(self) -> Iterator[ShardCommit]:
        """Rates a shard only when its commit is asked for, so that sending overlaps rating."""
        for shard in range(SHARDS):
            if self._firsts[shard]:
                commit = self._rate_shard(shard)
                if commit.size:
                    yield commit

    def _rate_shard(self, shard: int) -> ShardCommit:
        commit = ShardCommit(shard, self._books.keys[shard], self._cache)
        written: list[Job] = []
        self._written.append((commit, written))
        self._effects.charges = commit.charges
        _fetch_from_memory(self._firsts[shard])
        for first in self._firsts[shard]:
            entry = first.entry
            assert entry is not None
            try:
                account = decode_account(entry.account_id, entry.record, self._catalog)
            except Refusal as refusal:
                for job in _with_later(first):
                    self._turn_down(job, refusal if entry.record else unknown_subscriber(job.name))
                continue
            if self._rate_account(entry, account, first, commit):
                written.append(first)
        return commit

    def _rate_account(
        self, entry: Entry, account: Account, first: Job, commit: ShardCommit
    ) -> bool:
        """Returns False if none of the jobs' SIMs is in the account."""
        due_day, needed_timer = account.due_day, account.needs_timer
        found = self._run(first, account)
        reminds = _reminds(first)
        if first.later is not None:
            for job in first.later:
                found = self._run(job, account) or found
                reminds = reminds or _reminds(job)
        timer_moved = account.due_day != due_day or account.needs_timer != needed_timer
        if timer_moved or reminds or self._effects.messages:
            self._write_with_chores(entry, account, first, commit)
        elif found:
            commit.write(entry, account)
        return found

    def _write_with_chores(
        self, entry: Entry, account: Account, first: Job, commit: ShardCommit
    ) -> None:
        draft = Draft(entry)
        draft.effects.messages, self._effects.messages = self._effects.messages, []
        commit.add(draft, account)
        self._books.book(commit, draft, account)
        for job in _with_later(first):
            if job.scope is not None:
                for output in job.scope.reminders:
                    self._books.post(commit, draft, output, job.scope.sim.number, None)

    def _run(self, job: Job, account: Account) -> bool:
        sim = account.find(job.name)
        if sim is None:
            self._turn_down(job, unknown_subscriber(job.name))
            return False
        report, catalog, now_ms, effects = job.report, self._catalog, self._now_ms, self._effects
        if report is not None:
            distrust_future_stamp(report, now_ms)
            job.accepted = rate_report(account, sim, report, catalog, now_ms, effects)
        if job.action is not None:
            advance(account, catalog.calendar, now_ms, effects)
            job.scope = Scope(account, sim, catalog, now_ms, effects)
            job.result = job.action(job.scope)
        return True

    def _turn_down(self, job: Job, refusal: Refusal) -> None:
        """Only what Redis has just said is final. A cached answer sends the job round again."""
        self._cache.by_name.pop(job.name, None)
        job.entry = job.scope = None
        if job.looked_up:
            job.refusal, job.done = refusal, True

    def finish(self) -> None:
        """Marks the jobs whose accounts were committed."""
        for commit, firsts in self._written:
            if not commit.settled:
                continue
            for place in reversed(commit.refused):
                del firsts[place]
            for first in firsts:
                first.done = first.done or first.entry is not None
                if first.later is not None:
                    for job in first.later:
                        job.done = job.done or job.entry is not None


def _with_later(first: Job) -> list[Job]:
    return [first, *(first.later or [])]


def _reminds(job: Job) -> bool:
    return job.scope is not None and len(job.scope.reminders) > 0
