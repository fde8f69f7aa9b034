"""Places a request whose SIM is not known by its name, or does not have its session.

- A user name that fits no alias is tried in any letter case.
- A session stays with its SIM when that is ported, or its alias goes to another SIM.
- A request without a name, and a Stop with an unknown one, go to the one session that fits best.
  If two fit alike, nobody is charged.
"""

from collections import defaultdict
from collections.abc import Iterator

from enforcer.gateways.radius.batches import Batch, index_entries, is_unknown, receipt_of
from enforcer.gateways.radius.dialect import key_of
from enforcer.gateways.radius.lifecycle import seen_outside
from enforcer.gateways.radius.packets import split
from enforcer.gateways.radius.requests import START, STOP, Request
from enforcer.gateways.radius.sessions import RadiusSession
from enforcer.gateways.radius.starts import follows_lost_start, has_restarted, is_copy_of_start
from enforcer.gateways.sessions.finder import MOST_SEARCHES, Finder, Found
from enforcer.gateways.sessions.index import Holder, outside_holder
from enforcer.gateways.sessions.model import LIVE, Session
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.streams import find_stream

Candidate = Found[RadiusSession]


async def place_the_rest(ledger: Ledger, finder: Finder[RadiusSession], batch: Batch) -> None:
    for places in _rounds(batch, batch.unplaced()):
        await _place(ledger, finder, batch, places, MOST_SEARCHES)


def _rounds(batch: Batch, places: list[int]) -> Iterator[list[int]]:
    """One that is found by its id waits until the index has the earlier requests with that id."""
    taken: list[int] = []
    names_by_id: dict[str, set[str]] = defaultdict(set)
    for at in places:
        request = batch.requests[at]
        by_id = not request.name or request.status == STOP
        if by_id and names_by_id[request.session_id] - {request.name}:
            yield taken
            taken, names_by_id = [], defaultdict(set)
        taken.append(at)
        names_by_id[request.session_id].add(request.name)
    if taken:
        yield taken


async def _place(
    ledger: Ledger, finder: Finder[RadiusSession], batch: Batch, places: list[int], searches: int
) -> None:
    gateways_by_id: dict[str, set[str]] = defaultdict(set)
    for request in (batch.requests[at] for at in places):
        gateways_by_id[request.session_id].update(request.nas.names_to_search(request.sender))
    candidates = await finder.find(gateways_by_id)
    unknown = {batch.requests[at].name for at in places if is_unknown(batch.jobs[at])}
    outside_names = {it.session.name for its in candidates.values() for it in its if not it.account}
    in_any_case = await ledger.directory.in_any_case(unknown | outside_names, ledger.catalog)

    chosen: dict[int, Candidate | None] = {}
    for at in places:
        request = batch.requests[at]
        is_named = request.name not in unknown or request.name in in_any_case
        found = chosen[at] = _choose(request, candidates[request.session_id], is_named)
        if found and found.account:
            batch.send_to(at, found.sim.number, found.outside)
        elif found or is_named:
            request.name = found.session.name if found else request.name
            name = in_any_case.get(request.name, request.name)
            batch.send_to(at, name, found.session if found else None)
    jobs = [batch.jobs[at] for at in places]
    await ledger.run(jobs)

    for at, found in chosen.items():
        if found and (receipt := receipt_of(batch.jobs[at])) and _has_moved(found):
            receipt.must_index = True
    members = [at for at, found in chosen.items() if found and found.account]
    missed = [at for at in members if is_unknown(batch.jobs[at]) and searches > 1]
    for at in missed:
        del chosen[at]
    await finder.index.write([*index_entries(jobs), *_outsiders(ledger, batch, chosen)])
    if missed:
        await _place(ledger, finder, batch, missed, searches - 1)


def _has_moved(found: Candidate) -> bool:
    return found.account is not None and found.sim.number != found.session.number


def _choose(request: Request, candidates: list[Candidate], is_named: bool) -> Candidate | None:
    """`is_named` if the request's name is that of a SIM."""
    fitting = [each for each in candidates if each.session.may_own(request)]
    if own := [each for each in fitting if request.name and each.session.name == request.name]:
        best = max(own, key=lambda each: (bool(each.account), _rank(request, each.session)))
        return best if _follows(request, best, is_named) else None
    if is_named or request.status == START or (request.name and request.status != STOP):
        return None
    fitting = [each for each in fitting if _may_be_meant(request, each.session)]
    ranks = [_rank(request, each.session) for each in fitting]
    if not ranks:
        return None
    tied = [each for each, rank in zip(fitting, ranks, strict=True) if rank == max(ranks)]
    return tied[0] if len({each.sim.number for each in tied}) == 1 else None


def _follows(request: Request, found: Candidate, is_named: bool) -> bool:
    """Whether the request goes to the session that began under its name, wherever that is now."""
    session, stream = found.session, find_stream(found.sim, found.session.key, "")
    if found.account is None or stream is None:
        return request.status != START
    if request.status == START:
        if session.state != LIVE and not is_copy_of_start(request, session, stream):
            return False
    elif has_restarted(request, session, stream) or (
        request.stamped and follows_lost_start(request, session)
    ):
        return False
    # Taking an alias away ends the charging of its sessions, but for their Stop.
    if _has_moved(found) or request.status == STOP:
        return True
    return is_named and (session.state == LIVE or session.began_with(request))


def _may_be_meant(request: Request, session: RadiusSession) -> bool:
    """The id must not have passed on to a session that we have not seen begin."""
    if session.began_with(request):
        return session.is_at(request) or not request.name
    if not session.is_at(request) or session.began_before(request):
        return False
    return bool(request.name) or _differences(request, session) == 0


def _differences(request: Request, session: RadiusSession) -> int:
    held = {key_of(each): each for each in split(session.identity)}
    return sum(held.get(key_of(each), each) != each for each in split(request.identity))


def _rank(request: Request, session: RadiusSession) -> tuple[bool, bool, bool, bool, int]:
    return (
        session.is_at(request),
        session.began_with(request),
        request.usage_mark() == session.latest_mark,
        session.state == LIVE,
        -_differences(request, session),
    )


def _outsiders(
    ledger: Ledger, batch: Batch, chosen: dict[int, Candidate | None]
) -> list[tuple[Session, Holder]]:
    """An unknown subscriber's session is indexed too, so that no other SIM gets its reports."""
    sessions: dict[tuple[str, str], RadiusSession] = {}
    for at, found in chosen.items():
        request = batch.requests[at]
        if request.name and is_unknown(batch.jobs[at]):
            key = request.session_id, request.name
            earlier = sessions.get(key) or (found.session if found else None)
            if session := seen_outside(request, earlier, ledger.now_ms()):
                sessions[key] = session
    return [(each, outside_holder(each, [each.name])) for each in sessions.values()]
