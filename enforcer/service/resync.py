"""Has every current decision sent again.

It only fills the outbox. The dispatchers do the sending, so no newer decision can be overwritten.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

from msgspec import Struct

from enforcer.pipeline.ledger import Ledger
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Sim
from enforcer.store.records import decode_account, decode_parked
from enforcer.store.scanning import scan_hash

_PATIENCE_SECONDS = 10  # without progress
_POLL_SECONDS = 0.25
_log = logging.getLogger(__name__)


class Resynced(Struct):
    decisions: int = 0
    unreadable_records: int = 0
    sent: bool = False  # if not, they wait in the outbox


async def resync(ledger: Ledger, output: str) -> Resynced:
    result, outbox = Resynced(), ledger.outbox
    for shard in range(len(ledger.keys)):
        async for sims in _sims_in(ledger, shard, result):
            numbers = [sim.number for sim in sims if sim.decision]
            letters = [outbox.letter(output, shard, number, None) for number in numbers]
            if letters:
                await ledger.link.run(
                    (shard, chore) for letter in letters for chore in outbox.chores(letter)
                )
            result.decisions += len(numbers)
    _log.info("resync: %d decisions are queued for %s", result.decisions, output)
    result.sent = await _empties(ledger, output, time.time())
    return result


async def _sims_in(ledger: Ledger, shard: int, result: Resynced) -> AsyncIterator[list[Sim]]:
    """Numbers that left their account are included: their last decision lifted a limit."""
    keys = ledger.keys[shard]
    for key in (keys.accounts, keys.parked):
        async for page in scan_hash(ledger.link, shard, key):
            sims = []
            for name, record in page.items():
                try:
                    if key == keys.parked:
                        sims.append(decode_parked(name, record))
                    else:
                        sims += decode_account(name, record, ledger.catalog).sims
                except Refusal as refusal:
                    _log.error("%s", refusal.message)
                    result.unreadable_records += 1
            yield sims


async def _empties(ledger: Ledger, output: str, posted_at: float) -> bool:
    """Waits until nothing from before `posted_at` is left, for as long as the outbox shrinks."""
    fewest, give_up_at = None, 0.0
    while True:
        elapsed = time.time() - posted_at
        count, oldest_seconds = await ledger.outbox.backlog(output)
        if count == 0 or oldest_seconds < elapsed:
            return True
        if fewest is None or count < fewest:
            fewest, give_up_at = count, elapsed + _PATIENCE_SECONDS
        if elapsed > give_up_at:
            return False
        await asyncio.sleep(_POLL_SECONDS)
