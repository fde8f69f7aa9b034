"""The pipeline's Prometheus metrics. They are counted once a batch. No label is a subscriber."""

import collections
import functools
from collections.abc import Iterable

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from enforcer.catalog.speed import BLOCKED, FULL
from enforcer.pipeline.tally import CommitTally, JobTally
from enforcer.rating.refusal import Refusal

SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)


class Metrics:
    def __init__(self) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._reports = self.counter("reports", "Usage reports by final outcome", "outcome")
        self._refusals = self.counter("report_refusals", "Rejected reports by cause", "cause")
        self.foreign_reports = self.counter(
            "foreign_reports", "Rejected reports that `unknown_subscribers` has only counted"
        )
        self._bytes = self.counter(
            "rated_bytes", "Bytes by where they went", "offer", "destination"
        )
        self._bytes_of = functools.cache(self._bytes.labels)
        self._decisions = self.counter("decisions", "Decisions committed", "tier")
        self._notices = self.counter("notices", "Notices committed", "kind")
        self._conflicts = self.counter("commit_conflicts", "Accounts that had to be rated again")
        self.commands = self.counter("commands", "Commands by outcome", "type", "outcome")
        self._batch_size = self.histogram(
            "batch_size", "Jobs in a batch", (1, 10, 100, 300, 1000, 3000, 10_000, 30_000)
        )
        self._commit_seconds = self.histogram("commit_seconds", "Time to rate and commit", SECONDS)
        # A series that first appears with its first count hides that count from `rate`.
        text = "From taking a report until an output has its decision, sampled"
        self.decision_seconds = self.histogram(
            "report_to_decision_seconds", text, SECONDS, "output"
        )
        for outcome in ("accepted", "ignored", "rejected"):
            self._reports.labels(outcome)
        for cause in ("invalid", "unknown_subscriber", "unreadable_record"):
            self._refusals.labels(cause)
        self._accepted = self._reports.labels("accepted")
        for speed in (FULL, BLOCKED):
            self._decisions.labels(speed.tier())
        for kind in ("throttled", "blocked", "alert", "pack_added", "roaming_80", "roaming_100"):
            self._notices.labels(kind)

    def counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"enforcer_{name}", text, labels, registry=self.registry)

    def histogram(
        self, name: str, text: str, buckets: tuple[float, ...], *labels: str
    ) -> Histogram:
        return Histogram(f"enforcer_{name}", text, labels, buckets=buckets, registry=self.registry)

    def count_refusals(self, refusals: Iterable[Refusal]) -> None:
        for cause, count in collections.Counter(each.error for each in refusals).items():
            self._reports.labels("rejected").inc(count)
            self._refusals.labels(cause).inc(count)

    def count_jobs(self, tally: JobTally, batch_size: int) -> None:
        self._batch_size.observe(batch_size)
        self._accepted.inc(tally.accepted)
        if tally.ignored:
            self._reports.labels("ignored").inc(tally.ignored)
        for destination, total in tally.charges.items():
            self._bytes_of(destination.offer, destination.name).inc(total.size_bytes)
        if tally.refused:
            self.count_refusals(job.refusal for job in tally.refused if job.report and job.refusal)

    def count_commit(self, tally: CommitTally, seconds: float) -> None:
        self._commit_seconds.observe(seconds)
        if tally.conflicts:
            self._conflicts.inc(tally.conflicts)
        for tier, count in tally.decisions.items():
            self._decisions.labels(tier).inc(count)
        for kind, count in tally.notices.items():
            self._notices.labels(kind).inc(count)
