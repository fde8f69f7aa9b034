"""What has been committed and must still be sent, kept apart for each output.

A decision's entry means "send this number's current decision". Each worker has its own entry for a
number, so one that dies while sending a stale decision still leaves the entry that will repair it.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from enforcer import limits
from enforcer.rating.events import Decision
from enforcer.store.keys import ShardKeys
from enforcer.store.link import Link, Script
from enforcer.store.records import FORMAT_BYTE

_CLEAR = Script("enforcer.store", "clear_outbox.lua")


@dataclass(slots=True)
class NoticeText:
    subscriber: str
    payload: bytes


@dataclass(slots=True)
class Letter:
    output: str
    shard: int
    key: str
    member: bytes
    posted_us: int
    subscriber: str
    content: Decision | NoticeText | None  # None: look up the current decision


class Outbox:
    def __init__(self, link: Link, keys: list[ShardKeys], worker: str) -> None:
        self.decision_outputs: list[str] = []
        self.notice_outputs: list[str] = []
        self._link = link
        self._keys = keys
        self._worker = worker.encode()
        self._last_us = 0

    def letter(
        self, output: str, shard: int, subscriber: str, content: Decision | NoticeText | None
    ) -> Letter:
        keys = self._keys[shard]
        if isinstance(content, NoticeText):
            key, rest = keys.notices(output), content.payload
        else:
            key, rest = keys.outbox(output), self._worker
        self._last_us = max(self._last_us + 1, time.time_ns() // 1000)
        member = b"%b%b %b" % (FORMAT_BYTE, subscriber.encode(), rest)
        return Letter(output, shard, key, member, self._last_us, subscriber, content)

    def chores(self, letter: Letter) -> Iterator[tuple[Any, ...]]:
        yield "ZADD", letter.key, letter.posted_us, letter.member
        if isinstance(letter.content, NoticeText):
            yield "ZREMRANGEBYRANK", letter.key, 0, -limits.NOTICES_IN_SHARD - 1

    async def older_than(self, output: str, posted_us: int, most_in_shard: int) -> list[Letter]:
        places = self._places(output)
        replies = await self._link.run(
            (shard, ("ZRANGEBYSCORE", key, 0, posted_us, "WITHSCORES", "LIMIT", 0, most_in_shard))
            for shard, key, _ in places
        )
        letters = []
        for (shard, key, holds_notices), reply in zip(places, replies, strict=True):
            for member, score in zip(reply[::2], reply[1::2], strict=True):
                if member.startswith(FORMAT_BYTE):  # a newer format is left to a newer worker
                    number, _, rest = member[1:].partition(b" ")
                    subscriber = number.decode(errors="replace")
                    content = NoticeText(subscriber, rest) if holds_notices else None
                    stamp = int(float(score))
                    letters.append(Letter(output, shard, key, member, stamp, subscriber, content))
        return sorted(letters, key=lambda letter: letter.posted_us)

    async def clear(self, letters: Iterable[Letter]) -> None:
        arguments: dict[tuple[int, str], list[Any]] = defaultdict(list)
        for letter in letters:
            arguments[letter.shard, letter.key] += letter.member, letter.posted_us
        await self._link.run(
            _CLEAR.call(shard, [key], pairs) for (shard, key), pairs in arguments.items()
        )

    async def backlog(self, output: str) -> tuple[int, float]:
        """How many entries wait, and for how many seconds the oldest has."""
        replies = await self._link.run(
            (shard, command)
            for shard, key, _ in self._places(output)
            for command in (("ZCARD", key), ("ZRANGE", key, 0, 0, "WITHSCORES"))
        )
        ages = [time.time() - float(oldest[1]) / 1e6 for oldest in replies[1::2] if oldest]
        return sum(replies[::2]), max([0.0, *ages])

    def _places(self, output: str) -> list[tuple[int, str, bool]]:
        places = [(shard, keys.outbox(output), False) for shard, keys in enumerate(self._keys)]
        if output in self.notice_outputs:
            places += [(shard, keys.notices(output), True) for shard, keys in enumerate(self._keys)]
        return places
