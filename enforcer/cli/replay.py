"""`enforcer replay`."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from enforcer.catalog.loading import load_catalog
from enforcer.cli.options import CatalogFolder
from enforcer.files.text import open_binary, open_lines


def replay(
    file: Annotated[Path, typer.Argument(help="JSON Lines; - is standard input.")],
    catalog: CatalogFolder = None,
) -> None:
    """Run reports and commands through the rating engine, with no server.

    Prints decisions, notices, statuses and refusals as JSON Lines. Exits with 1 after a refusal.
    """
    from enforcer.tools.replaying import RecordingReplay

    engine = RecordingReplay(load_catalog(catalog))
    piped = str(file) == "-"
    with open_lines(sys.stdin.buffer if piped else open_binary(file)) as lines:
        for output in engine.run(lines):
            sys.stdout.buffer.write(msgspec.json.encode(output) + b"\n")
            if piped:
                sys.stdout.buffer.flush()
    sys.stdout.buffer.flush()
    summary = f"{engine.lines} lines, {engine.refusals} refused"
    print(f"{summary}, {engine.too_old_bytes} bytes too old to charge", file=sys.stderr)
    raise typer.Exit(1 if engine.refusals else 0)
