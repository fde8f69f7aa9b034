"""What one request does to its account. There is no I/O here: the ledger commits the result.

The request's number is noted in the same commit as its usage, so a repeat charges nothing. A
repeat is answered from the session as it now is. That answer takes the place of no push, since a
gateway that has failed over keeps the first of its answers and discards the others.

Only a committed account can block. In shadow mode, and in an answer that leaves without Redis, a
blocked SIM is granted as any other and its speed is left to the gateway.
"""

from dataclasses import dataclass, field

from enforcer.catalog.speed import FULL, Speed
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.edges import has_missed_edge, revalidation_delay_ms
from enforcer.gateways.diameter.grants import Holding, Pool
from enforcer.gateways.diameter.metering import follow, meter, move_streams
from enforcer.gateways.diameter.requests import (
    INITIAL,
    MOST_CREDITS,
    TERMINATION,
    UPDATE,
    Request,
)
from enforcer.gateways.diameter.sessions import SESSIONS, DiameterSession, Grant, make_room
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.sessions.model import ENDED, LIVE, PRESUMED_GONE, decision_version
from enforcer.pipeline.jobs import Scope
from enforcer.rating.headroom import speed_holds_until_ms

_LATEST_COPY_US = 300_000_000
# A gateway runs on while its report is under way, which dwarfs a small grant.
_GRANTS_IN_REPORT, _OVERRUN_BYTES = 4, 16 * 1024 * 1024


@dataclass(slots=True)
class Outcome:
    session: DiameterSession
    speed: Speed | None = None  # None leaves it to the gateway
    edge_ms: int = 0  # at which grants end; zero without an account
    now_ms: int = 0
    number: str = ""
    account_id: str = ""
    installs_rule: bool = False
    removes_rule: bool = False
    final_key: str | None = None  # of the credit whose grant is the last
    revalidation_delay_ms: int = 0
    is_repeat: bool = False
    must_index: bool = False
    former_peer: str = ""
    recalled: list[Holding] = field(default_factory=list)
    must_wait: bool = False
    has_wrong_rates: bool = False  # from an answer that left before the commit
    over_grant: tuple[int, int] | None = None  # the bytes reported, and those granted
    over_limit: tuple[int, int, int, Speed] | None = None  # bytes up and down, their ms, the limit

    @property
    def is_blocked(self) -> bool:
        return self.speed is not None and self.speed.is_blocked


def new_session(request: Request, outside: DiameterSession | None = None) -> DiameterSession:
    """`outside` is the session as it was seen while its SIM was in no account."""
    session = DiameterSession(request.key)
    session.application, session.via = request.application, request.peer
    session.origin_host, session.origin_realm = request.origin_host, request.origin_realm
    session.origin_state, session.began_ms = request.origin_state, request.arrived_us // 1000
    session.name = request.names[0] if request.names else ""
    session.renew(request.arrived_us)
    session.opening_id = request.opening_id if request.stage == INITIAL else 0
    if outside is not None:
        session.name, session.began_ms = outside.name, outside.began_ms
        _catch_up(session, outside)
    return session


def _catch_up(session: DiameterSession, outside: DiameterSession) -> None:
    """What was answered outside any account is not charged if it comes again."""
    session.heard_us, session.indexed_ms = outside.heard_us, 0
    session.rat, session.plmn, session.apn = outside.rat, outside.plmn, outside.apn
    session.up_bps, session.down_bps = outside.up_bps, outside.down_bps
    session.last_up_limit_bps = outside.last_up_limit_bps
    session.last_down_limit_bps = outside.last_down_limit_bps
    session.bearer_qos = outside.bearer_qos
    if outside.may_hold_rule:
        session.take_rule(outside.rule)
    if outside.highest_number > session.highest_number:
        session.take_numbers_up_to(outside.highest_number)
    if outside.state == ENDED:
        session.state = ENDED


def seen_outside(request: Request, earlier: DiameterSession | None) -> DiameterSession:
    """The session of a SIM that is in no account."""
    session = new_session(request, earlier)
    if request.number is None or request.number > session.highest_number:
        follow(request, session, FULL)
        session.take_numbers_up_to(-1 if request.number is None else request.number)
    session.heard_us = request.arrived_us
    if request.stage == TERMINATION:
        session.state = ENDED
    return session


def serve(
    scope: Scope,
    request: Request,
    settings: DiameterSettings,
    shadow: bool,
    may_open: bool,
    outside: DiameterSession | None,
) -> Outcome | None:
    """None if the SIM has no such session, and it may not be opened. Raises UnreadableSession."""
    account, sim = scope.account, scope.sim
    session = SESSIONS.find(sim, request.key)
    if not may_open and (session is None or _is_doubtful(scope, session, request)):
        return None
    if session is None or _is_reused(session, request):
        session = _open(scope, request, outside)
    elif outside is not None and outside.heard_us > session.heard_us:
        _catch_up(session, outside)
        move_streams(scope, session)
        if session.state == ENDED:
            session.release(scope)
    session.counts_usage = session.counts_usage or request.counts_usage
    outcome = Outcome(session, None, 0, scope.now_ms, sim.number, account.id)
    outcome.revalidation_delay_ms = revalidation_delay_ms(scope, session, settings)
    outcome.is_repeat = request.number is not None and not session.take_number(request.number)
    if _proves_life(request, outcome):
        session.renew(request.arrived_us)
        session.indexed_ms = 0
        for stream in session.streams(sim):
            stream.closed = False
    if not outcome.is_repeat:
        _apply(scope, request, outcome)
    outcome.edge_ms = speed_holds_until_ms(account, scope.catalog.calendar)  # usage may move it
    speed = session.speed(account, sim)
    if not (shadow or (speed.is_blocked and request.is_answered)):
        outcome.speed = speed
    if request.application == codes.GY:
        _note_refusals(request, outcome)
    if request.counts_usage and session.state == LIVE:
        _grant(scope, request, settings, shadow, outcome)
    if not shadow:
        _tell(scope, request, outcome)
    _note_contact(scope, request, outcome)
    SESSIONS.keep(sim, session)
    return outcome


def _is_doubtful(scope: Scope, session: DiameterSession, request: Request) -> bool:
    """Whether the index may know better: of another session with this id, or of later requests."""
    names_another = request.names and session.name and session.name not in request.names
    has_rejoined = session.heard_us < 1000 * scope.sim.joined_ms
    return bool(names_another) or has_rejoined or _has_restarted(session, request)


def _has_restarted(session: DiameterSession, request: Request) -> bool:
    states = request.origin_state, session.origin_state
    return all(states) and states[0] != states[1]


def _is_reused(session: DiameterSession, request: Request) -> bool:
    """Session-Ids should be unique for ever, but some gateways start over when they restart."""
    if request.stage != INITIAL:
        return False
    is_long_over = session.state != LIVE and request.arrived_us - session.heard_us > _LATEST_COPY_US
    # A copy has the first request's identifier, or is marked as one.
    is_no_copy = session.highest_number > 0 and request.opening_id not in (0, session.opening_id)
    return (
        (is_no_copy and session.opening_id > 0) or is_long_over or _has_restarted(session, request)
    )


def _open(scope: Scope, request: Request, outside: DiameterSession | None) -> DiameterSession:
    make_room(scope.sim, request.application, request.arrived_us)
    session = new_session(request, outside)
    session.number = scope.sim.number
    was_forgotten = any(stream.session == request.session_id for stream in scope.sim.streams)
    if (
        was_forgotten
        and outside is None
        and request.stage != INITIAL
        and request.number is not None
    ):
        # This may be a repeat, and doubt goes to the subscriber.
        session.take_numbers_up_to(request.number)
        session.state = ENDED if request.stage == TERMINATION else LIVE
    return session


def _proves_life(request: Request, outcome: Outcome) -> bool:
    """No update is numbered above its session's termination, but format 1 ended one on 5002."""
    session = outcome.session
    if session.state == PRESUMED_GONE:
        return request.stage != TERMINATION
    is_news = not outcome.is_repeat and request.number == session.highest_number
    return session.state == ENDED and request.stage == UPDATE and is_news


def _apply(scope: Scope, request: Request, outcome: Outcome) -> None:
    session = outcome.session
    if request.counts_usage:
        _judge_usage(scope, request, outcome)
    is_newest = request.number in (None, session.highest_number)
    moved = meter(scope, request, session, is_newest, outcome.revalidation_delay_ms)
    if request.stage == TERMINATION:
        session.state = ENDED
        session.release(scope)
    # Only the first answer after an edge asks for a report. If each did, a gateway with nothing
    # to report would send requests without end.
    missed_edge = has_missed_edge(scope, session)
    for credit in request.credits:
        if credit.ends_grant:
            session.grants.pop(credit.key, None)
        elif request.application == codes.GX and (moved or request.revalidates or missed_edge):
            session.report_asked_number = request.number or 0


def _judge_usage(scope: Scope, request: Request, outcome: Outcome) -> None:
    """Only a limit that has held for all of a grant is judged, or a block since its refusal."""
    session, speed = outcome.session, scope.sim.speed()
    limit_version = session.limit_version(scope.account, scope.sim)
    for credit in request.credits:
        if not credit.ends_grant:
            continue
        if (grant := session.grants.get(credit.key)) is not None:
            if credit.up + credit.down > _GRANTS_IN_REPORT * grant.size_bytes + _OVERRUN_BYTES:
                outcome.over_grant = credit.up + credit.down, grant.size_bytes
            since_ms, has_held = grant.granted_ms, limit_version == grant.limit_version
        elif credit.key in session.refused_ms:
            since_ms, has_held = session.refused_ms[credit.key], speed.is_blocked
        else:
            continue
        span_ms = max(0, request.arrived_us // 1000 - since_ms)
        if limit_version == 0 or not has_held:
            session.watch_afresh(0)
        elif session.exceeds_limit(speed, credit.up, credit.down, span_ms):
            outcome.over_limit = credit.up, credit.down, span_ms, speed


def _note_refusals(request: Request, outcome: Outcome) -> None:
    session = outcome.session
    for credit in request.credits:
        session.refused_ms.pop(credit.key, None)
        if outcome.is_blocked:
            session.grants.pop(credit.key, None)  # a repeat may find one
            if len(session.refused_ms) < MOST_CREDITS:
                session.refused_ms[credit.key] = request.arrived_us // 1000


def _grant(
    scope: Scope, request: Request, settings: DiameterSettings, shadow: bool, outcome: Outcome
) -> None:
    session = outcome.session
    is_refused = outcome.is_blocked and request.application == codes.GY
    wanted = [credit for credit in request.credits if credit.wants_grant and not is_refused]
    new = {
        credit.key: Grant(credit.service, settings.min_grant_bytes)
        for credit in wanted
        if credit.key not in session.grants
    }
    session.grants |= new
    pool = Pool(scope.account, settings, (scope.sim, session))
    for grant in new.values():
        pool.enlarge(grant)
        grant.granted_ms = request.arrived_us // 1000
        if outcome.speed is not None:
            grant.limit_version = session.limit_version(scope.account, scope.sim)
    may_be_final = request.gateway.final_unit_indication and not (shadow or request.is_answered)
    for credit in wanted:
        grant = session.grants[credit.key]
        grant.ends_ms = outcome.edge_ms
        if may_be_final and request.application == codes.GY and pool.is_final(grant):
            outcome.final_key = credit.key
    outcome.recalled = [] if shadow else pool.recall(scope.now_ms)
    if outcome.recalled:
        grants = [session.grants[credit.key] for credit in wanted]
        outcome.must_wait = pool.must_wait_for(outcome.recalled, grants)
    if len(session.grants) > MOST_CREDITS:
        asked = {credit.key for credit in wanted}
        for key in [key for key in session.grants if key not in asked]:
            if len(session.grants) > MOST_CREDITS:
                del session.grants[key]


def _tell(scope: Scope, request: Request, outcome: Outcome) -> None:
    """The answer carries the speed, unless it has already left with the one last known."""
    session = outcome.session
    given = request.answered_speed if request.is_answered else outcome.speed
    held_rule = session.may_hold_rule
    if request.application == codes.GX:
        _set_rule(request, outcome)
    may_be_copy = outcome.is_repeat or (request.number is None and session.heard_us > 0)
    if given is not None and may_be_copy and session.is_due(scope.account, scope.sim):
        session.is_in_doubt = True
        session.note_limits(given)
    elif given is not None and _reaches_every_credit(session, given):
        session.note_told(decision_version(scope.sim), given)
        outcome.has_wrong_rates = request.is_answered and (
            request.answered_rates != (session.up_bps, session.down_bps)
        )
    if request.is_answered:  # from a copy, which may not have known of the rule
        session.may_hold_rule = held_rule
    if session.is_due(scope.account, scope.sim):
        scope.remind(SESSIONS.protocol)


def _set_rule(request: Request, outcome: Outcome) -> None:
    session = outcome.session
    if outcome.is_blocked:
        # A gateway that lacks the rule says so in a request, and would say so again without end.
        has_failed = request.reports_on_rules and session.may_hold_rule
        session.take_rule(request.gateway.blocked_rule or "")
        outcome.installs_rule = session.may_hold_rule and not has_failed
    elif outcome.speed is not None:
        if session.may_hold_rule:
            session.rule_removed_number = request.number or 0
        outcome.removes_rule = request.number == session.rule_removed_number


def _reaches_every_credit(session: DiameterSession, speed: Speed) -> bool:
    """A Gy answer blocks or frees only the rating groups that asked. A RAR fetches the others."""
    if session.application != codes.GY:
        return True
    return not (session.grants if speed.is_blocked else session.refused_ms)


def _note_contact(scope: Scope, request: Request, outcome: Outcome) -> None:
    session = outcome.session
    if session.via != request.peer:
        outcome.former_peer, session.via = session.via, request.peer
    session.origin_host, session.origin_realm = request.origin_host, request.origin_realm
    session.origin_state = request.origin_state or session.origin_state
    session.heard_us = max(session.heard_us, request.arrived_us)
    # The index is written after the commit, so a repeat may follow a crash between the two.
    is_due = session.is_index_stale(scope.now_ms)
    if is_due or outcome.is_repeat or request.number is None or request.stage == TERMINATION:
        outcome.must_index, session.indexed_ms = True, scope.now_ms
