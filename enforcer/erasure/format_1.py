"""Format 1 kept no traces. Once after an upgrade, this makes what it left findable by erasure."""

import asyncio

from enforcer.erasure.aliases import release_aliases
from enforcer.erasure.histories import read_histories
from enforcer.gateways.sessions.index import SessionIndex
from enforcer.pipeline.ledger import Ledger
from enforcer.store.records import ACCOUNT as ACCOUNT_FIELD
from enforcer.store.records import FORMAT_BYTE
from enforcer.store.scanning import scan_hash
from enforcer.store.traces import ACCOUNT, Trace, Traces
from enforcer.store.upgrade import was_upgraded_lately

# These leave most of the time to reports.
_REST_SECONDS_AN_ALIAS = 0.001
_REST_SECONDS_A_READING = 0.0002
_HISTORIES_AT_ONCE = 50
_LEAVINGS = ("remove_subscriber", "port_number")


async def is_untraced(ledger: Ledger) -> bool:
    link = ledger.link
    if not await was_upgraded_lately(link, ledger.keys):
        return False
    return await link.run([(0, ("EXISTS", _done(ledger)))]) == [0]


async def trace_format_1(ledger: Ledger) -> None:
    """Only the first call after an upgrade does any work."""
    if not await is_untraced(ledger):
        return
    link = ledger.link
    await ledger.directory.spellings.note_format_1()
    for shard, keys in enumerate(ledger.keys):
        # Nothing says whose an alias had been, so those that no SIM has go now.
        async for page in scan_hash(link, shard, keys.names, "*:*"):
            await release_aliases(ledger, page)
            await asyncio.sleep(len(page) * _REST_SECONDS_AN_ALIAS)
        # In this order, an account that is converted meanwhile is found in one of them.
        for key, stem in ((keys.format_1_accounts, ""), (keys.records, ACCOUNT_FIELD)):
            async for page in scan_hash(link, shard, key, stem + "*"):
                await _trace_leavers(ledger, [field.removeprefix(stem) for field in page])
        # RADIUS indexed no session of a SIM that was in no account.
        await SessionIndex(link, ledger.keys, "diameter").list_format_1_outsiders(shard)
    await link.run([(0, ("SET", _done(ledger), FORMAT_BYTE))])


async def _trace_leavers(ledger: Ledger, account_ids: list[str]) -> None:
    for at in range(0, len(account_ids), _HISTORIES_AT_ONCE):
        histories = await read_histories(ledger, account_ids[at : at + _HISTORIES_AT_ONCE])
        await Traces(ledger.link, ledger.keys).add_accounts(
            Trace(stored.numbers[0], ACCOUNT, account_id)
            for account_id, history in histories.items()
            for _, stored in history
            if stored.event.get("command", {}).get("type") in _LEAVINGS
            and stored.numbers[0].isdigit()  # or else it has been erased
        )
        readings = len(histories) + sum(map(len, histories.values())) // 10
        await asyncio.sleep(readings * _REST_SECONDS_A_READING)


def _done(ledger: Ledger) -> str:
    return ledger.keys[0].traces + ":format-1"
