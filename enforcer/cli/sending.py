"""Sends one command, and says whether it held, was refused, or may have done either."""

import json
import secrets
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import msgspec
import typer

from enforcer.cli.desk import Desk, Json, at_desk, given
from enforcer.cli.output import OutputError
from enforcer.cli.signatures import described, keyword, parameters_of
from enforcer.errors import EnforcerError, OutcomeUnknown

# These would do their work twice, so the service demands an id.
_NEED_ID = {"buy_pack", "cancel_pack", "grant_data", "adjust_usage"}
_MAY_HAVE_HELD = {"unavailable", "internal"}

_Note = Annotated[
    str | None,
    typer.Option("--note", metavar="TEXT", help="Why, for the history. Up to 500 characters."),
]
_Id = Annotated[
    str | None,
    typer.Option(
        "--id",
        metavar="TEXT",
        help="Your reference for this one action. A repeat with the same id changes nothing.",
    ),
]


def sender(fields_of: Callable[..., Json]) -> Callable[..., None]:
    """A subcommand from a function that is named as a command's type, and returns its fields."""

    def run(desk: Desk, note: str | None, command_id: str | None, **arguments: Any) -> None:
        kind = fields_of.__name__
        if command_id is None and kind in _NEED_ID:
            command_id = f"cli-{secrets.token_hex(6)}"
        extras = {"id": command_id, "note": note}
        _send(desk, {"type": kind, **fields_of(desk, **arguments), **given(**extras)})

    shared = [keyword("note", _Note), keyword("command_id", _Id)]
    return at_desk(described(run, fields_of, [*parameters_of(fields_of), *shared]))


def _send(desk: Desk, command: Json) -> None:
    from enforcer.cli.client import Refused, Unreached

    reference = given(id=command.get("id"))
    try:
        result = desk.client.request("POST", "/v1/commands", json.dumps(command).encode())
    except (EnforcerError, KeyboardInterrupt) as error:
        cause = str(error) or "interrupted"
        no_answer = {"ok": False, "error": "unavailable", "message": cause}
        answer = error.answer if isinstance(error, Refused) else no_answer
        if desk.as_json:
            print(json.dumps(answer | reference))
        if isinstance(error, Unreached) or answer.get("error") not in _MAY_HAVE_HELD:
            raise
        advice = "Look at the history before you repeat it"
        if reference:
            advice = f"To be sure, repeat it with --id {command['id']}"
        raise OutcomeUnknown(f"{cause}. The command may have held. {advice}") from None
    try:
        desk.show(result | reference, lambda: _in_words(desk, command, result))
        sys.stdout.flush()
    except OutputError as error:
        raise EnforcerError(f"the command held, so do not repeat it; {error}") from None


def _in_words(desk: Desk, command: Json, result: Json) -> Iterator[str]:
    if result.get("repeated"):
        yield f"Nothing changed: the id {command['id']} has been used before."
    else:
        yield f"Done, with the id {command['id']}." if "id" in command else "Done."
    if result.get("period"):
        from enforcer.wire.views import PeriodView

        for title, name in (("Final period", "period"), ("Previous period", "previous_period")):
            if result.get(name):
                period = msgspec.convert(result[name], PeriodView)
                yield from desk.statement.period_lines(title, period, [])
