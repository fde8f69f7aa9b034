"""RADIUS: accounting in, CoA out."""

import asyncio

from enforcer.addresses import split_address
from enforcer.gateways.adapter import Adapter
from enforcer.gateways.radius.accounting import Accounting
from enforcer.gateways.radius.coa import CoaOutput
from enforcer.gateways.radius.exchange import Exchange
from enforcer.gateways.radius.listener import Listener
from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.roster import Roster
from enforcer.gateways.radius.settings import RadiusSettings
from enforcer.gateways.radius.sockets import bound_socket
from enforcer.gateways.session_index import SessionIndex
from enforcer.pipeline.ledger import Ledger


def create_adapter(ledger: Ledger, settings: RadiusSettings, worker: str, shadow: bool) -> Adapter:
    return RadiusAdapter(ledger, settings, shadow)


class RadiusAdapter(Adapter):
    name = "radius"
    output: CoaOutput

    def __init__(self, ledger: Ledger, settings: RadiusSettings, shadow: bool) -> None:
        self._ledger = ledger
        self._shadow = shadow
        self._host, self._port = split_address(settings.listen, "radius.listen")
        self._roster = Roster(settings.gateways)
        self._metrics = RadiusMetrics(ledger.metrics, [g.name for g in self._roster.gateways])
        self._index = SessionIndex(ledger.link, ledger.keys, self.name)
        self.output = CoaOutput(ledger, self._roster, self._index, self._metrics)
        self._listener: Listener | None = None
        self._accounting: Accounting | None = None
        self._exchange: Exchange | None = None

    async def start(self) -> str:
        ledger, metrics = self._ledger, self._metrics
        udp = bound_socket(self._host, self._port)
        self._listener = Listener(udp, self._roster, metrics, ledger.clock)
        self._accounting = Accounting(ledger, self._listener, self._index, metrics, self._shadow)
        if not self._shadow:
            # From the same address, which is the one that a gateway knows us by.
            self._exchange = Exchange(bound_socket(self._host, 0), metrics)
        host = f"[{self._host}]" if ":" in self._host else self._host
        return f"{host}:{udp.getsockname()[1]}"

    @property
    def ready(self) -> bool:
        return self._accounting is not None and self._accounting.listening

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            if self._accounting:
                tasks.create_task(self._accounting.run())
            if self._exchange:
                tasks.create_task(self.output.run(self._exchange))

    async def stop_intake(self) -> None:
        if self._accounting:
            await self._accounting.finish()

    async def close(self) -> None:
        if self._listener:
            self._listener.socket.close()
        if self._exchange:
            self._exchange.close()
