"""Starts, Interims and Stops as jobs for the ledger.

Most name a SIM that has their session, and need one commit. `placement` sees to the rest.
"""

from enforcer.gateways.radius.reporting import Receipt, account_for
from enforcer.gateways.radius.requests import INTERIM, START, Request
from enforcer.gateways.radius.sessions import RadiusSession
from enforcer.gateways.sessions.index import Holder, member_holder
from enforcer.gateways.sessions.model import Session
from enforcer.pipeline.jobs import Job, Scope
from enforcer.rating.refusal import unknown_subscriber
from enforcer.store.stored_account import OPEN_STREAMS


class _Action:
    """Not a closure, which would cost more for each packet."""

    def __init__(self, request: Request, is_placed: bool, outside: RadiusSession | None) -> None:
        self._request = request
        self._is_placed = is_placed
        self._outside = outside

    def __call__(self, scope: Scope) -> Receipt | None:
        return account_for(self._request, scope, self._is_placed, self._outside)


class Batch:
    def __init__(self, requests: list[Request]) -> None:
        self.requests = requests
        self.jobs = [_job(each, each.name, False, None) for each in requests]

    def send_to(self, at: int, name: str, outside: RadiusSession | None) -> Job:
        """Has the request rated for the SIM with this name, which need not have its session."""
        job = self.jobs[at] = _job(self.requests[at], name, True, outside)
        return job

    def unplaced(self) -> list[int]:
        return [at for at, job in enumerate(self.jobs) if is_unknown(job) or _lacks_session(job)]


def _job(request: Request, name: str, is_placed: bool, outside: RadiusSession | None) -> Job:
    job = Job(name, request.dialect.name, None, _Action(request, is_placed, outside))
    if request.status == INTERIM:
        job.reach = OPEN_STREAMS
    if not name:
        job.refusal, job.done = unknown_subscriber(name), True
    return job


def batches_of(requests: list[Request]) -> list[Batch]:
    """A Start waits for the next batch if it could overtake a request that needs `placement`."""
    batches = []
    batch: list[Request] = []
    names_by_id: dict[str, list[str]] = {}
    has_start = any(each.status == START for each in requests)
    for request in requests:
        if request.status > INTERIM or request.is_child:
            continue
        if request.status == START:
            names = names_by_id.get(request.session_id)
            if names is not None and (request.name in names or "" in names):
                batches.append(Batch(batch))
                batch, names_by_id = [], {}
        elif has_start:
            names_by_id.setdefault(request.session_id, []).append(request.name)
        batch.append(request)
    return [*batches, Batch(batch)] if batch else batches


def is_unknown(job: Job) -> bool:
    return job.refusal is not None and job.refusal.error == "unknown_subscriber"


def _lacks_session(job: Job) -> bool:
    return job.refusal is None and job.result is None


def is_unreadable(job: Job) -> bool:
    """Whether it was not rated because a stored record cannot be read."""
    receipt = receipt_of(job)
    return not is_unknown(job) and (receipt is None or receipt.session is None)


def receipt_of(job: Job) -> Receipt | None:
    return job.result if job.refusal is None and isinstance(job.result, Receipt) else None


def index_entries(jobs: list[Job]) -> list[tuple[Session, Holder]]:
    entries: list[tuple[Session, Holder]] = []
    for job in jobs:
        receipt, scope = receipt_of(job), job.scope
        if receipt and receipt.must_index and receipt.session and scope:
            holder = member_holder(receipt.session, scope.sim.number, scope.account.id)
            entries.append((receipt.session, holder))
    return entries


def count_by_status(requests: list[Request]) -> dict[tuple[str, int], tuple[int, Request]]:
    """For each gateway and status, how many there are, and the last of them."""
    counts: dict[tuple[str, int], tuple[int, Request]] = {}
    for request in requests:
        key = request.dialect.name, 0 if request.is_child else request.status
        counts[key] = (counts.pop(key)[0] + 1 if key in counts else 1), request
    return counts


def irregular(batch: Batch) -> list[tuple[Request, Job]]:
    """Those that were not rated, or have something to warn of."""
    found = []
    for at, request in enumerate(batch.requests):
        job = batch.jobs[at]
        receipt = receipt_of(job)
        if (
            receipt is None
            or receipt.session is None
            or receipt.exceeded is not None
            or receipt.ended_unused
            or receipt.gains.fell
            or receipt.gains.impossible_bytes
            or request.called_address
            or request.has_wrong_time
        ):
            found.append((request, job))
    return found


def may_answer_early(request: Request) -> bool:
    """A later report makes up for a Start or an Interim, but nothing follows a Stop."""
    return request.dialect.answers_without_redis and request.status in (START, INTERIM)
