"""The hot loop: groups jobs by account, rates each account once, and builds the commits."""

from collections.abc import Iterator

from enforcer.catalog.model import Catalog
from enforcer.pipeline.jobs import Job, Scope
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance
from enforcer.rating.refusal import Refusal, unknown_subscriber
from enforcer.rating.state import Account, Sim
from enforcer.rating.usage import distrust_future_stamp, rate_report
from enforcer.store.bookkeeping import Bookkeeper
from enforcer.store.cache import Cache, Entry
from enforcer.store.commit import Draft, ShardCommit
from enforcer.store.keys import SHARDS
from enforcer.store.records import decode_account


class _Work(Draft):
    def __init__(self, entry: Entry, job: Job) -> None:
        super().__init__(entry)
        self.jobs = [job]


def find_cached(jobs: list[Job], cache: Cache) -> list[Job]:
    """Gives each job its account's entry. Returns the jobs for which Redis must be asked."""
    missing = []
    by_name = cache.by_name
    for job in jobs:
        entry = job.entry = by_name.get(job.name)
        job.looked_up = False
        if entry is None or entry.evicted:
            missing.append(job)
    return missing


def unfinished(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if not job.done]


class Batch:
    def __init__(self, jobs: list[Job], cache: Cache, books: Bookkeeper, now_ms: int) -> None:
        self._cache = cache
        self._books = books
        self._catalog: Catalog = books.catalog
        self._now_ms = now_ms
        self._by_shard: list[list[_Work]] = [[] for _ in range(SHARDS)]
        for job in jobs:
            entry = job.entry
            if entry is None or job.done:
                continue
            works = self._by_shard[entry.shard]
            if entry.place < len(works) and works[entry.place].entry is entry:
                works[entry.place].jobs.append(job)
            else:
                entry.place = len(works)
                works.append(_Work(entry, job))

    def commits(self) -> Iterator[ShardCommit]:
        """Rates a shard only when its commit is asked for, so that sending overlaps rating."""
        for shard in range(SHARDS):
            if self._by_shard[shard]:
                commit = self._rate_shard(shard)
                if commit.drafts:
                    yield commit

    def _rate_shard(self, shard: int) -> ShardCommit:
        commit = ShardCommit(shard, self._books.keys[shard], self._cache)
        for work in self._by_shard[shard]:
            entry = work.entry
            try:
                account = decode_account(entry.account_id, entry.record, self._catalog)
            except Refusal as refusal:
                for job in work.jobs:
                    self._turn_down(job, refusal if entry.record else unknown_subscriber(job.name))
                continue
            self._rate_account(work, account, commit)
        return commit

    def _rate_account(self, work: _Work, account: Account, commit: ShardCommit) -> None:
        due_day, needed_timer = account.due_day, account.needs_timer
        found = False
        for job in work.jobs:
            sim = account.find(job.name)
            if sim is None:
                self._turn_down(job, unknown_subscriber(job.name))
            else:
                found = True
                self._run(job, account, sim, work.effects)
        if not found:
            return
        commit.add(work, account)
        if (
            work.effects.messages
            or account.due_day != due_day
            or account.needs_timer != needed_timer
        ):
            self._books.book(commit, work, account)
        for job in work.jobs:
            if job.scope is not None:
                for output in job.scope.reminders:
                    self._books.post(commit, work, output, job.scope.sim.number, None)

    def _run(self, job: Job, account: Account, sim: Sim, effects: Effects) -> None:
        report, catalog, now_ms = job.report, self._catalog, self._now_ms
        if report is not None:
            distrust_future_stamp(report, now_ms)
            job.accepted = rate_report(account, sim, report, catalog, now_ms, effects)
        if job.action is not None:
            advance(account, catalog.calendar, now_ms, effects)
            job.scope = Scope(account, sim, catalog, now_ms, effects)
            job.result = job.action(job.scope)

    def _turn_down(self, job: Job, refusal: Refusal) -> None:
        """Only what Redis has just said is final. A cached answer sends the job round again."""
        self._cache.by_name.pop(job.name, None)
        job.entry = job.scope = None
        if job.looked_up:
            job.refusal, job.done = refusal, True

    def finish(self) -> None:
        for works in self._by_shard:
            for work in works:
                if work.committed:
                    for job in work.jobs:
                        job.done = job.done or job.entry is not None
