"""Times one decision of each commit, from taking its report until the output has it."""

import time
from collections.abc import Sequence
from contextvars import ContextVar

from prometheus_client import Histogram

from enforcer.pipeline.dispatcher import Output
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.metrics import SECONDS
from enforcer.rating.events import Decision
from enforcer.store.outbox import Letter, NoticeText

_MOST_TIMED = 1000
# Letters are announced in the task that handed the reports in. Commands and timers have none.
_handed_in_at: ContextVar[float | None] = ContextVar("handed_in_at", default=None)


class TimedLedger(Ledger):
    async def run(self, jobs: list[Job]) -> list[Job]:
        token = _handed_in_at.set(time.monotonic() if jobs and jobs[0].gateway else None)
        try:
            return await super().run(jobs)
        finally:
            _handed_in_at.reset(token)


def time_decisions(ledger: Ledger, outputs: Sequence[Output]) -> None:
    text = "From taking a report until an output has its decision, sampled"
    seconds = ledger.metrics.histogram("report_to_decision_seconds", text, SECONDS, "output")
    for output in outputs:
        stopwatch = _Stopwatch(output, seconds.labels(output.name))
        ledger.letter_listeners.append(stopwatch.start_timing)
        # In place, because a wrapper would hide from the dispatcher what else the output can do.
        output.send = stopwatch.send  # type: ignore[method-assign]


class _Stopwatch:
    def __init__(self, output: Output, seconds: Histogram) -> None:
        self._send = output.send
        self._seconds = seconds
        self._started: dict[tuple[str, int], float] = {}  # by subscriber and version

    def start_timing(self, letters: list[Letter]) -> None:
        if (started := _handed_in_at.get()) is None:
            return
        contents = (letter.content for letter in letters)
        if decision := next((each for each in contents if isinstance(each, Decision)), None):
            self._started[decision.subscriber, decision.version] = started
        if len(self._started) > _MOST_TIMED:  # another worker may have sent it
            del self._started[next(iter(self._started))]

    async def send(self, messages: Sequence[Decision | NoticeText]) -> None:
        await self._send(messages)
        for message in messages:
            if not self._started:
                break
            if isinstance(message, Decision) and (
                started := self._started.pop((message.subscriber, message.version), None)
            ):
                self._seconds.observe(time.monotonic() - started)
