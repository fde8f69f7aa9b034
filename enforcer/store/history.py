"""An account's latest decisions, notices and commands.

An opening is stored here only if it has a note. Otherwise it is read off the account, so an account
to which nothing has happened costs no key.
"""

from typing import Annotated, Any

import msgspec

from enforcer import limits
from enforcer.rating.commands import Command, OpenAccount
from enforcer.rating.state import Account, Sim
from enforcer.store.commit import Change
from enforcer.store.keys import ShardKeys
from enforcer.store.records import DAMAGE
from enforcer.wire.values import time_text

_FORMAT = 1
_BOUNDS = [b"%d" % limits.HISTORY_ENTRIES, b"%d" % (limits.HISTORY_DAYS * 86_400)]


class StoredEntry(msgspec.Struct, array_like=True):
    format: int
    time_ms: Annotated[int, msgspec.Meta(ge=0, lt=limits.LATEST_TIME_MS)]
    numbers: list[str]  # whom it concerns; empty for the whole account
    event: dict[str, Any]

    def __post_init__(self) -> None:
        command = self.event.get("command", {})
        if not isinstance(command, dict) or (command.get("to") and not self.numbers):
            raise ValueError("its command is damaged")


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(StoredEntry)


def history_entry(time_ms: int, numbers: list[str], event: dict[str, Any]) -> bytes:
    return _ENCODER.encode((_FORMAT, time_ms, numbers, event))


def decode_entry(entry: bytes) -> StoredEntry | None:
    try:
        stored = _DECODER.decode(entry)
    except DAMAGE:
        return None
    return stored if stored.format == _FORMAT else None


def command_entry(time_ms: int, command: Command, actor: str) -> bytes | None:
    """None for an opening that the account's own record tells in full."""
    note = command.note
    if isinstance(command, OpenAccount):
        return history_entry(time_ms, [], _opening(command.account, actor, note)) if note else None
    event = command_event(command, actor)
    numbers = [event["command"][name] for name in ("subscriber", "to") if name in event["command"]]
    return history_entry(time_ms, numbers, event)


def command_event(command: Command, actor: str) -> dict[str, Any]:
    fields = msgspec.to_builtins(command)
    fields.pop("note", None)
    return _event(fields, actor, command.note)


def _opening(account_id: str, actor: str, note: str | None = None) -> dict[str, Any]:
    return _event({"type": "open_account", "account": account_id}, actor, note)


def _event(fields: dict[str, Any], actor: str, note: str | None) -> dict[str, Any]:
    event = {"type": "command", "cause": fields["type"], "command": fields}
    return event | {name: text for name, text in (("actor", actor), ("note", note)) if text}


def add_to_history(change: Change, key: str, entries: list[bytes]) -> None:
    change.add_command("HISTORY", key, _BOUNDS + entries[-limits.HISTORY_ENTRIES :])


def read_history_command(keys: ShardKeys, account_id: str) -> tuple[Any, ...]:
    return "LRANGE", keys.history(account_id), 0, -1


def history_of(account: Account, sim: Sim, entries: list[bytes]) -> list[dict[str, Any]]:
    """Newest first. It follows the SIM back through earlier numbers, to the day that it joined."""
    events = []
    number = sim.number
    for stored in filter(None, map(decode_entry, entries)):
        concerns_it = not stored.numbers or number in stored.numbers
        if stored.time_ms >= sim.joined_ms and concerns_it:
            events.append({**stored.event, "time": time_text(stored.time_ms)})
            if stored.event.get("command", {}).get("to") == number:
                number = stored.numbers[0]
    return _with_opening(account, events) if sim.joined_ms == account.opened_ms else events


def commands_of(account: Account, entries: list[bytes]) -> list[dict[str, Any]]:
    """Newest first, for all its SIMs and those that have left."""
    events = [
        {**stored.event, "time": time_text(stored.time_ms)}
        for stored in filter(None, map(decode_entry, entries))
        if stored.time_ms >= account.opened_ms and "command" in stored.event
    ]
    return _with_opening(account, events)


def _with_opening(account: Account, events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if any(each.get("command", {}).get("type") == "open_account" for each in events):
        return events
    opening = _opening(account.id, account.opened_by)
    return [*events, {**opening, "time": time_text(account.opened_ms)}]
