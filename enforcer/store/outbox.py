"""What has been committed and must still be sent, kept apart for each output.

A decision's entry means "send this number's current decision". Each worker has its own entry for a
number, so one that dies while sending a stale decision still leaves the entry that will repair it.
"""

from collections.abc import Callable

from enforcer import limits
from enforcer.rating.events import Decision
from enforcer.store.keys import ShardKeys
from enforcer.store.records import FORMAT_BYTE


class NoticeText:
    def __init__(self, subscriber: str, payload: bytes) -> None:
        self.subscriber = subscriber
        self.payload = payload


class Clearing:
    """Sent for a number that has no decision, to an output that may retain one from before."""

    def __init__(self, subscriber: str) -> None:
        self.subscriber = subscriber


class OutboxEntry:
    def __init__(
        self,
        output: str,
        shard: int,
        key: str,
        member: bytes,
        posted_us: int,
        subscriber: str,
        content: Decision | NoticeText | None,
    ) -> None:
        self.output = output
        self.shard = shard
        self.key = key
        self.member = member
        self.posted_us = posted_us
        self.score = b"%d" % posted_us
        self.subscriber = subscriber
        self.content = content  # None: look up the current decision
        self.taken_at = 0.0  # on a sample of them: when its report entered the pipeline

    def commands(self) -> list[tuple[str, list[bytes]]]:
        """Those that put it in its key."""
        adding = ("ZADD", [self.score, self.member])
        if isinstance(self.content, NoticeText):
            return [adding, ("ZREMRANGEBYRANK", [b"0", b"%d" % (-limits.NOTICES_IN_SHARD - 1)])]
        return [adding]


def member_for(subscriber: str, rest: bytes) -> bytes:
    """The rest is a notice, a worker's name, or nothing for an entry that no worker has in hand."""
    return b"".join([FORMAT_BYTE, subscriber.encode(), b" ", rest])


class Outbox:
    def __init__(self, keys: list[ShardKeys], worker: str, clock: Callable[[], float]) -> None:
        self.decision_outputs: list[str] = []
        self.notice_outputs: list[str] = []
        self._keys = keys
        self._worker = worker.encode()
        self._clock = clock
        self._last_us = 0

    def now_us(self) -> int:
        return int(self._clock() * 1e6)

    def entry(
        self, output: str, shard: int, subscriber: str, content: Decision | NoticeText | None
    ) -> OutboxEntry:
        keys = self._keys[shard]
        if isinstance(content, NoticeText):
            key, rest = keys.notices(output), content.payload
        else:
            key, rest = keys.outbox(output), self._worker
        member = member_for(subscriber, rest)
        return OutboxEntry(output, shard, key, member, self.new_stamp_us(), subscriber, content)

    def new_stamp_us(self) -> int:
        self._last_us = max(self._last_us + 1, self.now_us())
        return self._last_us

    def is_anothers(self, entry: OutboxEntry) -> bool:
        """Whether another worker may still have this decision in hand."""
        worker = entry.member.partition(b" ")[2]
        return not isinstance(entry.content, NoticeText) and worker not in (b"", self._worker)
