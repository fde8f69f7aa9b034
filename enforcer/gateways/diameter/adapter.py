"""Puts the Diameter server together: Gx, Gy and Sy on one port."""

import asyncio
import contextlib
import logging

from enforcer.catalog.model import Catalog
from enforcer.files.tables import suggestion
from enforcer.gateways.adapter import Adapter
from enforcer.gateways.diameter.applications import Applications
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.reauth import ReauthTransport
from enforcer.gateways.diameter.server import Server
from enforcer.gateways.diameter.sessions import SESSIONS, DiameterSession
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.health.registry import Health
from enforcer.gateways.sessions.finder import Finder
from enforcer.gateways.sessions.pusher import Pusher
from enforcer.pipeline.ledger import Ledger
from enforcer.redis_client.link import StoreUnavailable

_log = logging.getLogger(__name__)


class DiameterAdapter(Adapter):
    name = "diameter"
    output: Pusher[DiameterSession]

    def __init__(
        self, ledger: Ledger, health: Health, settings: DiameterSettings, shadow: bool
    ) -> None:
        _warn_of_unknown_services(settings, ledger.catalog)
        metrics = DiameterMetrics(ledger.metrics, health, settings.peers)
        finder = Finder(ledger, SESSIONS, with_pools=True)
        answering: dict[str, int] = {}
        transport = ReauthTransport(
            ledger, settings, metrics, lambda: self._server.connections(), answering
        )
        self.output = Pusher(ledger, finder, transport)
        applications = Applications(
            ledger, settings, metrics, finder, self.output, answering, shadow
        )
        self._server: Server = Server(settings, applications.handle, metrics)
        self._deferred = applications.deferred
        self._shadow = shadow
        metrics.deferred.set_function(lambda: self._deferred.count)

    async def start(self) -> str:
        return await self._server.listen()

    @property
    def ready(self) -> bool:
        return self._server.listening

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.output.run(self._shadow))
            tasks.create_task(self._deferred.run())

    async def resend(self, numbers: list[str]) -> None:
        await self.output.resend(numbers)

    async def stop_intake(self) -> None:
        await self._server.stop_intake()
        await self._deferred.emptied()

    async def close(self) -> None:
        await self._server.close()
        if self._deferred.count:
            lost = self._deferred.count
            _log.error(
                "diameter: Redis is still away, so %d answered requests are not charged", lost
            )
        with contextlib.suppress(StoreUnavailable):
            await self.output.settle()


def _warn_of_unknown_services(settings: DiameterSettings, catalog: Catalog) -> None:
    """No error, as a later catalogue may name them."""
    known: set[str] = set()
    for offer in catalog.offers:
        known.update(offer.free_services, offer.out_of_plan_services)
        for bucket in offer.buckets:
            known.update([bucket.service] if bucket.service else bucket.services or ())
    for group, service in settings.rating_groups.items():
        if service not in known:
            text = "diameter.rating_groups: no offer names %r, so group %s is ordinary traffic%s"
            _log.warning(text, service, group, suggestion(service.lower(), known))
