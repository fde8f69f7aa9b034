"""Finds the SIM that holds a session, even after the SIM has left its number or its account."""

from collections.abc import Iterator

from enforcer.gateways.radius.sessions import Session, live_sessions
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.state import Sim
from enforcer.store.directory import Place


def sessions_at(place: Place) -> Iterator[tuple[Sim, str, Session]]:
    """The live sessions that a number answers for, each with its SIM and its stream's name."""
    if own := place.sim or place.parked:
        for stream, session in live_sessions(own):
            yield own, stream, session
    if place.sim is None and place.account is not None:
        # A ported SIM stays in the account, with the sessions that it began under its old number.
        for sim in place.account.sims:
            for stream, session in live_sessions(sim):
                if session.number != sim.number:
                    yield sim, stream, session


async def follow_ported(ledger: Ledger, refused: list[tuple[Job, str]]) -> None:
    """Runs refused jobs again for the SIMs that took their streams to another number.

    A gateway goes on reporting the number with which a session began.
    """
    places = await ledger.directory.locate({job.name for job, _ in refused}, ledger.catalog)
    again = []
    for job, wanted in refused:
        place = places[job.name]
        for sim, stream, session in sessions_at(place):
            if sim is not place.parked and stream == wanted and session.name == job.name:
                job.name, job.refusal, job.done = sim.number, None, False
                again.append(job)
                break
    if again:
        await ledger.run(again)
