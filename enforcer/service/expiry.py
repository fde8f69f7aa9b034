"""Drops from Redis what has grown too old and has no lifetime of its own. Any worker may."""

import asyncio

from enforcer.erasure.format_1 import trace_format_1
from enforcer.erasure.sessions import PROTOCOLS
from enforcer.gateways.sessions.index import SessionIndex
from enforcer.pipeline.ledger import Ledger
from enforcer.store.records import FORMAT_BYTE

_PAUSE_SECONDS = 600
_SESSIONS_EVERY_SECONDS = 3600


async def keep_dropping(ledger: Ledger) -> None:
    """Works until it is cancelled."""
    while True:
        await drop_old(ledger)
        await trace_format_1(ledger)
        await asyncio.sleep(_PAUSE_SECONDS)
        await drop_expired_sessions(ledger)


async def drop_old(ledger: Ledger) -> None:
    await ledger.rejections.drop_old()
    await ledger.closings.drop_old(ledger.catalog.calendar.day_of(ledger.now_ms()))


async def drop_expired_sessions(ledger: Ledger) -> None:
    """Once a SIM has forgotten a session, no erasure could find the index entry that names it."""
    for shard, keys in enumerate(ledger.keys):
        claim = ("SET", keys.stem + "sessions-swept", FORMAT_BYTE, "NX", "EX")
        if await ledger.link.run([(shard, (*claim, _SESSIONS_EVERY_SECONDS))]) != [None]:
            for protocol in PROTOCOLS:
                await SessionIndex(ledger.link, ledger.keys, protocol).drop_expired(shard)
