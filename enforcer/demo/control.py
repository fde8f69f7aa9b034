"""What both demos do with the running service: play a story beside it, and send it commands."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import httpx

from enforcer.catalog.days import to_date
from enforcer.errors import EnforcerError
from enforcer.service.worker import Worker
from enforcer.web.serving import run_until


async def serve_during(
    story: Callable[[], Awaitable[None]], worker: Worker, stop: asyncio.Future[None]
) -> None:
    """Returns when the story ends, or `stop` comes first."""

    async def play() -> None:
        await story()
        if not stop.done():
            stop.set_result(None)

    playing = worker.spawn(play())
    try:
        await run_until(stop, worker)
    finally:
        playing.cancel()
        await asyncio.wait([playing])


def mid_period(worker: Worker) -> dict[str, Any]:
    """For an account that was activated long ago, so that the story is the same on any date."""
    today = worker.ledger.catalog.calendar.day_of(worker.ledger.now_ms())
    return {"activated": str(to_date(today - 400)), "cycle_day": to_date(today - 10).day}


async def send_command(http: httpx.AsyncClient, command: dict[str, Any]) -> None:
    answer = await http.post("/v1/commands", json=command)
    if not answer.is_success:
        raise EnforcerError(f"the demo's command was refused: {answer.text}")
