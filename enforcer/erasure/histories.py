"""Erases a number from the histories of the accounts that it has left.

An entry about it alone goes. One that concerns others too stays, with the number blanked.
"""

from typing import Any

from enforcer import limits
from enforcer.erasure.mentions import Mentions
from enforcer.pipeline.commands import Request
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.commands import alias
from enforcer.store.history import (
    StoredEntry,
    command_event,
    decode_entry,
    history_entry,
    read_history_command,
)
from enforcer.store.keys import shard_of

History = list[tuple[bytes, StoredEntry]]

_FREE_TEXTS = ("note", "id", "imsi", "user_name")


async def read_histories(ledger: Ledger, account_ids: list[str]) -> dict[str, History]:
    replies = await ledger.link.run(
        (shard_of(name), read_history_command(ledger.keys[shard_of(name)], name))
        for name in account_ids
    )
    return {
        name: [(entry, stored) for entry in entries if (stored := decode_entry(entry))]
        for name, entries in zip(account_ids, replies, strict=True)
    }


def names_beside(number: str, history: History) -> set[str]:
    """Its aliases and the numbers of its portings, of which format 1 left no other trace."""
    names = set()
    for _, stored in history:
        command = stored.event.get("command", {})
        parts = [sim for sim in command.get("sims", ()) if sim["subscriber"] == number]
        if number in stored.numbers:
            names.update(stored.numbers)
            parts.append(command)
        for part in parts:
            if imsi := part.get("imsi"):
                names.add(alias("imsi", imsi))
            if user_name := part.get("user_name"):
                names.add(alias("user_name", user_name))
    return names - {number}


async def erase_from_histories(
    ledger: Ledger, histories: dict[str, History], mentions: Mentions, request: Request
) -> None:
    """Entries are named by their bytes, so those that are added meanwhile are safe."""
    for account_id, history in histories.items():
        shard = shard_of(account_id)
        key = ledger.keys[shard].history(account_id)
        commands: list[tuple[Any, ...]] = []
        for entry, stored in history:
            numbers = [mentions.without_number(each) for each in stored.numbers]
            event = _blanked(stored.event, "", mentions)
            if (numbers, event) != (stored.numbers, stored.event):
                if stored.numbers != [mentions.number]:
                    blanked = history_entry(stored.time_ms, numbers, event)
                    commands.append(("LINSERT", key, "BEFORE", entry, blanked))
                commands.append(("LREM", key, 1, entry))
        if commands:
            commands.insert(0, ("LPUSHX", key, _erasure_entry(request, mentions)))
            commands.append(("LTRIM", key, 0, limits.HISTORY_ENTRIES - 1))
            await ledger.link.run((shard, command) for command in commands)


def _erasure_entry(request: Request, mentions: Mentions) -> bytes:
    event = command_event(request.command, request.actor)
    del event["command"]["subscriber"]
    return history_entry(request.now_ms, [], _blanked(event, "", mentions))


def _blanked(value: Any, field: str, mentions: Mentions) -> Any:
    if isinstance(value, dict):
        return {name: _blanked(each, name, mentions) for name, each in value.items()}
    if isinstance(value, list):
        return [_blanked(each, field, mentions) for each in value]
    if not isinstance(value, str) or field == "account":
        return value
    return mentions.without_any(value) if field in _FREE_TEXTS else mentions.without_number(value)
