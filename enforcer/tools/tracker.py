"""A replay that keeps how long each SIM was throttled, what it bought and what was surcharged.

A SIM is throttled while it is blocked, or limited in either direction. Time, packs and money go to
the plan that the account had at that moment, and only what falls within the file counts.
"""

from collections import Counter
from dataclasses import dataclass, field

from enforcer.catalog.model import Catalog
from enforcer.catalog.speed import FULL, Speed
from enforcer.rating.commands import Command
from enforcer.rating.events import Decision, Notice, Report
from enforcer.rating.periods import advance
from enforcer.rating.roaming import surcharge_due
from enforcer.rating.state import Account
from enforcer.tools.replaying import RecordingReplay

_REFUSALS_KEPT = 10


@dataclass(slots=True)
class Throttling:
    """How long one number has been limited, and to which speeds."""

    account: str
    plan: str
    first_ms: int
    total_ms: int = 0
    ms_by_speed: Counter[Speed] = field(default_factory=Counter)  # in the order that it met them
    since_ms: int | None = None  # set while it is limited
    present_plan: str = ""
    present_speed: Speed = FULL


@dataclass(slots=True)
class Purchases:
    """The automatic packs that one number's traffic bought."""

    account: str
    plan: str
    count: int = 0


class Tracker(RecordingReplay):
    def __init__(self, catalog: Catalog) -> None:
        super().__init__(catalog)
        self.throttlings: dict[str, Throttling] = {}
        self.throttled_ms_by_plan: Counter[str] = Counter()
        self.blocked_ms_by_plan: Counter[str] = Counter()
        self.purchases: dict[str, Purchases] = {}
        self.purchases_by_plan: Counter[str] = Counter()
        self.surcharge_by_plan: Counter[str] = Counter()
        self.plans_seen: set[str] = set()
        self.first_refusals: list[tuple[int, str]] = []  # each with its line

    def take(self, line: str | dict[str, object], number: int) -> None:
        for output in self.feed(line, number):
            if output["type"] == "rejected" and len(self.first_refusals) < _REFUSALS_KEPT:
                self.first_refusals.append((number, output["message"]))

    def finish(self, end_ms: int) -> None:
        self._move_clock(end_ms)
        for throttling in self.throttlings.values():
            self._end_spell(throttling, self.clock_ms)

    def _move_clock(self, time_ms: int) -> None:
        super()._move_clock(time_ms)
        self._note_messages()

    def _rate(self, report: Report) -> None:
        account, _ = self._member(report.subscriber)
        advance(account, self.catalog.calendar, self.clock_ms, self._effects)
        periods = [each for each in (account.period, account.previous) if each]
        dues = [surcharge_due(period) for period in periods]
        super()._rate(report)
        for period, due in zip(periods, dues, strict=True):
            self.surcharge_by_plan[period.terms.plan.name] += surcharge_due(period) - due
        self._note_messages()

    def _apply(self, command: Command) -> None:
        try:
            super()._apply(command)
        finally:
            self._note_messages()
        if account := self.accounts.get(getattr(command, "account", "")):
            self._note_account(account)

    def _adopt(self, account: Account) -> None:
        # A later start's snapshot would undo what this catalogue has done differently.
        if account.id not in self.accounts:
            super()._adopt(account)
            self._effects.messages.clear()  # they may be from before the file
            self._note_account(account)

    def _note_messages(self) -> None:
        for message in self._effects.messages:
            if isinstance(message, Decision):
                self._note_speed(message.subscriber, message.speed, message.time_ms)
            elif message.kind == "pack_added" and message.subscriber == message.reporter:
                self._note_purchase(message)  # the main SIM is told of it too
        self._effects.messages.clear()

    def _note_purchase(self, notice: Notice) -> None:
        number, plan = notice.subscriber, notice.plan.name
        purchases = self.purchases.setdefault(number, Purchases(self._holders[number].id, plan))
        purchases.count += notice.count
        self.purchases_by_plan[plan] += notice.count

    def _note_account(self, account: Account) -> None:
        self.plans_seen.add(account.period.terms.plan.name)
        for sim in account.sims:
            self._note_speed(sim.number, sim.speed(), self.clock_ms)

    def _note_speed(self, number: str, speed: Speed, time_ms: int) -> None:
        throttling = self.throttlings.get(number)
        if throttling:
            self._end_spell(throttling, time_ms)
        if speed.is_full:
            return
        account = self._holders[number]
        plan = account.period.terms.plan.name
        if throttling is None:
            throttling = self.throttlings[number] = Throttling(account.id, plan, time_ms)
        throttling.since_ms, throttling.present_plan = time_ms, plan
        throttling.present_speed = speed

    def _end_spell(self, throttling: Throttling, time_ms: int) -> None:
        if throttling.since_ms is not None:
            spell_ms = time_ms - throttling.since_ms
            throttling.total_ms += spell_ms
            throttling.ms_by_speed[throttling.present_speed] += spell_ms
            self.throttled_ms_by_plan[throttling.present_plan] += spell_ms
            if throttling.present_speed.is_blocked:
                self.blocked_ms_by_plan[throttling.present_plan] += spell_ms
            throttling.since_ms = None
