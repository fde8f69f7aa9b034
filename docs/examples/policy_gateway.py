"""A policy gateway in miniature: python policy_gateway.py [HOST [PORT]]"""

import asyncio
import json
import sys
from datetime import UTC, datetime

import aiomqtt


def set_speed(subscriber: str, bps: int | None) -> None:
    """Your shaper goes here."""
    print(subscriber, f"{bps} bit/s" if bps else "unthrottled", flush=True)


async def main(host: str = "127.0.0.1", port: str = "1883") -> None:
    versions: dict[str, int] = {}
    expiries: dict[str, asyncio.TimerHandle] = {}
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe("quota/decisions/+", qos=1)  # the retained ones come first
        async for message in client.messages:
            if not message.payload:  # the number has been erased, and has no limit any more
                set_speed(message.topic.value.rpartition("/")[2], None)
                continue
            decision = json.loads(message.payload)
            subscriber = decision["subscriber"]
            if decision["version"] <= versions.get(subscriber, 0):
                continue  # a repeat, or overtaken on the way
            versions[subscriber] = decision["version"]
            set_speed(subscriber, decision["bps"])
            if expiry := expiries.pop(subscriber, None):
                expiry.cancel()
            if decision["until"]:  # lift the limit even if the enforcer is away by then
                left = datetime.fromisoformat(decision["until"]) - datetime.now(UTC)
                expiries[subscriber] = asyncio.get_running_loop().call_later(
                    left.total_seconds(), set_speed, subscriber, None
                )


asyncio.run(main(*sys.argv[1:]))
