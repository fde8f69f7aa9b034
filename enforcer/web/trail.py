"""The log's line for each command and each refusal by role: a trail that outlives the account."""

import logging
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from enforcer.rating.commands import Command
from enforcer.service.logs import TRAIL, Event, log_events
from enforcer.service.tokens import Caller

_NATIONAL_DIGITS = 9
_log = logging.getLogger(TRAIL)


def log_commands(caller: Caller, outcomes: Iterable[tuple[Command | str, str]]) -> None:
    """Each is a command, or just its type if it could not be read, and what became of it."""
    log_events(_log, [_event(caller.name, *each) for each in outcomes])


def log_request(caller: Caller, route: str, outcome: str) -> None:
    fields = {"actor": caller.name, "route": route, "outcome": outcome}
    log_events(_log, [Event(f"request {route} by {caller.name}: {outcome}", fields)])


def _event(actor: str, command: Command | str, outcome: str) -> Event:
    given = {"type": command} if isinstance(command, str) else msgspec.to_builtins(command)
    if given["type"] == "erase_subscriber":
        given = _without_number(given)
    message = f"command {given['type']} by {actor}: {outcome}"
    fields = {"actor": actor, "outcome": outcome, "command": given}
    if note := given.pop("note", None):
        fields["note"] = note
    return Event(message, fields, shown=("command", "note"))


def _without_number(command: dict[str, Any]) -> dict[str, Any]:
    """The line must not be a new trace of the number, as even a digest would be: there are few
    numbers to try. Its `id` and `note` tie it to the request for erasure.
    """
    number = command.pop("subscriber", None)
    if number is None:
        return command
    spelt = re.compile(r"[\W_]{0,3}".join(number[-_NATIONAL_DIGITS:]))
    texts = {name: command[name] for name in ("id", "note") if command.get(name)}
    return command | {name: spelt.sub("(erased)", text) for name, text in texts.items()}
