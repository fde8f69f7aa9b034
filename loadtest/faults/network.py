"""All that stands outside the workers and that the customers share: gateways and billing."""

import asyncio
import contextlib
import itertools
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable

from loadtest.faults.billing import Billing
from loadtest.faults.diameter import (
    PGW,
    SMF,
    GxSession,
    GxSpeedSession,
    GySession,
    Peer,
    SySession,
)
from loadtest.faults.gateway import Gateway
from loadtest.faults.mqtt import MqttSession, PolicyLayer
from loadtest.faults.radius import RadiusSession
from loadtest.faults.sessions import Session
from loadtest.faults.site import Site

KINDS = ("mqtt", "radius", "gx", "gx_speed", "gy", "sy")

_FIRST_NUMBER = 48_100_000_000
_RESEND_SECONDS = 0.2


class Network:
    def __init__(self, site: Site, stack: contextlib.ExitStack) -> None:
        self.site = site
        self.counts: Counter[str] = site.counts
        self.gateway = stack.enter_context(Gateway(site.broker.port))
        self.policy = stack.enter_context(PolicyLayer(site.broker.port, site.note))
        self.billing = Billing([worker.url for worker in site.workers])
        ports = [proxy.port for proxy in site.to_diameter]
        self.pgw, self.smf = (Peer(host, ports, site.note, self.counts) for host in (PGW, SMF))
        self.unused_numbers = map(str, itertools.count(_FIRST_NUMBER))
        self.vacant_numbers: deque[str] = deque()  # which have left an account, and join another

    def new_session(self, kind: str, number: str) -> Session:
        makers: dict[str, Callable[[], Session]] = {
            "mqtt": lambda: MqttSession(number, self.gateway, self.site.clock),
            "radius": lambda: RadiusSession(number, self.site.nas, self.site.clock),
            "gx": lambda: GxSession(number, self.pgw),
            "gx_speed": lambda: GxSpeedSession(number, self.smf),
            "gy": lambda: GySession(number, self.smf),
            "sy": lambda: SySession(number, self.smf),
        }
        return makers[kind]()

    @contextlib.asynccontextmanager
    async def running(self, tasks: asyncio.TaskGroup) -> AsyncIterator[None]:
        for work in (self.pgw.run(), self.smf.run(), self._keep_resending()):
            tasks.create_task(work)
        with self.site.nas.listening():
            try:
                yield
            finally:
                await self.billing.close()

    async def _keep_resending(self) -> None:
        while True:
            self.gateway.settled()
            await asyncio.sleep(_RESEND_SECONDS)
