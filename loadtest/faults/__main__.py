"""`python -m loadtest.faults`."""

import contextlib
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from enforcer.errors import EnforcerError
from loadtest.builds import build_of
from loadtest.faults import backlog as draining
from loadtest.faults import soak as soaking
from loadtest.faults.run import Plan, fault_run
from loadtest.faults.sabotage import Sabotage
from loadtest.faults.stores import Layout
from loadtest.supervisor import supervise

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
_STARTED = time.monotonic()

Sims = Annotated[int, typer.Option(min=50)]
Rate = Annotated[int, typer.Option(min=10, help="Reports a second.")]


def _tell(step: str) -> None:
    print(f"[{time.monotonic() - _STARTED:4.0f} s] {step}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _folder() -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="enforcer-faults-"))
    try:
        yield folder
    except Exception:
        _tell(f"the servers' logs and data are kept in {folder}")
        raise
    shutil.rmtree(folder)


@app.callback()
def main() -> None:
    """Check the enforcer's promises on real servers, which this starts on loopback."""


@app.command()
def faults(
    count: Annotated[int, typer.Option(min=1, help="How many faults.")] = Plan.faults,
    redis: Layout = Layout.SINGLE,
    tls: Annotated[bool, typer.Option("--tls", help="To Redis, and between its nodes.")] = False,
    upgrade_from: Annotated[
        str | None, typer.Option(metavar="COMMIT", help="Begin on this release of stored format 1.")
    ] = None,
    only: Annotated[list[str] | None, typer.Option(help="Such as 'broker: killed'.")] = None,
    accounts: Annotated[int, typer.Option(min=1)] = Plan.accounts,
    rate: Annotated[float, typer.Option(min=0.1, help="Rounds a second.")] = Plan.rate,
    seed: int = Plan.seed,
    sabotage: Annotated[list[Sabotage] | None, typer.Option(help="The run must then fail.")] = None,
) -> None:
    """Do faults to two workers under load, and compare all that they do with the replay."""
    plan = Plan(count, redis, tls, only or (), accounts, rate, seed, sabotage or ())
    plan.old_build = build_of(upgrade_from).folder if upgrade_from else None
    with _folder() as folder:
        print(json.dumps(fault_run(folder, plan, _tell), indent=2))


@app.command()
def backlog(sims: Sims = 100_000, seed: int = 1) -> None:
    """Drain a usual backlog and a tenfold one, while asking for statuses and firing timers."""
    with _folder() as folder:
        print(json.dumps(draining.backlog(folder, sims, seed, _tell), indent=2))


@app.command()
def soak(
    minutes: Annotated[float, typer.Option(min=0.1)] = 30,
    sims: Sims = 500,
    rate: Rate = 200,
    seed: int = 1,
) -> None:
    """Churn sessions through 120 days of a fast clock, and fail if memory keeps growing."""
    with _folder() as folder:
        print(json.dumps(soaking.soak(folder, minutes, sims, rate, seed, _tell), indent=2))


if __name__ == "__main__":
    supervise()
    try:
        app()
    except (EnforcerError, TimeoutError) as error:
        sys.exit(f"failed: {error}")
