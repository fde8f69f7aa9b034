"""What each role may do. A route or command that is not listed here is for `admin` alone."""

from typing import get_args

from enforcer.rating.commands import Command
from enforcer.service.tokens import Role

COMMAND_TYPES = [str(kind.__struct_config__.tag) for kind in get_args(Command)]

_QUESTIONS = {
    "GET /v1/accounts",
    "GET /v1/accounts/{account}",
    "GET /v1/gateways",
    "GET /v1/history",
    "GET /v1/overview",
    "GET /v1/plans",
    "GET /v1/rejected",
    "GET /v1/search",
    "GET /v1/subscribers",
    "GET /v1/subscribers/{subscriber}",
    "GET /v1/subscribers/{subscriber}/history",
    "GET /v1/subscribers/{subscriber}/usage",
    "GET /v1/whoami",
}
_ROUTES = {"read": _QUESTIONS, "care": {*_QUESTIONS, "POST /v1/commands", "POST /v1/preview"}}
_COMMANDS = {
    "read": set(),
    "care": {"buy_pack", "cancel_pack", "grant_data", "set_option", "set_limit", "change_plan"},
    "admin": set(COMMAND_TYPES),
}


def may_use(role: Role, route: str) -> bool:
    return role == "admin" or route in _ROUTES[role]


def commands_of(role: Role) -> list[str]:
    return [kind for kind in COMMAND_TYPES if kind in _COMMANDS[role]]


def forbidden_part(role: Role, item: object) -> str | None:
    """What the role may not send, if anything.

    The item is judged as it came, by what it tries: a mistake in its form or spelling does not
    turn a forbidden command into an invalid one, beside which the rest of an array would hold.
    """
    if role == "admin" or not isinstance(item, dict):
        return None
    fields = [(_plain(name), value) for name, value in item.items()]
    for kind in (_plain(value) for name, value in fields if name == "type"):
        if kind in _COMMANDS["admin"] and kind not in _COMMANDS[role]:
            return kind
    if any(name == "force" and value is not None and value is not False for name, value in fields):
        return "a command with force"
    return None


def _plain(word: object) -> str:
    return word.strip().lower() if isinstance(word, str) else ""
