"""Accounting-On and Off: closes the sessions that their sender had until then.

A gateway can have more sessions than can be closed while it waits for its answer, so the work is
noted in Redis first, and any worker can finish it.
"""

import asyncio
import contextlib
from functools import partial

from enforcer.gateways.pending import Change, Lease, Pending
from enforcer.gateways.radius.finding import follow_ported
from enforcer.gateways.radius.reporting import presume_gone
from enforcer.gateways.radius.requests import Request
from enforcer.gateways.radius.sessions import stream_name
from enforcer.gateways.session_index import SessionIndex
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger

_QUEUE = "senders"
_LEASE_SECONDS = 30  # if it runs out, two workers do the same work, which does no harm
_POLL_SECONDS = 1
_PATIENCE_SECONDS = 0.25


class Reboots:
    def __init__(self, ledger: Ledger, index: SessionIndex) -> None:
        self._ledger = ledger
        self._index = index
        self._pending = Pending(ledger.link, ledger.keys, "radius-reboots")
        self._noted = asyncio.Event()
        self._idle = asyncio.Event()

    async def note(self, requests: list[Request]) -> None:
        """Returns once the work cannot be lost; for a small gateway, once it is done."""
        await self._pending.put(
            Change(_QUEUE, each.sender, f"{each.sent_us()} {each.dialect.name}".encode())
            for each in requests
        )
        self._idle.clear()
        self._noted.set()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), _PATIENCE_SECONDS)

    async def run(self) -> None:
        while True:
            self._noted.clear()
            while leases := await self._pending.lease({_QUEUE: 1}, _LEASE_SECONDS):
                await self._close_sessions(leases[0])
                await self._pending.clear(leases)
            if not self._noted.is_set():
                self._idle.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._noted.wait()

    async def _close_sessions(self, lease: Lease) -> None:
        sender, (time_us, gateway) = lease.session, lease.payload.decode().split(" ")
        async for page in self._index.pages(sender):
            streams = [stream_name(sender, session_id) for session_id in page]
            jobs = [
                Job(name, gateway, None, partial(presume_gone, stream, int(time_us), True))
                for stream, name in zip(streams, page.values(), strict=True)
            ]
            if await self._ledger.run(jobs):
                pairs = zip(jobs, streams, strict=True)
                await follow_ported(self._ledger, [pair for pair in pairs if pair[0].refusal])
            # The index keeps its entries: a late Stop without a subscriber still needs them.
