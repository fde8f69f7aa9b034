"""What the application holds for its routes, with the types that Litestar's State lacks."""

from litestar.datastructures import State

from enforcer.pipeline.ledger import Ledger
from enforcer.service.worker import Worker
from enforcer.web.bodies import BodyAllowance


def worker_of(state: State) -> Worker:
    worker: Worker = state.worker
    return worker


def ledger_of(state: State) -> Ledger:
    return worker_of(state).ledger


def allowance_of(state: State) -> BodyAllowance:
    allowance: BodyAllowance = state.allowance
    return allowance
