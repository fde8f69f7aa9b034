"""Gets every decision from the broker, on the one connection that a gateway may be allowed.

A wildcard subscription is not enough. Mosquitto drops what does not fit in a subscriber's queue,
retained or live, and says nothing; RabbitMQ sends no retained message to a wildcard. So we also
ask for each of our SIMs by its own topic: on connecting, when it is first listed, after a burst,
and every few minutes.
"""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterable

from enforcer.bus.broker import BrokerUnavailable, Connection, Incoming
from enforcer.bus.topics import Topics
from enforcer.router.decisions import Decisions, read_decision
from enforcer.router.metrics import Metrics

_BURST = 100  # decisions in a second; the usual queue holds 1,000
_ASK_AGAIN_SECONDS = 300
_LULL_SECONDS = 0.1
_PAGE_BYTES = 256 * 1024
_NUMBER = re.compile(r"[1-9][0-9]{6,14}")
_log = logging.getLogger(__name__)


class Feed:
    """For one connection."""

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        decisions: Decisions,
        metrics: Metrics,
        on_change: Callable[[], None],
    ) -> None:
        self._connection = connection
        self._topics = topics
        self._decisions = decisions
        self._metrics = metrics
        self._on_change = on_change
        self._unanswered: set[str] = set()
        self._news = 0  # since the last second began

    async def receive(self) -> None:
        """Until the connection ends, which raises BrokerUnavailable."""
        while True:
            messages = await self._connection.receive(_PAGE_BYTES)
            for message in messages:
                self._take(message)
            self._connection.acknowledge(messages)

    async def subscribe(self) -> None:
        """Until the connection ends. Our own SIMs come first: the wildcard may bring millions."""
        asked = self._decisions.listed
        await self._ask_for(asked)
        await self._connection.subscribe(self._topics.decision("+"), "")
        self._metrics.connected.set(1)
        _log.info("subscribed to the decisions at %s", self._connection.broker.address)
        self._news, had_burst, asked_at = 0, False, time.monotonic()
        while True:
            await asyncio.sleep(1)
            in_burst, self._news = self._news >= _BURST, 0
            had_burst |= in_burst
            listed, waited = self._decisions.listed, time.monotonic() - asked_at
            if (had_burst and not in_burst) or waited >= _ASK_AGAIN_SECONDS:
                await self._ask_for(listed)
                had_burst, asked_at = False, time.monotonic()
            elif listed is not asked:
                await self._ask_for(sim for sim in listed if sim not in asked)
            asked = listed

    async def _ask_for(self, sims: Iterable[str]) -> None:
        """Asks again for the rest while that brings more, in case the broker's queue was full."""
        self._unanswered = set(sims)
        while topics := [self._topics.decision(sim) for sim in self._unanswered]:
            try:
                await self._connection.request_retained(topics)
            except BrokerUnavailable as error:
                if self._connection.failure:
                    raise
                _log.warning("only the wildcard brings decisions, and may miss some: %s", error)
                return
            await asyncio.sleep(_LULL_SECONDS)  # MQTT does not mark the last retained message
            if len(self._unanswered) == len(topics):
                return

    def _take(self, message: Incoming) -> None:
        subscriber = message.topic.rpartition("/")[2]
        self._unanswered.discard(subscriber)
        try:
            if not _NUMBER.fullmatch(subscriber):
                raise ValueError("its topic names no subscriber")
            outcome = self._decisions.take(subscriber, read_decision(subscriber, message.payload))
        except ValueError as error:
            self._metrics.decisions.labels("invalid").inc()
            _log.warning("the message on %.200s is ignored: %.200s", message.topic, error)
            return
        self._metrics.decisions.labels(outcome).inc()
        self._news += outcome != "old"
        if outcome == "new":
            self._on_change()
