"""Empties one output's outbox.

After sending a decision it reads the current one, sends that too if it differs, and only then
clears its entry. Whoever sends last has therefore sent the current decision or has left an entry.
"""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Collection, Sequence
from typing import Protocol

from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import Decision
from enforcer.store.outbox import Letter, NoticeText

_MOST_WAITING = 200_000  # the sweep finds what does not fit
_MOST_IN_ROUND = 2000
_SWEEP_SECONDS = 1.0
_ABANDONED_AFTER_US = 2_000_000
_SWEEP_IN_SHARD = 50
_log = logging.getLogger(__name__)


class Output(Protocol):
    name: str
    takes_notices: bool

    async def send(self, messages: Sequence[Decision | NoticeText]) -> None:
        """Returns once they cannot be lost, or raises an EnforcerError. It may get repeats."""


class Dispatcher:
    def __init__(self, ledger: Ledger, output: Output) -> None:
        self.output = output
        self._ledger = ledger
        self._waiting: deque[Letter] = deque()
        self._posted = asyncio.Event()
        self._idle = asyncio.Event()
        self._idle.set()
        ledger.outbox.decision_outputs.append(output.name)
        if output.takes_notices:
            ledger.outbox.notice_outputs.append(output.name)

    def _take(self, letters: list[Letter]) -> None:
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.extend(letter for letter in letters if letter.output == self.output.name)
            self._idle.clear()
            self._posted.set()

    async def run(self) -> None:
        """Raises when Redis or the output is away. What was in hand is left to the sweep."""
        if self._take not in self._ledger.letter_listeners:
            self._ledger.letter_listeners.append(self._take)
        sweep_at = 0.0
        while True:
            if self._waiting:
                count = min(len(self._waiting), _MOST_IN_ROUND)
                await self._deliver([self._waiting.popleft() for _ in range(count)])
            if time.monotonic() >= sweep_at and not await self._sweep():
                sweep_at = time.monotonic() + _SWEEP_SECONDS
            if not self._waiting:
                self._idle.set()
                self._posted.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(max(0.0, sweep_at - time.monotonic())):
                        await self._posted.wait()

    async def drained(self) -> None:
        await self._idle.wait()

    async def _sweep(self) -> bool:
        """Sends what a crash or a failure left behind. Returns whether there was any."""
        before_us = time.time_ns() // 1000 - _ABANDONED_AFTER_US
        if self._waiting:
            before_us = min(before_us, self._waiting[0].posted_us - 1)
        letters = await self._ledger.outbox.older_than(self.output.name, before_us, _SWEEP_IN_SHARD)
        if letters:
            await self._deliver(letters)
        return bool(letters)

    async def _deliver(self, letters: list[Letter]) -> None:
        unknown = {letter.subscriber for letter in letters if letter.content is None}
        current = await current_decisions(self._ledger, unknown)
        contents = [letter.content or current.pop(letter.subscriber, None) for letter in letters]
        messages = [content for content in contents if content is not None]
        while messages:
            await self.output.send(messages)
            sent = {
                each.subscriber: each.version for each in messages if isinstance(each, Decision)
            }
            current = await current_decisions(self._ledger, sent)
            messages = [each for each in current.values() if each.version > sent[each.subscriber]]
        await self._ledger.outbox.clear(letters)


async def current_decisions(ledger: Ledger, numbers: Collection[str]) -> dict[str, Decision]:
    decisions = {}
    for number, place in (await ledger.directory.locate(numbers, ledger.catalog)).items():
        sim = place.sim or place.parked
        if place.trouble:
            _log.error("%s", place.trouble.message)
        elif sim and sim.decision:
            decisions[number] = sim.decision
    return decisions
