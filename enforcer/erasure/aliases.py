"""Erases the pointers and spellings of aliases that no SIM has."""

import asyncio
from collections.abc import Collection

from enforcer.pipeline.commands import survey
from enforcer.pipeline.ledger import Ledger
from enforcer.store.records import FORMAT_BYTE
from enforcer.store.scanning import scan_hash
from enforcer.store.upgrade import was_upgraded_lately

_REST_SECONDS_AN_ALIAS = 0.001  # leaves most of the time to reports


async def release_aliases(ledger: Ledger, aliases: Collection[str]) -> set[str]:
    """Returns those that are free. The others are another SIM's by now."""
    directory = ledger.directory
    places = await survey(ledger, aliases, aliases)
    free = {name: place for name, place in places.items() if not (place.sim or place.trouble)}
    # A join notes the spelling before it claims the pointer. So either its claim fails, or ours.
    await directory.spellings.forget(name for name in free if free[name].pointer)
    taken = await directory.forget(free)
    await directory.spellings.note(taken)
    return free.keys() - taken


async def release_format_1_aliases(ledger: Ledger) -> None:
    """Format 1 did not note whose an alias had been, so no erasure could find those that it left.

    Only the first call after an upgrade does any work.
    """
    link, done = ledger.link, ledger.keys[0].names + ":released"
    if await was_upgraded_lately(link, ledger.keys) and await link.run([(0, ("EXISTS", done))]) == [
        0
    ]:
        await ledger.directory.spellings.note_format_1()
        for shard, keys in enumerate(ledger.keys):
            async for page in scan_hash(link, shard, keys.names, "*:*"):
                await release_aliases(ledger, page)
                await asyncio.sleep(len(page) * _REST_SECONDS_AN_ALIAS)
        await link.run([(0, ("SET", done, FORMAT_BYTE))])
