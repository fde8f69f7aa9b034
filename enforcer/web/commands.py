"""Commands as one caller posted them: checked against its role, carried out and logged."""

from enforcer.pipeline import commands
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.commands import Command
from enforcer.rating.refusal import Refusal
from enforcer.redis_client.link import StoreUnavailable
from enforcer.service.tokens import Caller
from enforcer.web import roles, trail
from enforcer.web.answers import Result, refused, result_of, unavailable
from enforcer.web.guard import forbidden
from enforcer.wire.commands import read_command
from enforcer.wire.documents import require_short

_Parsed = commands.Request | Refusal
_DONE = Result(ok=True)


async def apply_one(ledger: Ledger, caller: Caller, item: object) -> Result:
    [parsed] = _read_allowed(ledger, caller, [item])
    await _execute(ledger, caller, [item], [parsed])
    return _result(parsed, _DONE)


async def apply_all(ledger: Ledger, caller: Caller, items: list[object]) -> list[Result]:
    require_short(items)
    parsed, unfinished = _read_allowed(ledger, caller, items), _DONE
    try:
        await _execute(ledger, caller, items, parsed)
    except StoreUnavailable as error:
        if not any(isinstance(each, commands.Request) and each.done for each in parsed):
            raise
        unfinished = unavailable(error)  # the caller must learn which ones did hold
    return [_result(each, unfinished) for each in parsed]


def _read_allowed(ledger: Ledger, caller: Caller, items: list[object]) -> list[_Parsed]:
    parsed = [_read(ledger, caller, item) for item in items]
    for at, item in enumerate(items, 1):
        if part := roles.forbidden_part(caller.role, item):
            trail.log_commands(caller, ((it, "forbidden") for it in map(_logged, items, parsed)))
            whole = f" (item {at}), so none of the array was applied" if len(items) > 1 else ""
            raise forbidden(caller, f"send {part}{whole}")
    return parsed


def _read(ledger: Ledger, caller: Caller, item: object) -> _Parsed:
    try:
        return commands.Request(read_command(item, ledger.catalog), actor=caller.name)
    except Refusal as refusal:
        return refusal.bare()


async def _execute(
    ledger: Ledger, caller: Caller, items: list[object], parsed: list[_Parsed]
) -> None:
    try:
        await commands.execute(ledger, [it for it in parsed if isinstance(it, commands.Request)])
    finally:
        outcomes = zip(map(_logged, items, parsed), map(_outcome, parsed), strict=True)
        trail.log_commands(caller, outcomes)


def _logged(item: object, parsed: _Parsed) -> Command | str:
    if isinstance(parsed, commands.Request):
        return parsed.command
    kind = item.get("type") if isinstance(item, dict) else None
    return kind if kind in roles.COMMAND_TYPES else "unknown"


def _outcome(parsed: _Parsed) -> str:
    if isinstance(parsed, Refusal):
        return parsed.error
    if not parsed.done:
        return "unavailable"
    if parsed.refusal:
        return parsed.refusal.error
    return "ok" if parsed.applied else "repeated"


def _result(parsed: _Parsed, unfinished: Result) -> Result:
    if isinstance(parsed, Refusal):
        return refused(parsed)
    return result_of(parsed) if parsed.done else unfinished
