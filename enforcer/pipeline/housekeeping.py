"""Slow passes over accounts that nothing else writes. Any worker takes up what another has left.

Each rests between its pages, so that reports keep most of the worker's time.
"""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import AsyncIterator

from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.timers import revisit
from enforcer.rating.refusal import Refusal
from enforcer.store.day_records import (
    DAYS_TO_FILE,
    first_day_kept,
    first_filed_day,
    first_unfiled_day,
)
from enforcer.store.directory import pointed_account
from enforcer.store.indexes import unindexed_shards
from enforcer.store.keys import SHARDS
from enforcer.store.packing import Reader
from enforcer.store.records import CLOSED, DAMAGE, FORMAT_BYTE, STAMP_BYTES, Records
from enforcer.store.scanning import scan_hash
from enforcer.store.sim_records import filed_days_in, take_hot_part

_CONVERT_POLL_SECONDS = 5
_RETRY_UNREADABLE_SECONDS = 600
_SWEEP_POLL_SECONDS = 600
_SWEEP_EVERY_SECONDS = 86_400
_CLAIM_SECONDS = 3600
_GRACE_DAYS = DAYS_TO_FILE + 1  # within which a SIM in use drops them itself
_ACCOUNTS_IN_TURN = 100
# Seconds of rest for each second of work.
_REST_IN_CONVERTING = 1
_REST_IN_SWEEPING = 20
_log = logging.getLogger(__name__)


async def keep_converting(ledger: Ledger) -> None:
    """It never ends, since a restored backup can bring format 1 back."""
    await ledger.directory.spellings.note_format_1()  # other work may have converted them all
    while True:
        has_left_some = await convert_accounts(ledger)
        await asyncio.sleep(_RETRY_UNREADABLE_SECONDS if has_left_some else _CONVERT_POLL_SECONDS)


async def convert_accounts(ledger: Ledger) -> bool:
    """Writes those of format 1 anew, which indexes them. Returns whether any are left."""
    shards = await unindexed_shards(ledger.link, ledger.keys)
    if not shards:
        return False
    await ledger.directory.spellings.note_format_1()
    random.shuffle(shards)  # so that workers seldom take the same one
    for shard in shards:
        key = ledger.keys[shard].format_1_accounts
        async for page in _paced(ledger, shard, key, _REST_IN_CONVERTING):
            await _revisit_in_turns(ledger, list(page))
    if await unindexed_shards(ledger.link, ledger.keys):
        _log.warning("some accounts of the earlier release cannot be converted, so lists lack them")
        return True
    _log.info("every account of the earlier release is converted and indexed")
    return False


async def keep_dropping_old_days(ledger: Ledger) -> None:
    while True:
        await asyncio.sleep(_SWEEP_POLL_SECONDS)
        await drop_old_days(ledger)


async def drop_old_days(ledger: Ledger) -> None:
    """In each shard that no worker has swept for a day. It is for SIMs that have fallen silent."""
    for shard in range(SHARDS):
        key = ledger.keys[shard].swept
        claim = ("SET", key, FORMAT_BYTE, "NX", "EX", _CLAIM_SECONDS)
        if await ledger.link.run([(shard, claim)]) == [None]:
            continue
        async for page in _paced(ledger, shard, ledger.keys[shard].records, _REST_IN_SWEEPING):
            pointers = await ledger.directory.pointers(_overdue(ledger, page))
            account_ids = set()
            for number, pointer in pointers.items():
                with contextlib.suppress(Refusal):
                    account_ids.add(pointed_account(number, pointer))
            await _revisit_in_turns(ledger, list(account_ids))
        await ledger.link.run([(shard, ("EXPIRE", key, _SWEEP_EVERY_SECONDS))])


def _overdue(ledger: Ledger, records: Records) -> set[str]:
    """The numbers whose records have days that should be gone."""
    catalog, numbers = ledger.catalog, set()
    first_day = first_day_kept(catalog.calendar.day_of(ledger.now_ms()), ledger.usage_days)
    first_day -= _GRACE_DAYS if ledger.usage_days else 0
    for field, record in records.items():
        with contextlib.suppress(*DAMAGE):
            if field.isdigit():
                sim = take_hot_part(Reader(record, STAMP_BYTES), field, catalog.edition_in_force())
                if first_unfiled_day(sim) < first_day:
                    numbers.add(field)
            elif field.startswith(CLOSED) and first_filed_day(filed_days_in(record)) < first_day:
                numbers.add(field.removeprefix(CLOSED))
    return numbers


async def _paced(ledger: Ledger, shard: int, key: str, rest: int) -> AsyncIterator[Records]:
    """After each page it rests for so many times the CPU that the worker has used meanwhile."""
    async for page in scan_hash(ledger.link, shard, key):
        started = time.process_time()
        yield page
        await asyncio.sleep(rest * (time.process_time() - started))


async def _revisit_in_turns(ledger: Ledger, account_ids: list[str]) -> None:
    for at in range(0, len(account_ids), _ACCOUNTS_IN_TURN):
        await revisit(ledger, account_ids[at : at + _ACCOUNTS_IN_TURN])
