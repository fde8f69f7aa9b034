"""What closed accounts owe, kept for billing until their periods are too old to be asked for.

- A closing is written with the commit that closes the account. It holds finished figures, so no
  later catalogue can change them.
- Each closing of a name is one of its own, and is never added to another.
"""

import hashlib
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

import msgspec

from enforcer.limits import LATEST_TIME_MS
from enforcer.rating.periods import period_holding
from enforcer.rating.state import Account
from enforcer.redis_client.link import Link
from enforcer.store.commit import Change, ShardCommit
from enforcer.store.directory import SWAP_FIELDS
from enforcer.store.keys import ShardKeys, shard_of
from enforcer.store.records import DAMAGE, FORMAT_BYTE
from enforcer.wire.views import PeriodView, period_view

_MOST_DROPPED_AT_ONCE = 200  # in a shard


class Closing(msgspec.Struct):
    opened_ms: int
    closed_ms: Annotated[int, msgspec.Meta(ge=0, lt=LATEST_TIME_MS)]
    command: str  # the digest of the command's id, if it had one
    subscribers: list[str]
    period: PeriodView
    previous_period: PeriodView | None
    end_day: int  # of its last period
    gone_day: int  # when the period after that would have ended

    def period_for(self, which: Literal["current", "previous"], today: int) -> PeriodView | None:
        """The one that the account would show if it were still open."""
        if today < self.end_day:
            return self.period if which == "current" else self.previous_period
        return self.period if which == "previous" and today < self.gone_day else None


_DECODER = msgspec.json.Decoder(Closing)


class Listed(NamedTuple):
    account_id: str
    field: bytes  # the stamp of its commit


def closing_of(account: Account, command_id: str | None, now_ms: int) -> Closing:
    """For a whole account that is up to the clock, and still has its SIMs."""
    period, previous = account.period, account.previous
    after = period_holding(period.end_day, period.terms, account.activated_day, account.cycle_day)
    return Closing(
        opened_ms=account.opened_ms,
        closed_ms=now_ms,
        command=_digest(command_id) if command_id else "",
        subscribers=[sim.number for sim in account.sims],
        period=period_view(account, period),
        previous_period=period_view(account, previous) if previous else None,
        end_day=period.end_day,
        gone_day=after.end_day,
    )


def add_closing(change: Change, part: ShardCommit, closing: Closing) -> None:
    account_id, field = change.account_id, part.stamp.hex().encode()
    change.add_command("HSET", part.keys.closings_of(account_id), [field, _encode(closing)])
    member = b"%s %s" % (field, account_id.encode())
    change.add_command("ZADD", part.keys.closings, [b"%d" % closing.gone_day, member])


def decode_closing(value: bytes) -> Closing | None:
    """None if it is damaged, or from a newer release."""
    try:
        return _DECODER.decode(value[1:]) if value[:1] == FORMAT_BYTE else None
    except DAMAGE:
        return None


class Closings:
    """Every coroutine raises StoreUnavailable when Redis is away."""

    def __init__(self, link: Link, keys: list[ShardKeys]) -> None:
        self._link = link
        self._keys = keys

    async def listed(self, shard: int) -> list[Listed]:
        [members] = await self._link.run([(shard, ("ZRANGE", self._keys[shard].closings, 0, -1))])
        return [_listed(member) for member in members]

    async def read(self, shard: int, listed: list[Listed]) -> list[bytes | None]:
        key_of = self._keys[shard].closings_of
        return await self._link.run((shard, ("HGET", key_of(name), it)) for name, it in listed)

    async def made_by(self, commands: list[tuple[str, str]]) -> list[Closing | None]:
        """The closing that each account's command with this id has made."""
        found = []
        stored = await self._of_accounts([account_id for account_id, _ in commands])
        for (_, command_id), values in zip(commands, stored, strict=True):
            closings = filter(None, map(decode_closing, values.values()))
            own = [each for each in closings if each.command == _digest(command_id)]
            found.append(max(own, key=lambda each: each.closed_ms, default=None))
        return found

    async def remove_member(self, account_ids: list[str], number: str) -> list[str]:
        """Returns those of the accounts that have a closing."""
        while True:
            calls, stored = [], await self._of_accounts(account_ids)
            for account_id, values in zip(account_ids, stored, strict=True):
                shard = shard_of(account_id)
                for field, value in values.items():
                    if (closing := decode_closing(value)) and number in closing.subscribers:
                        closing.subscribers.remove(number)
                        key = self._keys[shard].closings_of(account_id)
                        calls.append(
                            SWAP_FIELDS.call(shard, [key], [field, value, _encode(closing)])
                        )
            if not any(await self._link.run(calls)):
                return [name for name, values in zip(account_ids, stored, strict=True) if values]

    async def drop_old(self, today: int) -> None:
        bounds = (0, today, "LIMIT", 0, _MOST_DROPPED_AT_ONCE)
        keys = list(enumerate(self._keys))
        queries = [(shard, ("ZRANGEBYSCORE", its.closings, *bounds)) for shard, its in keys]
        while any(replies := await self._link.run(queries)):
            for (shard, its), members in zip(keys, replies, strict=True):
                if members:
                    listed = map(_listed, members)
                    await self._link.run(
                        (shard, ("HDEL", its.closings_of(n), f)) for n, f in listed
                    )
                    await self._link.run([(shard, ("ZREM", its.closings, *members))])

    async def _of_accounts(self, account_ids: Iterable[str]) -> list[dict[bytes, bytes]]:
        replies = await self._link.run(
            (shard_of(name), ("HGETALL", self._keys[shard_of(name)].closings_of(name)))
            for name in account_ids
        )
        return [dict(zip(flat[::2], flat[1::2], strict=True)) for flat in replies]


def _encode(closing: Closing) -> bytes:
    return FORMAT_BYTE + msgspec.json.encode(closing)


def _listed(member: bytes) -> Listed:
    field, _, account_id = member.partition(b" ")
    return Listed(account_id.decode(errors="replace"), field)


def _digest(command_id: str) -> str:
    """An id may hold the subscriber's number."""
    return hashlib.blake2b(command_id.encode(), digest_size=12).hexdigest()
