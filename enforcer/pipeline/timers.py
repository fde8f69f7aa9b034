"""Changes that need no traffic. Only an account whose speed may change has a timer."""

import asyncio
import logging
import random
from collections.abc import Iterable

from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.metrics import SECONDS
from enforcer.rating.events import Effects
from enforcer.rating.periods import reconsider
from enforcer.store.commit import Change, ShardCommit
from enforcer.store.effects import AccountWriter
from enforcer.store.keys import SHARDS, shard_of
from enforcer.store.records import Records, refusal_for
from enforcer.store.stored_account import WHOLE, StoredAccount

_POLL_SECONDS = 0.5
_USUAL_IN_TURN = 500  # so that reports get their turns in between
_MOST_IN_TURN = 2500
_REPORTS_FOR_TIMER = 3
_RETRY_UNREADABLE_MS = 600_000
_log = logging.getLogger(__name__)


class Timers:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._lateness = ledger.metrics.histogram(
            "timer_lateness_seconds", "How long after its moment a timer fired", (*SECONDS, 300)
        )
        self._reports = 0  # since our last turn
        ledger.job_listeners.append(self._count)

    def _count(self, jobs: list[Job], _now_ms: int) -> None:
        self._reports += len(jobs)

    def _size_of_turn(self) -> int:
        """Batches grow under a backlog, and would leave SIMs slowed until it had gone."""
        share, self._reports = self._reports // _REPORTS_FOR_TIMER, 0
        return max(_USUAL_IN_TURN, min(share, _MOST_IN_TURN))

    async def run(self) -> None:
        while True:
            await self.fire_due()
            # Waking on the half second meets midnight on the dot.
            await asyncio.sleep(_POLL_SECONDS - self._ledger.clock() % _POLL_SECONDS)

    async def fire_due(self) -> None:
        ledger = self._ledger
        replies = await ledger.link.run(
            (shard, ("ZCOUNT", keys.timers, 0, ledger.now_ms()))
            for shard, keys in enumerate(ledger.keys)
        )
        shards = [shard for shard in range(SHARDS) if replies[shard]]
        random.shuffle(shards)  # workers then seldom fire the same timers
        # Under a backlog each turn waits for a batch of reports, so shards with few share a turn.
        while shards:
            group, most = [shards.pop()], self._size_of_turn()
            while shards and sum(replies[at] for at in (*group, shards[-1])) <= most:
                group.append(shards.pop())
            while await self._fire_some(group, most) >= most:
                most = self._size_of_turn()

    async def _fire_some(self, shards: list[int], most: int) -> int:
        ledger, now_ms = self._ledger, self._ledger.now_ms()
        query = (0, now_ms, "WITHSCORES", "LIMIT", 0, most)
        replies = await ledger.link.run(
            (shard, ("ZRANGEBYSCORE", ledger.keys[shard].timers, *query)) for shard in shards
        )
        due = [each for reply in replies for each in reply]
        for account_id in await revisit(ledger, [member.decode() for member in due[::2]]):
            shard, later_ms = shard_of(account_id), now_ms + _RETRY_UNREADABLE_MS
            key = ledger.keys[shard].timers
            await ledger.link.run([(shard, ("ZADD", key, later_ms, account_id))])
        now = ledger.clock()
        for due_ms in due[1::2]:
            self._lateness.observe(now - float(due_ms) / 1000)
        return len(due) // 2


async def revisit(ledger: Ledger, account_ids: Iterable[str]) -> list[str]:
    """Brings accounts up to the clock and the catalogue. Returns those that cannot be read."""
    unreadable: list[str] = []
    pending, contention, afresh = list(account_ids), ledger.contention(), False
    while pending:
        async with ledger.turn(), contention.next_round():
            lost, failures = await _revisit_once(ledger, pending, afresh)
        if afresh:  # a failure on a copy proves nothing
            for account_id, cause in failures.items():
                _log.error("account %r cannot be brought up to date: %s", account_id, cause)
            unreadable += failures
        pending, afresh = lost if afresh else [*lost, *failures], True
        if lost:
            await contention.lose(map(shard_of, lost))
    return unreadable


async def _revisit_once(
    ledger: Ledger, account_ids: list[str], afresh: bool
) -> tuple[list[str], dict[str, str]]:
    """Returns those that another worker has changed meanwhile, and each failure's cause."""
    await ledger.directory.editions.catch_up()
    records, now_ms = await ledger.load(account_ids, afresh), ledger.now_ms()
    changes: list[Change] = []
    failures: dict[str, str] = {}

    def write(account_id: str, part: ShardCommit) -> None:
        try:
            changes.append(_bring_up_to_date(ledger, account_id, records[account_id], part, now_ms))
        except Exception as error:  # one damaged account must not stop the rest
            failures[account_id] = refusal_for(error, account_id, "rated").message

    await ledger.commit_accounts(records, write)
    return [change.account_id for change in changes if not change.committed], failures


def _bring_up_to_date(
    ledger: Ledger, account_id: str, records: Records, part: ShardCommit, now_ms: int
) -> Change:
    catalog, effects = ledger.catalog, Effects()
    stored = StoredAccount(account_id, records, catalog, WHOLE, "")
    if stored.account is not None:
        reconsider(stored.account, catalog.calendar, now_ms, effects)
    written = stored.changes(part.stamp, now_ms, catalog.calendar.day_of(now_ms), ledger.usage_days)
    writer = AccountWriter(part, stored, written)
    writer.set_timer(catalog, even_if_unchanged=True)
    writer.send(ledger.outbox, catalog, effects.messages, [])
    return writer.change
