"""Reads back the decisions that the broker retains: their numbers, versions and speeds.

A wildcard may bring only some, or none: a broker drops what its queue does not hold, and some
answer exact topics alone. So the listing serves only to find numbers that we cannot name.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncGenerator, Collection, Sequence
from typing import Annotated

import msgspec

from enforcer import limits
from enforcer.bus.broker import BrokerUnavailable, Connection, Incoming
from enforcer.bus.client import Client
from enforcer.bus.topics import Topics
from enforcer.catalog.speed import Speed, speed_as_sent
from enforcer.rating.events import Decision

_PAGE_BYTES = 256 * 1024
_LISTING_LULL_SECONDS = 0.5
_LOOKUP_LULL_SECONDS = 0.05
_ANSWER_SECONDS = 10
_TRIES = 3  # some brokers refuse by hanging up, which once may be chance
_log = logging.getLogger(__name__)


class _Payload(msgspec.Struct):
    subscriber: Annotated[str, msgspec.Meta(pattern=r"^[1-9][0-9]{6,19}\Z")]
    version: Annotated[int, msgspec.Meta(ge=1, le=limits.LATEST_TIME_MS)]
    bps: int | None
    up_bps: int | None = None
    tier: str = ""

    def speed(self) -> Speed:
        return speed_as_sent(self.bps, self.up_bps, self.tier)


class RetainedDecisions:
    def __init__(self, publisher: Client, topics: Topics) -> None:
        self._publisher = publisher
        self._topics = topics
        self._looking = asyncio.Lock()  # two connections of one name would end each other

    async def listing(self) -> AsyncGenerator[list[Decision], None]:
        """As many as the broker will list, perhaps some twice."""
        for tries_left in reversed(range(_TRIES)):
            reader = self._publisher.another("audit")
            try:
                pages = self._read(await reader.connection(), ["+"], _LISTING_LULL_SECONDS)
                async with contextlib.aclosing(pages):
                    async for page in pages:
                        yield page
                return
            except BrokerUnavailable as error:
                await self._note_failure(error, tries_left)
            finally:
                await reader.close()

    async def look_up(self, numbers: Collection[str]) -> dict[str, Decision] | None:
        """Those of these numbers that have one, or None if the broker refuses to say."""
        async with self._looking:
            for tries_left in reversed(range(_TRIES)):
                reader = self._publisher.another("lookup")  # its subscriptions end with it
                try:
                    return await self._ask_for(await reader.connection(), numbers)
                except BrokerUnavailable as error:
                    await self._note_failure(error, tries_left)
                finally:
                    await reader.close()
        return None

    async def _ask_for(
        self, connection: Connection, numbers: Collection[str]
    ) -> dict[str, Decision]:
        """Asks again for the rest while that brings more, in case the broker's queue was full."""
        found: dict[str, Decision] = {}
        while missing := [number for number in numbers if number not in found]:
            count = len(found)
            async for page in self._read(connection, missing, _LOOKUP_LULL_SECONDS):
                found.update((decision.subscriber, decision) for decision in page)
            if len(found) == count:
                break
        return found

    async def _note_failure(self, error: BrokerUnavailable, tries_left: int) -> None:
        """A broker that is away has refused nothing, so then the error is passed on."""
        await asyncio.sleep(_LISTING_LULL_SECONDS)
        if not self._publisher.connected:
            raise error
        if not tries_left:
            _log.warning("cannot read the retained decisions: %s", error)

    async def _read(
        self, connection: Connection, numbers: Sequence[str], lull_seconds: float
    ) -> AsyncGenerator[list[Decision], None]:
        """MQTT does not mark their end. It has come when a lull lasts through a round trip."""
        loop = asyncio.get_running_loop()
        asking = asyncio.create_task(self._subscribe(connection, numbers))
        quiet_since, confirming = loop.time(), False
        try:
            while True:
                answered, messages = asking.done(), []
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(lull_seconds / 5):
                        messages = await connection.receive(_PAGE_BYTES)
                connection.acknowledge(messages)
                if retained := [message for message in messages if message.retain]:
                    yield [each for each in map(self._decision_in, retained) if each]
                    quiet_since, confirming = loop.time(), False
                elif answered and loop.time() - quiet_since > lull_seconds:
                    asking.result()
                    if confirming:
                        return
                    asking = asyncio.create_task(self._subscribe(connection, ["0"]))  # no SIM's
                    quiet_since, confirming = loop.time() - lull_seconds, True
                elif not asking.done() and loop.time() - quiet_since > _ANSWER_SECONDS:
                    raise connection.broker.unavailable("it does not answer a subscription")
        finally:
            asking.cancel()
            await asyncio.gather(asking, return_exceptions=True)

    async def _subscribe(self, connection: Connection, numbers: Sequence[str]) -> None:
        await connection.request_retained([self._topics.decision(each) for each in numbers])

    def _decision_in(self, message: Incoming) -> Decision | None:
        try:
            read = msgspec.json.decode(message.payload, type=_Payload)
        except (ValueError, msgspec.MsgspecError, RecursionError):
            return None
        if message.topic != self._topics.decision(read.subscriber):
            return None
        return Decision(read.subscriber, read.version, 0, read.speed(), 0, "")
