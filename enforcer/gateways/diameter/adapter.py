"""Puts the Diameter server together: Gx, Gy and Sy on one port."""

import asyncio
import contextlib

from enforcer.gateways.adapter import Adapter
from enforcer.gateways.diameter.applications import Applications
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.server import Server
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.diameter.telling import Teller
from enforcer.pipeline.ledger import Ledger
from enforcer.store.link import StoreUnavailable


class DiameterAdapter(Adapter):
    name = "diameter"
    output: Teller

    def __init__(self, ledger: Ledger, settings: DiameterSettings, shadow: bool) -> None:
        metrics = DiameterMetrics(ledger.metrics, settings.peers)
        applications = Applications(ledger, settings, metrics, shadow)
        self.output = applications.teller
        self._server = Server(settings, applications.handle, metrics)
        self._shadow = shadow

    async def start(self) -> str:
        return await self._server.listen()

    @property
    def ready(self) -> bool:
        return self._server.listening

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.output.measure())
            if not self._shadow:
                tasks.create_task(self.output.deliver(self._server.connections))

    async def stop_intake(self) -> None:
        await self._server.stop_intake()

    async def close(self) -> None:
        await self._server.close()
        with contextlib.suppress(StoreUnavailable):
            await self.output.end_leases()


def create_adapter(
    ledger: Ledger, settings: DiameterSettings, worker: str, shadow: bool
) -> Adapter:
    return DiameterAdapter(ledger, settings, shadow)
