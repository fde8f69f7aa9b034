"""Does the jobs that no permit covers, with as much of their accounts as they need.

What is taken in hand stays decoded until the last job of its shard, and is then written once.
"""

import time
from typing import Final

from enforcer.catalog.model import Catalog
from enforcer.pipeline.jobs import Job, Scope
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance, is_behind
from enforcer.rating.refusal import Refusal, unknown_subscriber
from enforcer.rating.state import Account, Sim
from enforcer.rating.usage import PoolNeeded, distrust_future_stamp, rate_report
from enforcer.store.cache import Cache, Entry
from enforcer.store.commit import Change, ShardCommit
from enforcer.store.effects import AccountWriter
from enforcer.store.outbox import Outbox
from enforcer.store.records import refusal_for
from enforcer.store.stored_account import SIM, WHOLE, StoredAccount

_ACCOUNT_SECONDS: Final = 0.02


class _InHand:
    """An account, and the jobs that have run on it."""

    def __init__(self, stored: StoredAccount, account: Account) -> None:
        self.stored = stored
        self.account = account
        self.effects = Effects()
        self.jobs: list[Job] = []
        self.seconds = 0.0
        self.sims: dict[str, Sim] = {}  # by number and alias
        for sim in account.sims:
            self.add(sim)

    def add(self, sim: Sim) -> None:
        self.sims[sim.number] = sim
        for alias in sim.aliases:
            self.sims[alias] = sim


class FullRules:
    def __init__(
        self,
        looked_up: set[Job],
        cache: Cache,
        outbox: Outbox,
        catalog: Catalog,
        now_ms: int,
        usage_days: int,
    ) -> None:
        self.written: list[tuple[Job, Change]] = []
        self._looked_up = looked_up
        self._cache = cache
        self._outbox = outbox
        self._catalog = catalog
        self._now_ms = now_ms
        self._usage_days = usage_days
        self._today = catalog.calendar.day_of(now_ms)
        # For the shard in hand, by account.
        self._in_hand: dict[str, _InHand] = {}
        self._waiting: set[str] = set()
        self._in_doubt: dict[str, int] = {}  # of those, each with the reach that failed

    def must_take(self, entry: Entry) -> bool:
        """Whether going by its permit would put the SIM's next job out of its order."""
        if len(self._waiting) > 0 and entry.account_id in self._waiting:
            return True
        held = self._in_hand.get(entry.account_id) if len(self._in_hand) > 0 else None
        return held is not None and (held.stored.reach == WHOLE or entry.field in held.sims)

    def take(self, job: Job, entry: Entry) -> None:
        """Runs it, refuses it, or leaves it for the next round."""
        account_id = entry.account_id
        job.reach = max(job.reach, SIM)
        if account_id in self._waiting:
            if account_id in self._in_doubt:  # or each in turn would cost another round
                job.is_in_doubt, job.reach = True, max(job.reach, self._in_doubt[account_id])
            return
        try:
            if self._try(job, entry):
                return
        except PoolNeeded:
            pass
        except Exception as error:  # one account must never stop the rest
            if (held := self._in_hand.pop(account_id, None)) is not None and held.jobs:
                self._waiting.add(account_id)  # its earlier jobs go round again
            return self._fail(job, account_id, error)
        held = self._in_hand.pop(account_id, None)
        for each in [job] if held is None else [*held.jobs, job]:
            self._widen(each)
            if each.entry is not None:
                self.take(each, each.entry)

    def _widen(self, job: Job) -> None:
        if job.reach < WHOLE:
            job.reach = WHOLE
            self._looked_up.discard(job)  # what it needs now may be old copies

    def _try(self, job: Job, entry: Entry) -> bool:
        """Returns False if it turns out to need the whole account."""
        account_id = entry.account_id
        held = self._in_hand.get(account_id)
        if held is not None and held.stored.reach == WHOLE:
            self._widen(job)
        elif held is not None and job.reach == WHOLE:
            return False
        elif held is None or entry.field not in held.sims:
            held = self._take_in_hand(job, entry, held)
            if held is None:
                self._waiting.add(account_id)
                return True
        is_whole, sim = held.stored.reach == WHOLE, held.sims.get(job.name)
        if not is_whole and is_behind(held.account, self._today, self._now_ms):
            return False
        if sim is None and not is_whole and entry.field != job.name:
            return False  # the alias may have gone to another of its SIMs
        if sim is None:
            self._turn_down(job, unknown_subscriber(job.name))
            return True
        started = time.monotonic()
        self._run(job, held, sim)
        held.seconds += time.monotonic() - started
        if held.seconds > _ACCOUNT_SECONDS:
            self._waiting.add(account_id)
        return True

    def _take_in_hand(self, job: Job, entry: Entry, held: _InHand | None) -> _InHand | None:
        """None if the cache lacks some of the records."""
        records = self._cache.records_for(entry.account_id, entry.field, job.reach)
        if records is None:
            return None
        if held is None:
            stored = StoredAccount(entry.account_id, records, self._catalog, job.reach, entry.field)
            if stored.account is None:
                raise unknown_subscriber(job.name)
            held = self._in_hand[stored.id] = _InHand(stored, stored.account)
        elif (sim := held.stored.add_sim(entry.field, records, self._catalog)) is not None:
            held.add(sim)
        return held

    def _run(self, job: Job, held: _InHand, sim: Sim) -> None:
        account, report, effects = held.account, job.report, held.effects
        catalog, now_ms = self._catalog, self._now_ms
        effects.charges = []
        if report is not None:
            distrust_future_stamp(report, now_ms)
            try:
                job.accepted = rate_report(account, sim, report, catalog, now_ms, effects)
            except Refusal as refusal:
                return self._turn_down(job, refusal.bare())
        if job.action is not None:
            advance(account, catalog.calendar, now_ms, effects)
            job.scope = Scope(account, sim, catalog, now_ms, effects, held.stored.reach)
            job.result = job.action(job.scope)
        job.note_charges(effects.charges)
        held.jobs.append(job)

    def write(self, part: ShardCommit) -> None:
        """Ends a shard."""
        if len(self._in_hand) + len(self._waiting) == 0:
            return
        for held in self._in_hand.values():
            if held.jobs:
                self._write(held, part)
        self._in_hand.clear()
        self._waiting.clear()
        self._in_doubt.clear()

    def _write(self, held: _InHand, part: ShardCommit) -> None:
        stored, cache = held.stored, self._cache
        try:
            changes = stored.changes(part.stamp, self._now_ms, self._today, self._usage_days)
        except Exception as error:
            for job in held.jobs:
                self._fail(job, stored.id, error)
            return
        writer = AccountWriter(part, stored, changes)
        writer.set_timer(self._catalog)
        if held.effects.messages:
            writer.send(self._outbox, self._catalog, held.effects.messages, [])
        for job in held.jobs:
            self.written.append((job, writer.change))
            if job.scope is not None:
                for output in job.scope.reminders:
                    writer.post(self._outbox, output, job.scope.sim.number, None)
        if stored.reach == WHOLE:  # an alias leads to its SIM only by way of the whole account
            for sim in held.account.sims:
                for alias in sim.aliases:
                    cache.by_name[alias] = cache.entry(sim.number, stored.id)

    def _fail(self, job: Job, account_id: str, error: Exception) -> None:
        refusal = refusal_for(error, account_id, "rated")
        if refusal.error == "unreadable_record":  # or else its SIM has just moved
            self._widen(job)
        self._turn_down(job, refusal)

    def _turn_down(self, job: Job, refusal: Refusal) -> None:
        """Only what Redis has just said is final. A cached answer sends the job round again."""
        self._cache.by_name.forget(job.name)
        entry, job.entry, job.scope = job.entry, None, None
        if job in self._looked_up:
            job.refusal, job.done = refusal, True
        elif entry is not None:
            job.is_in_doubt = True
            self._waiting.add(entry.account_id)
            self._in_doubt[entry.account_id] = job.reach
