"""Erases a number from RADIUS and Diameter sessions, whichever of the two this worker speaks.

A SIM that was ported from the number keeps the sessions that it began under it, under its own.
"""

from importlib import import_module

from enforcer.erasure.mentions import Mentions
from enforcer.gateways.radius.packets import split
from enforcer.gateways.sessions.index import SessionIndex, member_holder
from enforcer.gateways.sessions.model import LIVE, Session, SessionTable
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.state import Sim

PROTOCOLS = ("radius", "diameter")


def _table(protocol: str) -> SessionTable[Session]:
    """Imported only if it is needed, since Diameter's dictionary is large."""
    table: SessionTable[Session] = import_module(f"enforcer.gateways.{protocol}.sessions").SESSIONS
    return table


def _sessions_of(sim: Sim, protocol: str) -> list[Session]:
    names = (name for name, _ in (*sim.attachments, *sim.ended_attachments))
    has_any = any(name.startswith(protocol + ":") for name in names)
    return _table(protocol).readable(sim) if has_any else []


def has_live_sessions(sim: Sim) -> bool:
    return any(it.state == LIVE for protocol in PROTOCOLS for it in _sessions_of(sim, protocol))


def rename_sessions(sim: Sim, mentions: Mentions) -> list[tuple[str, Session]]:
    """For another SIM. Returns the sessions that named the number, each with its protocol."""
    renamed = []
    for protocol in PROTOCOLS:
        for session in _sessions_of(sim, protocol):
            before = session.encoded()
            if mentions.is_name(session.name):
                session.name = sim.number
            if session.number == mentions.number:
                session.number = sim.number
            if hasattr(session, "identity"):  # the attributes by which a CoA names it
                session.identity = _without(session.identity, mentions)
            if session.encoded() != before:
                _table(protocol).keep(sim, session)
                renamed.append((protocol, session))
    return renamed


def _without(attributes: bytes, mentions: Mentions) -> bytes:
    kept = []
    for each in split(attributes):
        value = each[2:].decode("latin-1")
        if mentions.without_number(value) == value:
            kept.append(each)
    return b"".join(kept)


async def index_afresh(
    ledger: Ledger, sim: Sim, account_id: str, renamed: list[tuple[str, Session]]
) -> None:
    for protocol, session in renamed:
        holder = member_holder(session, sim.number, account_id)
        await SessionIndex(ledger.link, ledger.keys, protocol).write([(session, holder)])


async def erase_from_indexes(ledger: Ledger, sims: list[Sim], mentions: Mentions) -> None:
    """`sims` have the sessions that may be listed under the number."""
    for protocol in PROTOCOLS:
        sessions = [each for sim in sims for each in _sessions_of(sim, protocol)]
        await SessionIndex(ledger.link, ledger.keys, protocol).erase(mentions.names, sessions)
