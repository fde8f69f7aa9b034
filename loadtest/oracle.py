"""What the service must end up with, by the engine of `enforcer replay`.

Later commits call this class in this build through `--against`, so its methods keep their form.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import msgspec

from enforcer.catalog.model import Catalog
from enforcer.errors import EnforcerError
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance
from enforcer.rating.state import Account
from enforcer.replay import Replay
from enforcer.wire.views import period_view
from loadtest.population import Json

_COMPARED = ("buckets", "caps", "free", "throttled", "out_of_plan", "surcharged", "surcharge_due")


class WrongResult(EnforcerError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the run has no result, because it differs from the replay: {what}")


class Oracle:
    def __init__(self, catalog: Catalog) -> None:
        self._replay = Replay(catalog)
        self.decisions: dict[str, int] = defaultdict(int)  # how many each number has had

    def move_clock(self, now: float) -> None:
        self._count(self._replay.feed({"type": "status", "time": int(now)}))

    def command(self, commands: Iterable[Json], now: float) -> None:
        for command in commands:
            self._count(self._replay.feed({**command, "time": int(now)}))

    def rate(self, reports: list[Json]) -> dict[tuple[str, int], int]:
        """For each decision, as its number and its place among theirs: the report behind it."""
        causes = {}
        for index, report in enumerate(reports):
            for decision in self._count(self._replay.feed(report)):
                causes[decision] = index
        return causes

    def _count(self, outputs: list[Json]) -> list[tuple[str, int]]:
        decisions = []
        for output in outputs:
            if output["type"] == "decision":
                number = output["subscriber"]
                decisions.append((number, self.decisions[number]))
                self.decisions[number] += 1
        return decisions

    def check_totals(self, usage: Iterable[Json]) -> None:
        """Takes the lines of `/v1/usage`, with other people's accounts and earlier runs' too."""
        replay = self._replay
        unseen = dict(replay.accounts)
        for line in usage:
            if not line.get("closed") and (account := unseen.pop(line["account"], None)):
                advance(account, replay.catalog.calendar, replay.clock_ms, Effects())
                expected = msgspec.to_builtins(period_view(account, account.period))
                key = next((key for key in _COMPARED if line[key] != expected[key]), None)
                if key and not self.excuses(account, line, expected):
                    raise WrongResult(f"{account.id} has {key} {line[key]}, not {expected[key]}")
        if unseen:
            raise WrongResult(f"{len(unseen)} accounts are missing")

    def excuses(self, account: Account, line: Json, expected: Json) -> bool:
        """Whether totals that differ may still be right. With reports in order, they never are."""
        return False

    def check_decisions(self, retained: Mapping[str, str]) -> None:
        for account in self._replay.accounts.values():
            for sim in account.sims:
                tier, expected = retained.get(sim.number, "unthrottled"), sim.speed().tier()
                if tier != expected:
                    raise WrongResult(f"{sim.number} is retained as {tier}, not {expected}")
