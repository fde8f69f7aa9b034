"""`enforcer export`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

import typer

from enforcer.cli.options import DEFAULT_URL, ServiceUrl
from enforcer.cli.output import take_back_output
from enforcer.errors import EnforcerError, MistakesError

if TYPE_CHECKING:
    from enforcer.cli.client import ServiceClient

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t"}


def export(
    url: ServiceUrl = DEFAULT_URL,
    period: Annotated[
        Literal["current", "previous"], typer.Option(help="Each account's own billing period.")
    ] = "current",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A CSV or .xlsx file, in place of standard output.",
        ),
    ] = None,
    delimiter: Annotated[
        Literal["comma", "semicolon", "tab"],
        typer.Option(help="Excel expects semicolons where the decimal sign is a comma."),
    ] = "comma",
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON Lines, not CSV.")] = False,
) -> None:
    """Write every account's usage totals as CSV, for billing.

    Sizes are in bytes, and surcharge_due is in hundredths of the currency. Exits with 1, and says
    why, if any account is missing from the result.
    """
    from enforcer.cli.client import ServiceClient
    from enforcer.tools.exporting import Totals, table_rows, write_csv, write_json_lines, write_xlsx

    output = None if str(output) == "-" else output
    client = ServiceClient(url)
    plans = client.request("GET", "/v1/plans?editions=recent")
    totals = Totals(_usage_lines(client, period))
    try:
        with _whole_file(output) if output else _standard_output() as out:
            if as_json:
                write_json_lines(totals, out)
            elif output and output.suffix.lower() == ".xlsx":
                write_xlsx(table_rows(totals, plans), out)
            else:
                write_csv(table_rows(totals, plans), out, _DELIMITERS[delimiter])
    except (EnforcerError, OSError) as error:
        cause = f"{output or 'output'}: {error.strerror}" if isinstance(error, OSError) else error
        raise EnforcerError(f"the export is incomplete: {cause}") from error
    summary = f"Accounts exported: {totals.count}"
    if totals.gaps:
        raise MistakesError(
            [*totals.gaps, f"{summary}; left out as unreadable: {len(totals.gaps)}"]
        )
    print(summary, file=sys.stderr)


def _usage_lines(client: "ServiceClient", period: str) -> Iterator[bytes]:
    import httpx

    try:
        with client.http.stream("GET", "/v1/usage", params={"period": period}) as answer:
            if not answer.is_success:
                answer.read()
                client.read(answer)  # raises the cause
            # httpx's own lines also end at U+2028 and the like, which a name may hold.
            rest = b""
            for chunk in answer.iter_bytes():
                *lines, rest = (rest + chunk).split(b"\n")
                yield from lines
            if rest:
                raise EnforcerError("the answer ends in the middle of a line")
    except httpx.HTTPError as error:
        raise EnforcerError(f"lost the service at {client.address}: {error}") from error


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    try:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except BaseException:
        take_back_output()
        raise


@contextmanager
def _whole_file(path: Path) -> Iterator[BinaryIO]:
    """The file appears when it is complete, so nobody takes a part for the whole."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as out:
            yield out
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as out:
            if path.exists():
                partial.chmod(path.stat().st_mode)
            yield out
            out.flush()
            os.fsync(out.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
