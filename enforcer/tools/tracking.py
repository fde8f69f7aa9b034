"""A replay that keeps how long each SIM was throttled, and what was surcharged, by plan.

A SIM is throttled while it has any limited speed. Time and money go to the plan that the account
had at that moment, and only what falls within the file counts.
"""

from collections import Counter
from dataclasses import dataclass, field

from enforcer.catalog.model import Catalog
from enforcer.rating.commands import Command
from enforcer.rating.events import Decision, Report
from enforcer.rating.periods import advance
from enforcer.rating.roaming import surcharge_due
from enforcer.rating.state import Account
from enforcer.tools.replaying import RecordingReplay

_REFUSALS_KEPT = 10


@dataclass(slots=True)
class Throttling:
    """One number's story, from the first time that it was limited."""

    account: str
    plan: str
    first_ms: int
    total_ms: int = 0
    speeds_bps: list[int] = field(default_factory=list)  # each limit that it met, in order
    since_ms: int | None = None  # set while it is limited
    present_plan: str = ""


class Tracker(RecordingReplay):
    def __init__(self, catalog: Catalog) -> None:
        super().__init__(catalog)
        self.throttlings: dict[str, Throttling] = {}
        self.throttled_ms_by_plan: Counter[str] = Counter()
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
        self._note_decisions()

    def _rate(self, report: Report) -> None:
        account, _ = self._member(report.subscriber)
        advance(account, self.catalog.calendar, self.clock_ms, self._effects)
        periods = [each for each in (account.period, account.previous) if each]
        dues = [surcharge_due(period) for period in periods]
        super()._rate(report)
        for period, due in zip(periods, dues, strict=True):
            self.surcharge_by_plan[period.terms.plan.name] += surcharge_due(period) - due
        self._note_decisions()

    def _apply(self, command: Command) -> None:
        try:
            super()._apply(command)
        finally:
            self._note_decisions()
        if account := self.accounts.get(getattr(command, "account", "")):
            self._note_account(account)

    def _adopt(self, account: Account) -> None:
        # A later start's snapshot would undo what this catalogue has done differently.
        if account.id not in self.accounts:
            super()._adopt(account)
            self._effects.messages.clear()  # they may be from before the file
            self._note_account(account)

    def _note_decisions(self) -> None:
        for message in self._effects.messages:
            if isinstance(message, Decision):
                self._note_speed(message.subscriber, message.speed_bps, message.time_ms)
        self._effects.messages.clear()

    def _note_account(self, account: Account) -> None:
        self.plans_seen.add(account.period.terms.plan.name)
        for sim in account.sims:
            self._note_speed(sim.number, sim.speed_bps(), self.clock_ms)

    def _note_speed(self, number: str, speed_bps: int, time_ms: int) -> None:
        throttling = self.throttlings.get(number)
        if throttling:
            self._end_spell(throttling, time_ms)
        if not speed_bps:
            return
        account = self._holders[number]
        plan = account.period.terms.plan.name
        if throttling is None:
            throttling = self.throttlings[number] = Throttling(account.id, plan, time_ms)
        throttling.since_ms, throttling.present_plan = time_ms, plan
        if speed_bps not in throttling.speeds_bps:
            throttling.speeds_bps.append(speed_bps)

    def _end_spell(self, throttling: Throttling, time_ms: int) -> None:
        if throttling.since_ms is not None:
            throttling.total_ms += time_ms - throttling.since_ms
            self.throttled_ms_by_plan[throttling.present_plan] += time_ms - throttling.since_ms
            throttling.since_ms = None
