"""Workers' ledgers inside the test's own process, so that a test can act between their steps."""

import asyncio
import time
from datetime import datetime
from functools import cache

import redis

from enforcer.catalog.loading import load_catalog
from enforcer.erasure.eraser import Eraser
from enforcer.pipeline import commands, reading
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.metrics import Metrics
from enforcer.redis_client.link import Link
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.wire.commands import read_command
from enforcer.wire.reports import read_report
from enforcer.wire.views import status_view
from support.engine import local

catalog = cache(lambda: load_catalog(None))


def new_ledger(link, worker="w1", clock=time.time, **options):
    ledger = Ledger(
        link,
        catalog(),
        Metrics(),
        worker=worker,
        key_prefix="quota",
        cache_bytes=2**24,
        clock=clock,
        **options,
    )
    ledger.eraser = Eraser(ledger).erase
    return ledger


def keys_of(name):
    return ShardKeys("quota", shard_of(name))


def client_of(server):
    return redis.Redis(port=server.port, protocol=2)


async def apply(ledger, *items):
    """Each command's error code, or None."""
    requests = [commands.Request(read_command(item, catalog())) for item in items]
    await commands.execute(ledger, requests)
    return [request.refusal and request.refusal.error for request in requests]


def open_earlier(redis_server, opening, seconds=86_400):
    """Opens an account as a worker would have so long ago."""

    async def run():
        link = Link(redis_server.url)
        ledger = new_ledger(link, "earlier", lambda: time.time() - seconds)
        assert await apply(ledger, opening) == [None]
        await link.close()

    asyncio.run(run())


async def rate(ledger, *items):
    """Each report's Refusal, or None."""
    reports = [read_report(item, catalog()) for item in items]
    jobs = [Job(report.subscriber, "gw1", report) for report in reports]
    await ledger.run(jobs)
    return [job.refusal for job in jobs]


async def status(ledger, number):
    return status_view(*await reading.read_member(ledger, number), catalog())


async def used(ledger, number):
    return (await status(ledger, number)).period.buckets[0].used


async def until(condition):
    async with asyncio.timeout(60):
        while not (result := await asyncio.to_thread(condition)):
            await asyncio.sleep(0.02)
    return result


class Clock:
    """Stands still at a time in Warsaw."""

    def __init__(self, text):
        self.set(text)

    def set(self, text):
        self.now = datetime.fromisoformat(local(text)).timestamp()

    def __call__(self):
        return self.now


class Crash(BaseException):
    pass


class SteppedLink(Link):
    """Awaits `interlude` before its call number `step`, counted from 0."""

    step = -1
    interlude = None

    async def exchange(self, calls):
        replies = []
        for call in calls:
            self.step -= 1
            if self.step == -1:
                await self.interlude()
            replies += await super().exchange([call])
        return replies
