"""Sums for the metrics, taken once for each batch."""

from enforcer.catalog.terms import Destination
from enforcer.pipeline.jobs import Job
from enforcer.rating.events import Charge, Decision, Notice
from enforcer.store.commit import Commit
from enforcer.store.outbox import OutboxEntry


class CommitTally:
    def __init__(self) -> None:
        self.conflicts = 0
        self.decisions: dict[str, int] = {}  # by tier
        self.notices: dict[str, int] = {}  # by kind
        self.posted: list[OutboxEntry] = []

    def add(self, commit: Commit) -> None:
        self.conflicts += len(commit.shards_lost)
        for part in commit.parts:
            for change in part.changes:
                if change.committed:
                    self.posted += change.posted
                    for message in change.messages:
                        self._count(message)

    def _count(self, message: Decision | Notice) -> None:
        if isinstance(message, Decision):
            tier = message.speed.tier()
            self.decisions[tier] = self.decisions.get(tier, 0) + 1
        else:
            self.notices[message.kind] = self.notices.get(message.kind, 0) + 1


class JobTally:
    """Counts the reports and bytes of the jobs that are done."""

    def __init__(self, jobs: list[Job]) -> None:
        self.accepted = 0
        self.ignored = 0
        self.charges: dict[Destination, Charge] = {}  # each destination's sum
        self.done: list[Job] = []
        self.refused: list[Job] = []
        for job in jobs:
            if not job.done:
                continue
            self.done.append(job)
            if job.refusal is not None:
                self.refused.append(job)
                continue
            if job.report is not None:
                self._count(job.accepted)
            if job.scope is not None:
                for _, accepted in job.scope.reports:
                    self._count(accepted)
            if job.destination is not None and job.rated_bytes:
                self._add(job.destination, job.rated_bytes)
            elif job.charges is not None:
                for charge in job.charges:
                    self._add(charge.destination, charge.size_bytes)

    def _count(self, accepted: bool) -> None:
        if accepted:
            self.accepted += 1
        else:
            self.ignored += 1

    def _add(self, destination: Destination, size_bytes: int) -> None:
        total = self.charges.get(destination)
        if total is None:
            self.charges[destination] = Charge(destination, size_bytes)
        else:
            total.size_bytes += size_bytes


def unfinished(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if not job.done]


def refused(jobs: list[Job]) -> list[Job]:
    return [job for job in jobs if job.refusal is not None]
