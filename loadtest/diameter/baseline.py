"""The enforcer's own connection, decoding and answer, with no account, rating or Redis.

`python -m loadtest.diameter.baseline SETTINGS_FILE`
"""

import asyncio
import gc
import sys
import time
from pathlib import Path

import uvloop

from enforcer.catalog.loading import load_catalog
from enforcer.catalog.speed import FULL
from enforcer.gateways.diameter.codec import Message
from enforcer.gateways.diameter.messages import Messages
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.node import Capabilities
from enforcer.gateways.diameter.requests import read_request
from enforcer.gateways.diameter.server import Server
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.diameter.transaction import Outcome, new_session
from enforcer.gateways.health.registry import Health
from enforcer.pipeline.metrics import Metrics
from enforcer.service.settings import load_settings
from loadtest.diameter.traffic import BEARER_QOS


async def serve(settings: DiameterSettings) -> None:
    catalog, messages = load_catalog(), Messages(settings)
    period_end_ms = int(time.time() + 86_400) * 1000

    async def answer(message: Message, capabilities: Capabilities) -> list[bytes]:
        request = read_request(message, capabilities, settings, catalog, 0)
        session = new_session(request)
        session.bearer_qos = BEARER_QOS
        return messages.answer(request, Outcome(session, FULL, period_end_ms))

    metrics = Metrics()
    health = Health(metrics, time.time)
    await Server(settings, answer, DiameterMetrics(metrics, health, settings.peers)).listen()
    gc.freeze()  # the collector is set as in `enforcer serve`
    gc.set_threshold(200_000, 50, 1000)
    await asyncio.Event().wait()


if __name__ == "__main__":
    diameter = load_settings({}, Path(sys.argv[1])).diameter
    assert diameter
    uvloop.run(serve(diameter))
