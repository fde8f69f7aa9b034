"""Erases a number from what is waiting: outboxes, pushes to sessions, and refused reports.

These are searched. They are as long as a backlog, and not as the population.
"""

from collections.abc import Iterable

from enforcer.delivery.pending import Pending
from enforcer.erasure.mentions import Mentions
from enforcer.erasure.sessions import PROTOCOLS
from enforcer.pipeline.ledger import Ledger
from enforcer.store.outbox import member_for
from enforcer.store.rejections import OTHER, UNKNOWN, json_of
from enforcer.store.scanning import matching_members
from enforcer.wire.reports import number_text

Posted = tuple[int, str, bytes]  # a shard, a key and its member

BROKER = "mqtt"


async def decision_entries(
    ledger: Ledger, output: str, shards: Iterable[int], number: str
) -> list[Posted]:
    pattern = member_for(number, b"*")
    return [
        (shard, key, member)
        for shard in shards
        for key in (ledger.keys[shard].outbox(output), ledger.keys[shard].repeats(output))
        for member in await matching_members(ledger.link, shard, key, pattern)
    ]


async def remove_entries(ledger: Ledger, entries: list[Posted]) -> None:
    await ledger.link.run((shard, ("ZREM", key, member)) for shard, key, member in entries)


async def erase_notices(ledger: Ledger, shards: Iterable[int], mentions: Mentions) -> None:
    """One to another member of the pool is still sent."""
    pattern, own = f"*{mentions.number}*".encode(), member_for(mentions.number, b"")
    for shard in shards:
        key = ledger.keys[shard].notices(BROKER)
        for member, score in (await matching_members(ledger.link, shard, key, pattern)).items():
            blanked = mentions.without_number(member.decode(errors="replace")).encode()
            if blanked != member:
                adding = [] if member.startswith(own) else [("ZADD", key, score, blanked)]
                await ledger.link.run((shard, it) for it in [*adding, ("ZREM", key, member)])


async def has_pushes(ledger: Ledger, shards: Iterable[int], number: str) -> bool:
    """The outbox is read first, since an entry leaves it only once its pushes are pending."""
    pattern = member_for(number, b"*")
    for protocol in PROTOCOLS:
        for at in shards:
            if await matching_members(ledger.link, at, ledger.keys[at].outbox(protocol), pattern):
                return True
        if await Pending(ledger.link, ledger.keys, protocol).naming(number):
            return True
    return False


async def erase_pushes(ledger: Ledger, shards: Iterable[int], number: str) -> None:
    for protocol in PROTOCOLS:
        await remove_entries(ledger, await decision_entries(ledger, protocol, shards, number))
        pending = Pending(ledger.link, ledger.keys, protocol)
        for queue, sessions in (await pending.naming(number)).items():
            await pending.drop(queue, sessions)


async def erase_rejections(ledger: Ledger, mentions: Mentions) -> None:
    rejections = ledger.rejections
    pattern = f'*"subscriber":"{number_text(mentions.number, ledger.catalog)}"*'.encode()
    await rejections.remove(UNKNOWN, await rejections.matching(UNKNOWN, pattern))
    async for page in rejections.pages(OTHER):
        naming = [it for it in page if mentions.are_in(json_of(it).decode(errors="replace"))]
        await rejections.remove(OTHER, naming)
