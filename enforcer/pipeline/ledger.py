"""Reads accounts, has them rated, and commits them. Reports, commands and timers take turns."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from typing import Any

from enforcer.catalog.model import Catalog
from enforcer.pipeline.batch import Batch
from enforcer.pipeline.contention import Contention
from enforcer.pipeline.fetching import Fetcher
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.metrics import Metrics
from enforcer.pipeline.stalls import StallWatch
from enforcer.pipeline.tally import CommitTally, JobTally, refused, unfinished
from enforcer.rating.commands import Command
from enforcer.rating.events import Decision
from enforcer.redis_client.link import Call, Link, ShardsApart, StoreUnavailable
from enforcer.store.cache import Cache
from enforcer.store.clock import ClockGuard
from enforcer.store.closings import Closings
from enforcer.store.commit import Commit, ShardCommit
from enforcer.store.day_records import USAGE_DAYS
from enforcer.store.directory import Directory
from enforcer.store.erasures import Erasures
from enforcer.store.keys import all_shard_keys, shard_of
from enforcer.store.outbox import Outbox, OutboxEntry
from enforcer.store.records import Records
from enforcer.store.rejections import Rejections
from enforcer.store.stored_account import WHOLE

Clock = Callable[[], float]  # Unix seconds

_QUESTION_WAITS_SECONDS, _QUESTION_HOLDS_SECONDS = 0.1, 0.05
_ACCOUNTS_IN_COMMIT = 100  # then Redis gets them, and works while we write the next
_log = logging.getLogger(__name__)


class Ledger:
    def __init__(
        self,
        link: Link,
        catalog: Catalog,
        metrics: Metrics,
        *,
        worker: str,
        key_prefix: str,
        cache_bytes: int,
        clock: Clock = time.time,
        clock_tolerance_seconds: int = 0,
        usage_days: int = USAGE_DAYS,
    ) -> None:
        self.link = link
        self.metrics = metrics
        self.usage_days = usage_days
        self.clock_guard = ClockGuard(link, clock, clock_tolerance_seconds)
        # For measuring and pacing. What is rated or stored goes by `now_ms`, which can refuse.
        self.clock: Clock = self.clock_guard.steady_now if clock_tolerance_seconds else clock
        self.keys = all_shard_keys(key_prefix)
        self.cache = Cache(cache_bytes)
        self.directory = Directory(link, self.keys)
        self.closings = Closings(link, self.keys)
        self.rejections = Rejections(link, self.keys, self.clock)
        self.erasures = Erasures(link, self.keys)
        # Workers compare these stamps with each other's, so a made-up clock has no part in them.
        stamp_clock = self.clock if clock_tolerance_seconds else time.time
        self.outbox = Outbox(self.keys, worker, stamp_clock)
        self.stalls = StallWatch(link, self.keys, self.outbox)
        self.catalog = catalog  # changed only within a turn
        self.outbox_listeners: list[Callable[[list[OutboxEntry]], None]] = []
        # Each gets the jobs that have just ended, and the clock at which they were rated.
        self.job_listeners: list[Callable[[list[Job], int], None]] = []
        # Each gets every command that was applied, in order, with its clock.
        self.command_listeners: list[Callable[[Command, int], None]] = []
        # Takes the requests of `erase_subscriber`, which reaches into the layers above this one.
        self.eraser: Callable[[list[Any]], Awaitable[None]] | None = None
        self.closed_because = ""  # while it is set, no turn is given
        self._turn = asyncio.Lock()
        self._fetcher = Fetcher(link, self.keys, self.cache, self.directory)
        self._token = self.cache.new_stamp()

    def now_ms(self) -> int:
        """In whole seconds, like most stamps: a session can start in the second its SIM joins.

        Raises WrongClock, which is a StoreUnavailable.
        """
        return int(self.clock_guard.now()) * 1000

    async def probe(self) -> None:
        """Raises StoreUnavailable unless every primary would take a commit."""
        await self.stalls.probe()

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Whoever uses the cache or commits holds this. Turns are given in the order asked."""
        if self.closed_because:
            raise StoreUnavailable(self.closed_because)
        async with self._turn:
            try:
                yield
            except StoreUnavailable as error:
                self.stalls.note_failure(error)
                raise
            finally:
                self.cache.trim()

    @contextlib.asynccontextmanager
    async def between_batches(self) -> AsyncIterator[None]:
        """For a question of several calls to Redis, each of which would wait for a batch.

        It only reads, so it can do without the turn: neither side waits long for the other.
        """
        with contextlib.ExitStack() as held:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_QUESTION_WAITS_SECONDS):
                    await self._turn.acquire()
                held.callback(self._turn.release)
            timer = asyncio.get_running_loop().call_later(_QUESTION_HOLDS_SECONDS, held.close)
            held.callback(timer.cancel)
            yield

    async def run(self, jobs: list[Job]) -> list[Job]:
        """Returns once every job is done, with those that were refused.

        After a StoreUnavailable some may be done; calling again with the same list does the rest.
        """
        taken_at = time.monotonic() if jobs and jobs[0].gateway else 0
        pending = unfinished(jobs)
        async with self.turn():
            lost = await self._run_round(pending, taken_at) if pending else []
        if pending := unfinished(pending):  # seldom, so the pacing is set up only now
            contention = self.contention()
            while pending:
                if lost:
                    await contention.lose(lost)
                async with self.turn(), contention.next_round():
                    lost = await self._run_round(pending, taken_at)
                pending = unfinished(pending)
        return refused(jobs)

    def contention(self) -> Contention:
        return Contention(self.link, self.keys, self._token)

    async def _run_round(self, jobs: list[Job], taken_at: float) -> list[int]:
        """Returns the shards in which another worker came first."""
        await self.directory.editions.catch_up()
        self.cache.begin_round()
        looked_up = await self._fetcher.fetch(jobs)
        now_ms = self.now_ms()
        batch = Batch(
            jobs, looked_up, self.cache, self.outbox, self.catalog, now_ms, self.usage_days
        )
        try:
            await self.commit(batch.commits(self.keys, self.link.spans_shards), taken_at)
        finally:
            batch.finish()
            tally = JobTally(jobs)
            self.metrics.count_jobs(tally, len(jobs))
            for job in tally.refused:
                if job.refusal and job.refusal.error == "unreadable_record":
                    _log.error("%s", job.refusal.message)
            for listener in self.job_listeners:
                listener(tally.done, now_ms)
        return batch.shards_lost

    async def load(self, account_ids: Iterable[str], afresh: bool = True) -> dict[str, Records]:
        """Begins a round with these accounts, whole. To be called within a turn."""
        cache = self.cache
        cache.begin_round()
        found: dict[str, Records] = {}
        likely: dict[str, list[str]] = {}
        for account_id in account_ids:
            if not afresh and (records := cache.records_for(account_id, "", WHOLE)):
                found[account_id] = records
            else:
                likely[account_id] = cache.likely_numbers(account_id)
        if likely:
            for account_id, records in (await self.directory.accounts.whole_with(likely)).items():
                cache.keep_account_read(account_id, records)
                found[account_id] = records
        return found

    async def commit_accounts(
        self, account_ids: Iterable[str], write: Callable[[str, ShardCommit], None]
    ) -> None:
        """Commits what `write` puts into its shard's part for each account that `load` gave."""
        by_shard: dict[int, list[str]] = defaultdict(list)
        for account_id in account_ids:
            by_shard[shard_of(account_id)].append(account_id)
        pieces = [
            (shard, ids[at : at + _ACCOUNTS_IN_COMMIT])
            for shard, ids in by_shard.items()
            for at in range(0, len(ids), _ACCOUNTS_IN_COMMIT)
        ]

        def commits() -> Iterator[Commit]:
            while pieces:
                spans, count = self.link.spans_shards, 0
                commit = Commit(None if spans else pieces[-1][0], self.keys, self.cache)
                while pieces and (count == 0 or (spans and count < _ACCOUNTS_IN_COMMIT)):
                    shard, ids = pieces.pop()
                    part, count = commit.begin_part(shard), count + len(ids)
                    for account_id in ids:
                        write(account_id, part)
                    part.end()
                if commit.is_needed():
                    yield commit

        await self.commit(commits())

    async def commit(self, commits: Iterable[Commit], taken_at: float = 0) -> None:
        """Afterwards each change says whether it was committed. To be called within a turn."""
        sent: list[Commit] = []
        window = self.clock_guard.commit_window()

        def calls() -> Iterator[Call]:
            for commit in commits:
                sent.append(commit)
                yield commit.call(window, self._token)

        started = time.perf_counter()
        tally, failure = CommitTally(), None
        try:
            replies = await self.link.exchange(calls())
            for commit, reply in zip(sent, replies, strict=True):
                if not isinstance(reply, StoreUnavailable):
                    commit.settle(reply)
                    tally.add(commit)
                elif not isinstance(reply, ShardsApart):  # after which it is simply done again
                    failure = reply
        finally:
            for commit in sent:
                if not commit.settled:
                    commit.fail()
        if tally.posted:
            self._announce(tally.posted, taken_at)
        self.metrics.count_commit(tally, time.perf_counter() - started)
        if failure:
            raise failure

    def _announce(self, posted: list[OutboxEntry], taken_at: float) -> None:
        samples = {it.output: it for it in posted if isinstance(it.content, Decision)}
        for entry in samples.values():
            entry.taken_at = taken_at
        for listener in self.outbox_listeners:
            listener(posted)
