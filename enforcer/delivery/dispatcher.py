"""Empties one output's outbox, so that the last decision sent for a number is its current one.

- A worker sends a decision only just after it has put its own entry for it in the outbox.
- It then reads the current decision, sends that too if it differs, and only then clears the entry.
- A number that has been erased has none, so what an output retains for it is cleared.
- Entries that linger are swept up by any worker. Their owner may only be paused, and may yet send
  a stale decision and die. So the number is sent once more, when that can no longer happen.
"""

import asyncio
import logging
import random
import time
from collections import defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol, cast

from enforcer.delivery.audit import Audit, Retaining
from enforcer.delivery.backlog import OutboxBacklog
from enforcer.delivery.reissuing import compare_with_redis
from enforcer.delivery.retrying import keep_trying
from enforcer.errors import EnforcerError
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import Decision
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.keys import shard_of
from enforcer.store.outbox import Clearing, NoticeText, OutboxEntry
from enforcer.store.sim_records import has_decision
from enforcer.waiting import wait_at_most

_MOST_WAITING = 200_000  # the sweep finds what does not fit
_MOST_IN_ROUND = 2000
_SWEEP_SECONDS = 1.0
_ABANDONED_AFTER_US = 2_000_000
_HOLD_LASTS_US = 7_000_000
# A hold, and then the 15 to 20 seconds after which a broker drops a silent connection.
_REPEAT_AFTER_US = 30_000_000
_SWEEP_IN_KEY = 50
_log = logging.getLogger(__name__)

Message = Decision | NoticeText | Clearing


class Output(Protocol):
    name: str
    takes_notices: bool

    async def send(self, messages: Sequence[Message]) -> None:
        """Returns once they cannot be lost, or raises an EnforcerError. It may get repeats."""


class SomeRefused(EnforcerError):
    """The output has taken all the messages but these."""

    def __init__(self, cause: str, messages: Sequence[Message]) -> None:
        super().__init__(cause)
        self.messages = messages


class Dispatcher:
    def __init__(self, ledger: Ledger, output: Output) -> None:
        self.output = output
        self._ledger = ledger
        self._backlog = OutboxBacklog(ledger)
        self._audit: Audit | None = None
        if hasattr(output, "retained"):
            self._audit = Audit(ledger, cast("Retaining", output), self._send_now)
        self._seconds = ledger.metrics.decision_seconds.labels(output.name)
        self._waiting: deque[OutboxEntry] = deque()
        self._swept_to: dict[str, int] = {}
        self._sweep_round = 1
        self._posted = asyncio.Event()
        self._idle = asyncio.Event()
        self._idle.set()
        ledger.outbox.decision_outputs.append(output.name)
        if output.takes_notices:
            ledger.outbox.notice_outputs.append(output.name)

    def _take(self, entries: list[OutboxEntry]) -> None:
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.extend(entry for entry in entries if entry.output == self.output.name)
            self._idle.clear()
            self._posted.set()

    async def run(self) -> None:
        """Works until it is cancelled. Entries that a failure interrupts are left to the sweep."""
        self._ledger.outbox_listeners.append(self._take)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_trying(f"sending to {self.output.name}", self._dispatch))
                if self._audit:
                    tasks.create_task(keep_trying("checking retained decisions", self._audit.run))
        finally:
            self._ledger.outbox_listeners.remove(self._take)

    async def drained(self) -> None:
        await self._idle.wait()

    async def _dispatch(self) -> None:
        sweep_at = 0.0
        self._swept_to.clear()
        # A broker may hang up on a message that it refuses. So after a failure the sweep begins
        # small and in a new order, and the other messages get past.
        self._sweep_round = 1
        while True:
            if self._waiting:
                count = min(len(self._waiting), _MOST_IN_ROUND)
                entries = [self._waiting.popleft() for _ in range(count)]
                await self._deliver(entries, held_us=entries[0].posted_us)
            if time.monotonic() >= sweep_at and not await self._sweep():
                sweep_at = time.monotonic() + _SWEEP_SECONDS
            if not self._waiting:
                self._idle.set()
                self._posted.clear()
                await wait_at_most(self._posted, max(0.0, sweep_at - time.monotonic()))

    async def _sweep(self) -> bool:
        """Sends some of what a crash or a failure left behind. Returns whether there is more."""
        until_us = self._ledger.outbox.now_us() - _ABANDONED_AFTER_US
        if self._waiting:
            until_us = min(until_us, self._waiting[0].posted_us - 1)
        entries = await self._backlog.page(
            self.output.name, until_us, _SWEEP_IN_KEY, self._swept_to
        )
        if self._audit and (numbers := {it.subscriber for it in entries if it.content is None}):
            await self._audit.before_overwriting(numbers)
        if self._sweep_round == 1:
            salt = random.random()
            entries.sort(key=lambda it: hash((salt, _kind(it.subscriber, it.content))))
        while entries:
            await self._deliver(entries[: self._sweep_round], held_us=0)
            del entries[: self._sweep_round]
            self._sweep_round = min(2 * self._sweep_round, _MOST_IN_ROUND)
        return bool(self._swept_to)

    async def _send_now(self, decisions: Mapping[str, Decision | None]) -> None:
        """For the audit. None stands for the number's current decision."""
        entry, name = self._ledger.outbox.entry, self.output.name
        if entries := [entry(name, shard_of(it), it, decisions[it]) for it in decisions]:
            await self._deliver(entries, held_us=0)

    async def _deliver(self, entries: list[OutboxEntry], held_us: int) -> None:
        outbox = self._ledger.outbox
        unknown = {entry.subscriber for entry in entries if entry.content is None}
        current = await self._current(unknown)
        contents = [entry.content or current.pop(entry.subscriber, None) for entry in entries]
        messages = [content for content in contents if content is not None]
        holds: list[OutboxEntry] = []
        refused: set[tuple[str, bool]] = set()
        while messages:
            while outbox.now_us() - held_us > _HOLD_LASTS_US:
                held_us = outbox.now_us()
                holds += await self._backlog.hold(entries)
            try:
                await self.output.send(messages)
            except SomeRefused as error:
                _log.error("%s; trying again", error)
                refused.update(_kind(each.subscriber, each) for each in error.messages)
            self._time_samples(entries)
            messages = await self._corrections(messages, entries)

        done = [it for it in entries + holds if _kind(it.subscriber, it.content) not in refused]
        if self._audit:
            self._audit.losses.note_sending()
        if self._audit and (numbers := {it.subscriber for it in done if outbox.is_anothers(it)}):
            try:
                await self._backlog.post_for_anyone(self.output.name, numbers, _REPEAT_AFTER_US)
            except StoreUnavailable:  # perhaps it is full, and clearing the others makes room
                done = [entry for entry in done if not outbox.is_anothers(entry)]
        await self._backlog.clear(done)

    async def _current(self, numbers: Collection[str]) -> dict[str, Message]:
        found = await _decisions_or_none(self._ledger, numbers)
        return {n: it or Clearing(n) for n, it in found.items() if it or self._audit}

    def _time_samples(self, sent: list[OutboxEntry]) -> None:
        for entry in sent:
            if entry.taken_at:
                self._seconds.observe(time.monotonic() - entry.taken_at)
                entry.taken_at = 0

    async def _corrections(
        self, messages: list[Message], entries: list[OutboxEntry]
    ) -> list[Message]:
        sent = {each.subscriber: each for each in messages if isinstance(each, Decision)}
        await self._leave_out_current(sent, entries)
        cleared = [each.subscriber for each in messages if isinstance(each, Clearing)]
        corrections: list[Message] = [*(await current_decisions(self._ledger, cleared)).values()]
        if sent:
            newer, erased, superseded = await compare_with_redis(self._ledger, sent.values())
            corrections += [*newer, *superseded.releases]
            corrections += map(Clearing, erased if self._audit else ())
        return corrections

    async def _leave_out_current(
        self, sent: dict[str, Decision], entries: list[OutboxEntry]
    ) -> None:
        """A short cut: nearly every SIM is still in the shard that committed its decision."""
        ledger, by_shard = self._ledger, defaultdict(list)
        for entry in entries:
            if entry.content is sent.get(entry.subscriber, entry):
                by_shard[entry.shard].append(entry.subscriber)
        replies = await ledger.link.run(
            (shard, ("HMGET", ledger.keys[shard].records, *numbers))
            for shard, numbers in by_shard.items()
        )
        edition = ledger.catalog.edition_in_force()
        for numbers, records in zip(by_shard.values(), replies, strict=True):
            for number, record in zip(numbers, records, strict=True):
                if record and number in sent and has_decision(record, sent[number], edition):
                    del sent[number]


def _kind(subscriber: str, content: Message | None) -> tuple[str, bool]:
    return subscriber, isinstance(content, NoticeText)


async def current_decisions(ledger: Ledger, numbers: Collection[str]) -> dict[str, Decision]:
    return {n: it for n, it in (await _decisions_or_none(ledger, numbers)).items() if it}


async def _decisions_or_none(
    ledger: Ledger, numbers: Collection[str]
) -> dict[str, Decision | None]:
    """Leaves out a number whose record cannot be read."""
    decisions = {}
    for number, place in (await ledger.directory.locate(numbers, ledger.catalog)).items():
        sim = place.sim or place.parked
        if place.trouble:
            _log.error("%s", place.trouble.message)
        else:
            decisions[number] = sim.decision if sim else None
    return decisions
