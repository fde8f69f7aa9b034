"""Has every current decision sent again.

It only fills the outbox. The dispatchers do the sending, so no newer decision can be overwritten.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator

from msgspec import Struct

from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import Decision
from enforcer.rating.refusal import Refusal
from enforcer.rating.speeds import reason_for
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


async def resync(ledger: Ledger, output: str, renew: bool) -> Resynced:
    """With `renew`, each SIM gets a new decision for the speed that it has, on every output."""
    result = Resynced()
    for shard in range(len(ledger.keys)):
        async for sims, are_members in _sims_in(ledger, shard, result):
            if renew and are_members:
                refused = await ledger.run([Job(sim.number, "", None, _renew) for sim in sims])
                result.decisions += len(sims) - len(refused)
                continue
            numbers = [sim.number for sim in sims if sim.decision]
            await ledger.outbox.post_for_anyone(output, numbers)
            result.decisions += len(numbers)
    _log.info("resync: decisions queued for %s: %d", output, result.decisions)
    result.sent = await _empties(ledger, output, time.time())
    return result


def _renew(scope: Scope) -> None:
    """Gateways may hold versions that both Redis and the broker have lost. The clock is later."""
    account, sim, now_ms = scope.account, scope.sim, scope.now_ms
    speed_bps, reason = sim.speed_bps(), reason_for(account, sim)
    until_ms = scope.catalog.calendar.midnight_ms(account.period.end_day) if speed_bps else 0
    version = max(now_ms, sim.decision.version + 1 if sim.decision else 0)
    sim.decision = Decision(sim.number, version, now_ms, speed_bps, until_ms, reason)
    sim.decision.cause = "resync"
    scope.effects.messages.append(sim.decision)


async def _sims_in(
    ledger: Ledger, shard: int, result: Resynced
) -> AsyncIterator[tuple[list[Sim], bool]]:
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
            yield sims, key == keys.accounts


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
