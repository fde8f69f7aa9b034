"""One batch of Starts, Interims and Stops, as jobs for the ledger."""

from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.reporting import (
    INDEX,
    NOT_ENFORCED,
    UNINDEX,
    UNREADABLE,
    account_for,
)
from enforcer.gateways.radius.requests import INTERIM, START, STOP, Request
from enforcer.gateways.radius.sessions import stream_name
from enforcer.pipeline.jobs import Job, Scope

SessionKey = tuple[str, str]


class _Action:
    """Not a closure, which would cost more for each packet."""

    def __init__(self, request: Request) -> None:
        self._request = request

    def __call__(self, scope: Scope) -> int:
        return account_for(self._request, scope)


def nameless(requests: list[Request]) -> list[SessionKey]:
    """The sessions whose SIM must be looked up. A Start cannot lean on an earlier session."""
    return [
        (request.sender, request.session_id)
        for request in requests
        if not request.name and STOP <= request.status <= INTERIM
    ]


def fill_in_names(requests: list[Request], names: dict[SessionKey, str]) -> None:
    """`names` is from the index, and an earlier packet of this batch knows better."""
    for request in requests:
        key = request.sender, request.session_id
        if request.name or request.status == START:
            names[key] = request.name
        else:
            request.name = names.get(key, "")


class Batch:
    def __init__(self, requests: list[Request]) -> None:
        self.requests = [request for request in requests if request.status <= INTERIM]
        self.jobs = [Job(r.name, r.dialect.name, None, _Action(r)) for r in self.requests]

    def refused(self) -> list[tuple[Job, str]]:
        """Those that may belong to a session of a ported SIM, each with its stream's name."""
        return [
            (job, stream_name(request.sender, request.session_id))
            for request, job in zip(self.requests, self.jobs, strict=True)
            if job.refusal is not None and request.status != START
        ]

    def index_changes(self) -> dict[SessionKey, str | None]:
        changes: dict[SessionKey, str | None] = {}
        for at, request in enumerate(self.requests):
            job = self.jobs[at]
            found = _found(job)
            if found & INDEX:
                changes[request.sender, request.session_id] = request.name
            elif found & UNINDEX or (job.refusal is not None and request.status != INTERIM):
                # An unknown subscriber's Start takes the id over from any earlier session too.
                changes[request.sender, request.session_id] = None
        return changes

    def count(self, metrics: RadiusMetrics, shadow: bool) -> None:
        """Also withholds the answer to a request that could not be rated for a fault of ours."""
        for at, request in enumerate(self.requests):
            job, gateway = self.jobs[at], request.dialect.name
            found, refusal = _found(job), job.refusal
            if refusal is not None:
                metrics.count_refusal(refusal)
            if found & UNREADABLE or (refusal is not None and refusal.error == "unreadable_record"):
                detail = f"the stored record of {request.name!r} cannot be read"
                metrics.drop(gateway, "unreadable_record", request.sender, detail)
                request.answered = request.answered or not may_answer_early(request)
            elif refusal is not None:
                metrics.unknown.labels(gateway).inc()
                metrics.warn(gateway, "unknown", f"no SIM is called {request.name!r}")
            elif found & NOT_ENFORCED and not shadow:
                metrics.not_enforced.labels(gateway).inc()
                message = f"session {request.session_id!r} of {request.name!r} is over its limit"
                metrics.warn(gateway, "not_enforced", message)


def may_answer_early(request: Request) -> bool:
    """A later report makes up for a Start or an Interim, but nothing follows a Stop."""
    return request.dialect.answers_without_redis and request.status in (START, INTERIM)


def _found(job: Job) -> int:
    return job.result if job.refusal is None and isinstance(job.result, int) else 0
