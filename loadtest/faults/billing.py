"""The HTTP API as a billing system uses it: one worker after another, until one answers."""

import asyncio
import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import httpx

from loadtest.faults.watching import Broken
from loadtest.population import Json

_PAUSE_SECONDS = 0.25


class Billing:
    def __init__(self, urls: Sequence[str]) -> None:
        self._urls = itertools.cycle(urls)
        # No time limit: a command that was given up on could overtake a later one.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=6)
        self._http = httpx.AsyncClient(timeout=None, trust_env=False, verify=False, limits=limits)

    async def close(self) -> None:
        await self._http.aclose()

    async def get(self, path: str) -> Any:
        """None for what is not there."""
        answer, _ = await self._request("GET", path)
        if answer.status_code not in (200, 404):
            raise Broken(f"GET {path} got {answer.status_code}: {answer.text[:500]}")
        return answer.json() if answer.is_success else None

    async def command(self, command: Json) -> tuple[Json, int]:
        """Its result, and how often it was sent."""
        answer, tries = await self._request("POST", "/v1/commands", command)
        if answer.is_server_error:
            raise Broken(f"{command} got {answer.status_code}: {answer.text[:500]}")
        return answer.json(), tries

    async def _request(
        self, method: str, path: str, body: Json | None = None
    ) -> tuple[httpx.Response, int]:
        tries = 0
        while tries := tries + 1:
            with contextlib.suppress(httpx.TransportError):
                answer = await self._http.request(method, next(self._urls) + path, json=body)
                if answer.status_code != 503:
                    break
            await asyncio.sleep(_PAUSE_SECONDS * (tries > 1))
        return answer, tries
