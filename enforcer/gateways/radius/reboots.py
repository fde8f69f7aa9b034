"""Accounting-On and Off: closes the sessions that the gateway which they name had until then.

A gateway can have more sessions than can be closed while it waits for its answer, so the work is
noted in Redis first, and any worker can finish it.
"""

import asyncio
from dataclasses import dataclass
from functools import partial

from enforcer.delivery.pending import Change, Lease, Pending
from enforcer.gateways.radius.lifecycle import close
from enforcer.gateways.radius.nas import Nas
from enforcer.gateways.radius.requests import Request
from enforcer.gateways.radius.sessions import SESSIONS, RadiusSession
from enforcer.gateways.sessions.finder import Finder
from enforcer.gateways.sessions.model import ENDED
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.waiting import wait_at_most

_QUEUE = "senders"
_LEASE_SECONDS = 30  # if it runs out, two workers do the same work, which does no harm
_POLL_SECONDS = 1
_PATIENCE_SECONDS = 0.25


@dataclass(slots=True)
class _Reboot:
    sender: str
    nas: Nas
    time_us: int

    def as_change(self) -> Change:
        name = f"{self.sender} {self.nas.address} {self.nas.identifier}"
        return Change(_QUEUE, name, f"{self.time_us} {self.nas.entry}".encode())

    @classmethod
    def of(cls, lease: Lease) -> "_Reboot":
        """Format 1 has only the sender."""
        sender, _, names = lease.session.partition(" ")
        address, _, identifier = names.partition(" ")
        time_us, entry = lease.payload.decode().split(" ")
        return cls(sender, Nas(address, identifier, entry), int(time_us))

    def ends(self, session: RadiusSession) -> bool:
        return session.state != ENDED and self.nas.is_surely(self.sender, session.nas, session.via)

    def close(self, key: str, scope: Scope) -> None:
        for session in SESSIONS.readable(scope.sim):
            if session.key == key and self.ends(session):
                close(scope, session, self.time_us)


class Reboots:
    def __init__(self, ledger: Ledger, finder: Finder[RadiusSession]) -> None:
        self._ledger = ledger
        self._finder = finder
        self._pending = Pending(ledger.link, ledger.keys, "radius-reboots")
        self._noted = asyncio.Event()
        self._idle = asyncio.Event()

    async def note(self, requests: list[Request]) -> None:
        """Returns once the work cannot be lost; for a small gateway, once it is done."""
        await self._pending.put(
            _Reboot(it.sender, it.nas, it.sent_us()).as_change() for it in requests
        )
        self._idle.clear()
        self._noted.set()
        await wait_at_most(self._idle, _PATIENCE_SECONDS)

    async def run(self) -> None:
        while True:
            self._noted.clear()
            while leases := await self._pending.lease({_QUEUE: 1}, _LEASE_SECONDS):
                await self._close_sessions(_Reboot.of(leases[0]))
                await self._pending.clear(leases)
            if not self._noted.is_set():
                self._idle.set()
            await wait_at_most(self._noted, _POLL_SECONDS)

    async def _close_sessions(self, reboot: _Reboot) -> None:
        """The index keeps its entries: a late Stop without a subscriber still needs them."""
        for gateway in reboot.nas.names_to_search(reboot.sender):
            async for page in self._finder.index.pages(gateway):
                jobs = [
                    Job(each.sim.number, "", None, partial(reboot.close, each.session.key))
                    for found in (await self._finder.follow(page)).values()
                    for each in found
                    if each.account and reboot.ends(each.session)
                ]
                await self._ledger.run(jobs)
