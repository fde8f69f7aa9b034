"""Drops from Redis what has grown too old and has no lifetime of its own. Any worker may."""

import asyncio

from enforcer.pipeline.ledger import Ledger

_PAUSE_SECONDS = 600


async def keep_dropping(ledger: Ledger) -> None:
    """Works until it is cancelled."""
    while True:
        await drop_old(ledger)
        await asyncio.sleep(_PAUSE_SECONDS)


async def drop_old(ledger: Ledger) -> None:
    await ledger.rejections.drop_old()
    await ledger.closings.drop_old(ledger.catalog.calendar.day_of(ledger.now_ms()))
