"""Flags that several subcommands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_URL = "http://127.0.0.1:8080"

CatalogFolder = Annotated[
    Path | None,
    typer.Option(
        "--catalog",
        metavar="DIR",
        envvar="ENFORCER_CATALOG",
        help="The catalogue's folder. Without it, the offers that come with the enforcer.",
    ),
]
ServiceUrl = Annotated[
    str,
    typer.Option(
        "--url",
        metavar="URL",
        envvar="ENFORCER_URL",
        help="The running service. Its token is in ENFORCER_API_TOKEN or ENFORCER_API_TOKEN_FILE.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]


def flag(metavar: str, text: str) -> Any:
    """An option that shows no default, because the settings or the service supply that."""
    return typer.Option(metavar=metavar, help=text, show_default=False)
