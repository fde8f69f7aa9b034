"""The engine with its accounts in memory, and the times in a file for a clock."""

import heapq
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from enforcer.catalog.model import Catalog
from enforcer.rating.applying import apply_command
from enforcer.rating.commands import (
    Command,
    EraseSubscriber,
    SimCommand,
    frees_names,
    names_joining,
    replaces_aliases,
)
from enforcer.rating.context import Context
from enforcer.rating.events import Effects, Report
from enforcer.rating.membership import erased
from enforcer.rating.periods import advance, timer_ms
from enforcer.rating.refusal import Refusal, still_a_member, unknown_subscriber
from enforcer.rating.state import Account, Sim
from enforcer.rating.usage import rate_report
from enforcer.wire.commands import read_command
from enforcer.wire.documents import read_document
from enforcer.wire.messages import message_json
from enforcer.wire.reports import read_report
from enforcer.wire.values import read_subscriber, read_time_ms
from enforcer.wire.views import status_view

Json = dict[str, Any]


class Replay:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.clock_ms = 0
        self.accounts: dict[str, Account] = {}
        self.lines = 0
        self.refusals = 0
        self.too_old_bytes = 0
        self._holders: dict[str, Account] = {}  # by number or alias
        self._parked: dict[str, Sim] = {}
        self._closed_ids: dict[str, bytes] = {}
        self._timers: list[tuple[int, str]] = []
        self._timers_ms: dict[str, int] = {}
        self._effects = Effects()

    def run(self, lines: Iterable[str]) -> Iterator[Json]:
        """The output for JSON Lines. Blank lines are passed over but keep their numbers."""
        for number, line in enumerate(lines, 1):
            # Files that were joined end to end keep their byte-order marks.
            if text := line.strip().lstrip("\ufeff"):
                yield from self.feed(text, number)

    def feed(self, line: str | Json, number: int = 0) -> list[Json]:
        """The output for one line, given as text or as its JSON object."""
        self.lines += 1
        try:
            answer = self._handle(read_document(line) if isinstance(line, str) else line)
        except Refusal as refusal:
            self.refusals += 1
            error, message = refusal.error, refusal.message
            answer = {"type": "rejected", "line": number, "error": error, "message": message}
        effects, self._effects = self._effects, Effects()
        for charge in effects.charges:
            if charge.destination.name == "too_old":
                self.too_old_bytes += charge.size_bytes
        output = [message_json(message, self.catalog) for message in effects.messages]
        return output if answer is None else [*output, answer]

    def status(self, number: str) -> Json:
        account, sim = self._member(number)
        advance(account, self.catalog.calendar, self.clock_ms, self._effects)
        status: Json = msgspec.to_builtins(status_view(account, sim, self.catalog))
        return status

    def _handle(self, item: object) -> Json | None:
        if not isinstance(item, dict):
            raise Refusal("invalid", "a line is a JSON object")
        self._move_clock(read_time_ms(item.get("time")))
        kind = item.get("type")
        if kind == "status":
            return self.status(read_subscriber(item.get("subscriber"), self.catalog))
        if kind in (None, "", "usage"):
            self._rate(read_report(item, self.catalog))
        else:
            self._apply(read_command(item, self.catalog))
        return None

    def _move_clock(self, time_ms: int) -> None:
        self.clock_ms = max(self.clock_ms, time_ms)
        calendar = self.catalog.calendar
        while self._timers and self._timers[0][0] <= self.clock_ms:
            due_ms, account_id = heapq.heappop(self._timers)
            if self._timers_ms.get(account_id) == due_ms:
                del self._timers_ms[account_id]
            if account := self.accounts.get(account_id):
                advance(account, calendar, due_ms, self._effects)
                self._set_timer(account)

    def _set_timer(self, account: Account) -> None:
        due_ms = timer_ms(account, self.catalog.calendar)
        if due_ms and self._timers_ms.get(account.id) != due_ms:
            self._timers_ms[account.id] = due_ms
            heapq.heappush(self._timers, (due_ms, account.id))

    def _member(self, number: str) -> tuple[Account, Sim]:
        account = self._holders.get(number)
        sim = account.find(number) if account else None
        if account is None or sim is None:
            raise unknown_subscriber(number)
        return account, sim

    def _rate(self, report: Report) -> None:
        account, sim = self._member(report.subscriber)
        rate_report(account, sim, report, self.catalog, self.clock_ms, self._effects)
        self._set_timer(account)

    def _erase(self, number: str) -> None:
        if number in self._holders:
            raise still_a_member(number)
        if (parked := self._parked.pop(number, None)) and parked.decision:
            self._parked[number] = erased(number, parked.decision.version)

    def _apply(self, command: Command) -> None:
        if isinstance(command, EraseSubscriber):
            return self._erase(command.subscriber)
        if isinstance(command, SimCommand):
            before = self._holders.get(command.subscriber)
        else:
            before = self.accounts.get(command.account)
        names = []
        if before and (frees_names(command) or replaces_aliases(command)):
            names = [name for sim in before.sims for name in (sim.number, *sim.aliases)]
        context = Context(
            self.catalog,
            self.clock_ms,
            self._holders,
            self._parked,
            self._effects,
            self._closed_ids,
        )
        account, applied = apply_command(before, command, context)
        if not applied:
            return
        for name in names:
            if account is None or account.find(name) is None:
                del self._holders[name]
        self._parked.update({sim.number: sim for sim in context.departed})
        if account is None:
            assert before is not None
            del self.accounts[before.id]
            return
        self.accounts[account.id] = account
        for name in names_joining(command):
            self._holders[name] = account
            self._parked.pop(name, None)
        self._set_timer(account)
