"""The baseline subscribers. Each prints how many messages it has acknowledged.

`drain` does nothing else. `lua` is the usual design: a pipelined script call for each report, which
keeps the stream's marks and one counter against one allowance.
"""

import sys

import msgspec
import redis
import uvloop

from enforcer.bus.broker import Broker, Incoming
from enforcer.bus.client import Client

_COUNT_REPORT = """
local old = redis.call('HMGET', KEYS[1], ARGV[1] .. ':up', ARGV[1] .. ':down', 'used')
local up, down, used = tonumber(old[1]) or 0, tonumber(old[2]) or 0, tonumber(old[3]) or 0
local new_up, new_down = math.max(up, tonumber(ARGV[2])), math.max(down, tonumber(ARGV[3]))
local total = used + new_up - up + new_down - down
redis.call('HSET', KEYS[1], ARGV[1] .. ':up', new_up, ARGV[1] .. ':down', new_down, 'used', total)
return (used < tonumber(ARGV[4]) and total >= tonumber(ARGV[4])) and 1 or 0
"""
_ALLOWANCE_BYTES = 50 * 1024**3


class _Report(msgspec.Struct):
    subscriber: str
    session: str
    up: int
    down: int


_DECODER = msgspec.json.Decoder(list[_Report])


def _count_in_lua(store: redis.Redis, sha: str, messages: list[Incoming]) -> None:
    # The blocking client packs its commands in C, which makes it the faster of redis-py's two.
    pipeline = store.pipeline(transaction=False)
    for message in messages:
        for each in _DECODER.decode(message.payload):
            arguments = (each.subscriber, each.session, each.up, each.down, _ALLOWANCE_BYTES)
            pipeline.evalsha(sha, 1, *arguments)
    pipeline.execute()


async def _subscribe(kind: str, mqtt_url: str, redis_url: str) -> None:
    store = redis.Redis.from_url(redis_url)
    sha = str(store.script_load(_COUNT_REPORT))
    connection = await Client(Broker.from_url(mqtt_url), kind, persistent=True).connection()
    await connection.subscribe("quota/usage/#", "baseline")
    count = 0
    while True:
        print(count, flush=True)
        messages = await connection.receive(512 * 1024)
        if kind == "lua":
            _count_in_lua(store, sha, messages)
        connection.acknowledge(messages)
        count += len(messages)


if __name__ == "__main__":
    uvloop.run(_subscribe(*sys.argv[1:]))
