"""The list of subcommands, and the one place where an error becomes a line and an exit status."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from enforcer import __version__
from enforcer.cli import (
    catalog,
    comparing,
    demo,
    doctor,
    exporting,
    gateway,
    importing,
    operating,
    replay,
    serve,
    status,
)
from enforcer.errors import EnforcerError, MistakesError

app = typer.Typer(
    help="A real-time data-quota enforcer: byte counters in, each SIM's speed out.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS: list[Callable[..., None]] = [
    demo.demo,
    serve.serve,
    gateway.gateway,
    status.status,
    doctor.doctor,
    importing.import_,
    exporting.export,
    replay.replay,
    comparing.compare,
    catalog.check,
    catalog.plans,
    catalog.schema,
    *operating.COMMANDS,
]
for command in COMMANDS:
    # The help keeps a docstring's line breaks, which suit no terminal but one of that width.
    paragraphs = [" ".join(each.split()) for each in (command.__doc__ or "").split("\n\n")]
    name = command.__name__.rstrip("_").replace("_", "-")
    app.command(name, help="\n\n".join(paragraphs))(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"enforcer {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # the locale may have no ł
    try:
        app(prog_name="enforcer")
    except MistakesError as error:
        sys.exit(str(error))
    except EnforcerError as error:
        sys.exit(f"enforcer: {error}")
