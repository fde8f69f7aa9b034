"""The list of subcommands, and the one place where an error becomes a line and an exit status."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from enforcer import __version__
from enforcer.cli import (
    catalog,
    commands,
    comparing,
    demo,
    doctor,
    exporting,
    gateway,
    importing,
    operations,
    questions,
    replay,
    serve,
)
from enforcer.cli.output import checked_output
from enforcer.errors import EnforcerError, MistakesError, OutcomeUnknown

_UNKNOWN_OUTCOME_STATUS = 3

GROUPS: dict[str, list[Callable[..., None]]] = {
    "Run the service": [
        demo.demo,
        serve.serve,
        gateway.gateway,
        doctor.doctor,
        *operations.COMMANDS,
    ],
    "Ask, with any token": questions.QUESTIONS,
    "Help a customer, with a care or admin token": commands.CARE,
    "Change accounts, with an admin token": [
        *commands.ADMIN,
        questions.RETRY,
        importing.import_,
        exporting.export,
    ],
    "Work on tariffs, with no service": [
        catalog.plans,
        catalog.check,
        catalog.schema,
        replay.replay,
        comparing.compare,
    ],
}
COMMANDS = [command for group in GROUPS.values() for command in group]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"enforcer {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_").replace("_", "-")


def _app(only: str | None = None) -> typer.Typer:
    app = typer.Typer(
        help="A real-time data-quota enforcer: byte counters in, each SIM's speed out.",
        epilog="Each command has its own --help. The exit status is 0 when it is done, 1 if it was "
        "refused or failed, 2 if it was mistyped, and 3 if a change may or may not have held.",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "token_normalize_func": str.lower},
    )
    app.callback()(_options)
    for title, group in GROUPS.items():
        for command in (each for each in group if only in (None, _name(each))):
            # The help keeps a docstring's line breaks, which suit only one width of terminal.
            paragraphs = [" ".join(each.split()) for each in (command.__doc__ or "").split("\n\n")]
            name, text = _name(command), "\n\n".join(paragraphs)
            settings = {"ignore_unknown_options": name == "adjust-usage"}  # -2GB is no flag
            app.command(name, help=text, rich_help_panel=title, context_settings=settings)(command)
    return app


app = _app()


def main() -> None:
    # Typer builds every subcommand that it has before it runs one.
    named = next((name for name in map(_name, COMMANDS) if [name] == sys.argv[1:2]), None)
    try:
        with checked_output():
            _app(named)(prog_name="enforcer")
    except MistakesError as error:
        sys.exit(str(error))
    except OutcomeUnknown as error:
        print(f"enforcer: {error}", file=sys.stderr)
        sys.exit(_UNKNOWN_OUTCOME_STATUS)
    except EnforcerError as error:
        sys.exit(f"enforcer: {error}")
