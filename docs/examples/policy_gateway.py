"""A policy gateway in miniature: python policy_gateway.py [HOST [PORT]]"""

import asyncio
import json
import sys
from datetime import UTC, datetime

import aiomqtt

versions: dict[str, int] = {}
expiries: dict[str, asyncio.TimerHandle] = {}


def set_speed(subscriber: str, bps: int | None) -> None:
    """Your shaper goes here."""
    print(subscriber, f"{bps} bit/s" if bps else "unthrottled", flush=True)


def apply(subscriber: str, payload: bytes) -> None:
    decision = json.loads(payload) if payload else {}  # empty: the number has been erased
    if decision:
        if decision["version"] <= versions.get(subscriber, 0):
            return  # a repeat, or overtaken on the way
        versions[subscriber] = decision["version"]
    set_speed(subscriber, decision.get("bps"))
    if expiry := expiries.pop(subscriber, None):
        expiry.cancel()
    if until := decision.get("until"):  # lift the limit even if the enforcer is away by then
        left = (datetime.fromisoformat(until) - datetime.now(UTC)).total_seconds()
        loop = asyncio.get_running_loop()
        expiries[subscriber] = loop.call_later(left, set_speed, subscriber, None)


async def main(host: str = "127.0.0.1", port: str = "1883") -> None:
    while True:
        try:
            async with aiomqtt.Client(host, int(port)) as client:
                await client.subscribe("quota/decisions/+", qos=1)  # the retained ones come first
                async for message in client.messages:
                    apply(message.topic.value.rpartition("/")[2], message.payload)
        except aiomqtt.MqttError as error:
            print(f"{error}; connecting again", file=sys.stderr)
            await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
