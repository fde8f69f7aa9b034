"""Answers questions from Redis. An account is shown as of the clock, and nothing is written."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from enforcer.pipeline.jobs import Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import Effects
from enforcer.rating.periods import reconsider
from enforcer.rating.refusal import Refusal, unknown_subscriber
from enforcer.rating.state import Account, Sim
from enforcer.store.day_records import days_of, first_day_kept
from enforcer.store.hints import hash_of
from enforcer.store.history import history_of, read_history_command
from enforcer.store.keys import shard_of
from enforcer.store.records import refusal_for
from enforcer.store.stored_account import WHOLE, decode_account


@contextlib.contextmanager
def showing(account: Account) -> Iterator[None]:
    """Turns an error in making a view into a refusal, since a damaged record may still decode."""
    try:
        yield
    except Exception as error:
        raise refusal_for(error, account.id, "shown") from None


def as_of_now(ledger: Ledger, account: Account) -> Account:
    return _as_of(ledger, account, ledger.now_ms())


async def _as_of_checked_now(ledger: Ledger, account: Account) -> Account:
    """No commit follows, so this is where a clock that stood still with its machine shows."""
    await ledger.clock_guard.compare(shard_of(account.id))
    return as_of_now(ledger, account)


def _as_of(ledger: Ledger, account: Account, now_ms: int) -> Account:
    try:
        reconsider(account, ledger.catalog.calendar, now_ms, Effects())
    except Exception as error:
        raise refusal_for(error, account.id, "rated") from None
    return account


def last_known(ledger: Ledger, names: Iterable[str]) -> Scope | None:
    """A throwaway copy of the first of these SIMs that this worker has seen, for want of Redis."""
    if (now := ledger.clock_guard.arrival_time()) is None:
        return None
    now_ms = int(now) * 1000
    for name in names:
        entry = ledger.cache.by_name.find(hash_of(name))
        if entry is not None and (
            records := ledger.cache.records_for(entry.account_id, "", WHOLE, however_old=True)
        ):
            with contextlib.suppress(Refusal):
                account = decode_account(entry.account_id, records, ledger.catalog)
                if sim := _as_of(ledger, account, now_ms).find(name):
                    return Scope(account, sim, ledger.catalog, now_ms, Effects())
    return None


async def read_member(ledger: Ledger, name: str) -> tuple[Account, Sim]:
    place = (await ledger.directory.locate([name], ledger.catalog, whole=True))[name]
    if place.account is None or place.sim is None:
        raise place.trouble or unknown_subscriber(name)
    return await _as_of_checked_now(ledger, place.account), place.sim


async def read_account(ledger: Ledger, account_id: str) -> Account:
    records = (await ledger.directory.accounts.whole([account_id]))[account_id]
    return await _as_of_checked_now(ledger, decode_account(account_id, records, ledger.catalog))


async def read_days(ledger: Ledger, number: str) -> list[tuple[int, int]]:
    """Each day that has any bytes, oldest first."""
    place = (await ledger.directory.locate([number], ledger.catalog))[number]
    if place.account is None or place.sim is None:
        raise place.trouble or unknown_subscriber(number)
    today = ledger.catalog.calendar.day_of(ledger.now_ms())
    with showing(place.account):
        return days_of(place.sim, first_day_kept(today, ledger.usage_days))


async def read_history(ledger: Ledger, number: str) -> list[dict[str, Any]]:
    account, sim = await read_member(ledger, number)
    shard = shard_of(account.id)
    [entries] = await ledger.link.run(
        [(shard, read_history_command(ledger.keys[shard], account.id))]
    )
    with showing(account):
        return history_of(account, sim, entries)
