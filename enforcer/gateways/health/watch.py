"""One gateway's last quarter of an hour. A problem is logged with its cure, once a minute."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from enforcer.gateways.health.findings import (
    OUT_OF_PLAN,
    PUSHES,
    RATED_BYTES,
    REQUESTS,
    UNKNOWN_SUBSCRIBER,
    Finding,
)
from enforcer.wire.gateways import GatewayView, Problem, Sample
from enforcer.wire.values import time_text

MINUTES = 15

_QUIET_SECONDS = 60
_RECEIVED, _PUSHED = "received ", "pushed "
_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Seen:
    finding: Finding
    time: float = 0
    example: str = ""
    advice: str = ""
    quiet_until: float = 0


class Watch:
    def __init__(self, protocol: str, name: str, setup: str, clock: Callable[[], float]) -> None:
        self.protocol = protocol
        self.name = name
        self.setup = setup
        self.is_connected: Callable[[], bool] | None = None
        self.totals: Counter[str] = Counter()  # since the worker started
        self._clock = clock
        self._lately: Counter[str] = Counter()
        self._minutes: deque[tuple[int, Counter[str]]] = deque()
        self._seen: dict[str, _Seen] = {}
        self._latest: tuple[float, Callable[[], tuple[str, str]]] | None = None

    def received(self, kind: str, count: int, sample: Callable[[], tuple[str, str]]) -> None:
        """`sample` says what the latest request held and how it was read, if anyone asks."""
        self.count(_RECEIVED + kind, count)
        self.count(REQUESTS, count)
        self._latest = self._clock(), sample

    def passed_on(self) -> None:
        """For a relay's request that counts for the gateway behind it."""
        self.count(_RECEIVED + "passed on for listed gateways", 1)

    def pushed(self, outcome: str) -> None:
        self.count(_PUSHED + outcome, 1)
        self.count(PUSHES, 1)

    def count(self, what: str, count: int) -> None:
        self._this_minute()[what] += count
        self._lately[what] += count
        self.totals[what] += count

    def note(
        self, finding: Finding, example: str, advice: str, count: int = 1, cause: str = ""
    ) -> None:
        """To be called after the counts that it is weighed against. Each `cause` is shown apart."""
        key = f"{finding.name} {cause}" if cause else finding.name
        self.count(key, count)
        if cause:
            self.totals[finding.name] += count
        seen = self._seen.get(key) or self._seen.setdefault(key, _Seen(finding))
        seen.time, seen.example, seen.advice = self._clock(), example, advice
        now = time.monotonic()
        if now >= seen.quiet_until and finding.is_problem(self._lately[key], self._lately):
            seen.quiet_until = now + _QUIET_SECONDS
            where = f"{self.protocol} gateway {self.name}"
            _log.warning("%s: %s: %s. %s", where, finding.title, example, advice)

    def _this_minute(self) -> Counter[str]:
        minute, minutes = int(time.monotonic() // 60), self._minutes
        if not minutes or minutes[-1][0] != minute:
            minutes.append((minute, Counter()))
            while minutes[0][0] < minute - MINUTES:
                self._lately -= minutes.popleft()[1]
        return minutes[-1][1]

    def drop_samples(self) -> None:
        """They may name a number that has been erased."""
        self._latest = None
        for seen in self._seen.values():
            seen.example = "the example was dropped at an erasure"

    def is_idle(self) -> bool:
        self._this_minute()
        return not any(self._lately.values())

    def problems(self) -> list[Problem]:
        self._this_minute()
        return [
            Problem(it.finding.name, it.finding.title, count, _text(it.time), it.example, it.advice)
            for key, it in self._seen.items()
            if it.finding.is_problem(count := self._lately[key], self._lately)
        ]

    def view(self) -> GatewayView:
        problems, latest = self.problems(), self._latest
        return GatewayView(
            protocol=self.protocol,
            name=self.name,
            setup=self.setup,
            connected=self.is_connected() if self.is_connected else None,
            received=self._counts_of(_RECEIVED),
            pushed=self._counts_of(_PUSHED),
            rated_bytes=self._lately[RATED_BYTES],
            out_of_plan_bytes=self._lately[OUT_OF_PLAN.name],
            unknown_subscribers=self._lately[UNKNOWN_SUBSCRIBER.name],
            latest=Sample(_text(latest[0]), *latest[1]()) if latest else None,
            problems=problems,
        )

    def _counts_of(self, prefix: str) -> dict[str, int]:
        counts = self._lately.items()
        return {key.removeprefix(prefix): n for key, n in counts if n and key.startswith(prefix)}


def _text(seconds: float) -> str:
    return time_text(int(seconds) * 1000)
