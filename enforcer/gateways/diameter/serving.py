"""What one request does to its account. There is no I/O here: the ledger commits the result.

The request's number is noted in the same commit as its usage, so a repeat charges nothing. A
repeat is answered from the session as it now is.
"""

from dataclasses import dataclass, field

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.grants import Holding, Pool
from enforcer.gateways.diameter.metering import end_session, meter
from enforcer.gateways.diameter.requests import INITIAL, MOST_CREDITS, TERMINATION, Request
from enforcer.gateways.diameter.sessions import (
    Grant,
    Session,
    decision_version,
    find_session,
    keep_session,
    make_room,
    speed_for,
)
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.pipeline.jobs import Scope

_LATEST_COPY_MS = 300_000
_INDEX_AGAIN_MS = 7 * 86_400_000


@dataclass(slots=True)
class Outcome:
    session: Session
    speed_bps: int | None = None  # None leaves the speed to the gateway
    period_end_ms: int = 0  # zero without an account
    now_ms: int = 0
    number: str = ""
    account_id: str = ""
    is_repeat: bool = False
    wants_report: bool = False
    must_index: bool = False
    former_peer: str = ""
    recalled: list[Holding] = field(default_factory=list)
    must_wait: bool = False


def new_session(request: Request) -> Session:
    return Session(
        request.application,
        request.peer,
        request.origin_host,
        request.origin_realm,
        request.origin_state,
    )


def serve(
    scope: Scope, request: Request, settings: DiameterSettings, shadow: bool, may_open: bool
) -> Outcome | None:
    """None if the SIM has no such session, and it may not be opened."""
    account, sim, key = scope.account, scope.sim, request.key
    session = find_session(sim, key)
    if session is None and not may_open:
        return None
    if session is None or _is_reused(session, request, scope.now_ms):
        session = _open(scope, request)
    period_end_ms = scope.catalog.calendar.midnight_ms(account.period.end_day)
    outcome = Outcome(session, None, period_end_ms, scope.now_ms, sim.number, account.id)
    outcome.is_repeat = request.number is not None and not session.take_number(request.number)
    if not outcome.is_repeat:
        _apply(scope, request, outcome)
    if request.counts_usage and not session.ended:
        _grant(scope, request, settings, shadow, outcome)
    if not shadow:
        outcome.speed_bps = speed_for(account, sim, session)
        session.told_version = decision_version(sim)
    _note_contact(scope, request, outcome)
    keep_session(sim, key, session)
    return outcome


def _is_reused(session: Session, request: Request, now_ms: int) -> bool:
    """Session-Ids should be unique for ever, but some gateways start over when they restart."""
    if request.stage != INITIAL:
        return False
    if request.origin_state > session.origin_state > 0:
        return True
    return session.ended and now_ms - session.heard_ms > _LATEST_COPY_MS


def _open(scope: Scope, request: Request) -> Session:
    make_room(scope.sim, request.application, scope.now_ms)
    session = new_session(request)
    was_forgotten = any(stream.session == request.session_id for stream in scope.sim.streams)
    if was_forgotten and request.stage != INITIAL and request.number is not None:
        # This may be a repeat, and doubt goes to the subscriber.
        session.take_numbers_up_to(request.number)
        session.ended = request.stage == TERMINATION
    return session


def _apply(scope: Scope, request: Request, outcome: Outcome) -> None:
    session = outcome.session
    if request.stage == INITIAL:
        session.up_bps, session.down_bps = request.up_bps, request.down_bps
    is_newest = request.number in (None, session.highest_number)
    moved = meter(scope, request, session, is_newest)
    if request.stage == TERMINATION:
        end_session(scope, request.session_id, session)
    for credit in request.credits:
        if credit.ends_grant:
            session.grants.pop(credit.key, None)
        elif moved and request.application == codes.GX:
            outcome.wants_report = True


def _grant(
    scope: Scope, request: Request, settings: DiameterSettings, shadow: bool, outcome: Outcome
) -> None:
    session = outcome.session
    wanted = [credit for credit in request.credits if credit.wants_grant]
    new = {
        credit.key: Grant(credit.service, settings.min_grant_bytes)
        for credit in wanted
        if credit.key not in session.grants
    }
    session.grants |= new
    pool = Pool(scope.account, settings, (scope.sim, request.key, session))
    for grant in new.values():
        pool.enlarge(grant)
    outcome.recalled = [] if shadow else pool.recall(scope.now_ms)
    if outcome.recalled:
        grants = [session.grants[credit.key] for credit in wanted]
        outcome.must_wait = pool.must_wait_for(outcome.recalled, grants)
    if len(session.grants) > MOST_CREDITS:
        asked = {credit.key for credit in wanted}
        for key in [key for key in session.grants if key not in asked]:
            if len(session.grants) > MOST_CREDITS:
                del session.grants[key]


def _note_contact(scope: Scope, request: Request, outcome: Outcome) -> None:
    session = outcome.session
    if session.peer != request.peer:
        outcome.former_peer, session.peer = session.peer, request.peer
    session.origin_host, session.origin_realm = request.origin_host, request.origin_realm
    session.heard_ms = scope.now_ms
    # The index is written after the commit, so a repeat may follow a crash between the two.
    is_due = scope.now_ms - session.indexed_ms > _INDEX_AGAIN_MS
    if is_due or outcome.is_repeat or request.number is None or request.stage == TERMINATION:
        outcome.must_index, session.indexed_ms = True, scope.now_ms
