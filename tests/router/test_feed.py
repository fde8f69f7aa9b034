"""Brokers drop decisions only under load, or in other releases. This one drops them on cue."""

import asyncio

from support.operating import numbers

from enforcer.bus.broker import Broker, Message
from enforcer.bus.topics import Topics
from enforcer.router import feed
from enforcer.router.decisions import Decisions
from enforcer.router.metrics import Metrics
from loadtest.router.process import decision

TOPICS = Topics("quota")


class Forgetful:
    """A connection that brings nothing for a wildcard, and at most 60 messages for a request."""

    broker = Broker("127.0.0.1", 1883)

    def __init__(self):
        self.retained = {}
        self.inbox = asyncio.Queue()
        self.subscribed = asyncio.Event()

    def publish(self, sims, version, delivered):
        topics = [TOPICS.decision(sim) for sim in sims]
        for sim, topic in zip(sims, topics, strict=True):
            self.retained[topic] = Message(topic, decision(sim, version, 32_000), None)
        self.inbox.put_nowait([self.retained[topic] for topic in topics[:delivered]])

    async def request_retained(self, topics):
        self.inbox.put_nowait([self.retained[it] for it in topics if it in self.retained][:60])

    async def subscribe(self, *_):
        self.subscribed.set()

    async def receive(self, _):
        return await self.inbox.get()

    def acknowledge(self, _):
        pass


async def test_what_was_dropped_is_asked_for_again(monkeypatch):
    connection, held, [newcomer, *sims] = Forgetful(), Decisions(), numbers(301)
    held.listed = set(sims)
    connection.publish([newcomer, *sims], 1, delivered=0)
    source = feed.Feed(connection, TOPICS, held, Metrics(), lambda: None)

    async def versions_become(version, some):
        async with asyncio.timeout(60):
            while any(sim not in held.latest or held.latest[sim].version < version for sim in some):
                await asyncio.sleep(0.02)

    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(source.receive()), group.create_task(source.subscribe())]
        await connection.subscribed.wait()
        assert held.latest.keys() == set(sims)
        held.listed = {newcomer, *sims}
        await versions_become(1, [newcomer])
        connection.publish(sims, 2, delivered=150)
        await versions_become(2, sims)
        monkeypatch.setattr(feed, "_ASK_AGAIN_SECONDS", 0)
        connection.publish([newcomer], 3, delivered=0)
        await versions_become(3, [newcomer])
        for task in tasks:
            task.cancel()
