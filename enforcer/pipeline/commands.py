"""Carries out commands in order, many in one commit where the order cannot tell."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from enforcer.pipeline.ledger import Ledger
from enforcer.rating.applying import apply_command
from enforcer.rating.commands import (
    CloseAccount,
    Command,
    EraseSubscriber,
    OpenAccount,
    SimCommand,
    UpdateAccount,
    frees_names,
    names_joining,
    replaces_aliases,
)
from enforcer.rating.context import Context
from enforcer.rating.membership import erased
from enforcer.rating.periods import advance
from enforcer.rating.refusal import Refusal, unknown_subscriber
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.closings import Closing, add_closing, closing_of
from enforcer.store.commit import Change, ShardCommit
from enforcer.store.directory import Place
from enforcer.store.effects import AccountWriter
from enforcer.store.history import command_entry
from enforcer.store.keys import shard_of
from enforcer.store.records import Records, refusal_for
from enforcer.store.stored_account import WHOLE, StoredAccount, has_account
from enforcer.store.traces import ACCOUNT, Trace, add_traces, traces_left_by

_MOST_IN_WAVE = 1000
_STALE_AFTER_SECONDS = 10


@dataclass(slots=True)
class Request:
    command: Command
    done: bool = False
    refusal: Refusal | None = None
    applied: bool = False  # False for a refusal or a repeated id
    now_ms: int = 0
    actor: str = ""  # the name of the token that sent it
    closing: Closing | None = None  # that a `close_account` with its id has made, now or before
    remarks: list[str] = field(default_factory=list)  # on one that succeeded, for its sender


@dataclass(slots=True)
class _Update:
    """What one wave does to one account."""

    stored: StoredAccount
    context: Context
    requests: list[Request]
    joined: list[str] = field(default_factory=list)
    history: list[tuple[int, bytes]] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    closing: Closing | None = None
    change: Change | None = None


async def execute(ledger: Ledger, requests: Sequence[Request]) -> None:
    """After a StoreUnavailable, the requests that are not done may or may not have held."""
    for wave in _waves(requests):
        try:
            if _is_erasure(wave[0]):
                assert ledger.eraser is not None
                await ledger.eraser(wave)
            else:
                for part in await _split_at_handovers(ledger, wave):
                    await _execute_wave(ledger, part)
        finally:
            for request in wave:
                if request.done:
                    outcome = request.refusal.error if request.refusal else "ok"
                    ledger.metrics.commands.labels(request.command.kind, outcome).inc()
                    for listener in ledger.command_listeners if request.applied else ():
                        listener(request.command, request.now_ms)


async def _execute_wave(ledger: Ledger, wave: list[Request]) -> None:
    asked_at = time.monotonic()
    async with ledger.turn():
        # Behind a silent Redis each would wait in turn, and run after its caller has left.
        if time.monotonic() > asked_at + _STALE_AFTER_SECONDS:
            raise StoreUnavailable("too many commands are waiting for Redis")
        pending, contention = wave, ledger.contention()
        while pending:
            async with contention.next_round():
                lost = await _attempt(ledger, pending)
            if pending := [request for request in pending if not request.done]:
                await contention.lose(lost)
    await _recall_closings(ledger, wave)


async def _recall_closings(ledger: Ledger, requests: list[Request]) -> None:
    """A caller whose answer was lost still learns what the account owed."""
    repeats = [
        (request, (command.account, command.id))
        for request in requests
        if isinstance(command := request.command, CloseAccount)
        and command.id is not None
        and not request.applied
    ]
    if repeats:
        closings = await ledger.closings.made_by([names for _, names in repeats])
        for (request, _), closing in zip(repeats, closings, strict=True):
            request.closing = closing


def _waves(requests: Sequence[Request]) -> Iterator[list[Request]]:
    """Within a wave, no command's outcome depends on a command for another account.

    Erasures are no commits, so they have waves of their own. An update's aliases are left to
    `_split_at_handovers`.
    """
    wave: list[Request] = []
    joining: set[str] = set()
    freed = False
    for request in requests:
        command, joins = request.command, names_joining(request.command)
        frees = frees_names(command)
        crosses = (freed and joins) or (frees and joining)
        is_other_kind = bool(wave) and _is_erasure(request) != _is_erasure(wave[0])
        is_apart = crosses or is_other_kind or not joining.isdisjoint(_names_in(command))
        if is_apart or len(wave) == _MOST_IN_WAVE:
            yield wave
            wave, joining, freed = [], set(), False
        wave.append(request)
        joining.update(joins)
        freed = freed or frees
    if wave:
        yield wave


async def _split_at_handovers(ledger: Ledger, wave: list[Request]) -> list[list[Request]]:
    """A command waits for an earlier update that may free an alias which it wants.

    Only Redis knows whose the aliases are. A wave for each update would slow a large import.
    """
    if len(wave) == 1 or not any(replaces_aliases(request.command) for request in wave):
        return [wave]
    wanted = {name for it in wave for name in names_joining(it.command) if not name.isdigit()}
    places = await ledger.directory.locate(wanted, ledger.catalog)
    holders = {name: place.account_id for name, place in places.items() if place.sim}
    parts: list[list[Request]] = [[]]
    updated: set[str] = set()
    for request in wave:
        command = request.command
        if any(holders.get(name) in updated for name in names_joining(command)):
            parts.append([])
            updated.clear()
        parts[-1].append(request)
        if isinstance(command, UpdateAccount):
            updated.add(command.account)
    return parts


def _is_erasure(request: Request) -> bool:
    return isinstance(request.command, EraseSubscriber)


def _names_in(command: Command) -> list[str]:
    own = [command.subscriber] if isinstance(command, SimCommand) else []
    return own + names_joining(command)


async def _attempt(ledger: Ledger, requests: list[Request]) -> set[int]:
    """Returns the shards in which another worker came first."""
    directory = ledger.directory
    joining = {name for request in requests for name in names_joining(request.command)}
    names = {name for request in requests for name in _names_in(request.command)}
    places = await directory.locate_to_claim(names, joining, ledger.catalog)
    by_account: dict[str, list[Request]] = defaultdict(list)
    for request in requests:
        command = request.command
        if not isinstance(command, SimCommand):
            by_account[command.account].append(request)
        elif (place := places[command.subscriber]).sim:
            by_account[place.account_id].append(request)
        else:
            request.refusal = place.trouble or unknown_subscriber(command.subscriber)
            request.done = True

    # The fences come first, so that a closing after them fails the commit of an opening.
    fences = await directory.fences(
        shard_of(account_id)
        for account_id, its_requests in by_account.items()
        if any(names_joining(request.command) for request in its_requests)
    )
    records = await ledger.load(by_account)
    closed_ids = await directory.closed_ids(
        account_id
        for account_id, its_requests in by_account.items()
        if not has_account(account_id, records[account_id])
        and any(isinstance(request.command, OpenAccount) for request in its_requests)
    )
    in_use = {name for name, place in places.items() if place.sim}
    parked = {name: place.parked for name, place in places.items() if place.parked}
    new_numbers = (name for name in joining if name.isdigit() and places[name].is_nowhere())
    versions = await ledger.erasures.recent_versions(new_numbers, ledger.now_ms())
    parked |= {number: erased(number, version) for number, version in versions.items()}
    updates = []
    for account_id, its_requests in by_account.items():
        context = Context(ledger.catalog, ledger.now_ms(), in_use, parked)
        context.closed_ids[account_id] = closed_ids.get(account_id, b"")
        if update := _apply(account_id, records[account_id], its_requests, context, places):
            updates.append(update)

    for update in updates:  # in format 1 only the pointer knew the account that a number had left
        old = [name for name in update.joined if places[name].parked_record[:1] == b"\x01"]
        update.traces += [Trace(name, ACCOUNT, places[name].account_id) for name in old]

    claims = {name: (places[name], each.stored.id) for each in updates for name in each.joined}
    lost = await directory.claim(claims)
    updates = [update for update in updates if lost.isdisjoint(update.joined)]
    await _commit(ledger, updates, fences, places)
    return {shard_of(update.stored.id) for update in updates if not update.requests[0].done}


def _apply(
    account_id: str,
    records: Records,
    requests: list[Request],
    context: Context,
    places: dict[str, Place],
) -> _Update | None:
    """Returns None, with the requests done, if there is nothing to commit."""
    try:
        stored = StoredAccount(account_id, records, context.catalog, WHOLE, "")
        update = _Update(stored, context, requests)
        for request in requests:
            troubles = (places[name].trouble for name in names_joining(request.command))
            request.refusal, request.applied = next(filter(None, troubles), None), False
            if request.refusal is None:
                _apply_one(update, request)
    except Exception as error:  # one account must never stop the rest
        _refuse_all(account_id, requests, error)
        return None
    # A repeated id is committed too: its first commit may not yet be as durable as is asked.
    if any(request.refusal is None for request in requests):
        return update
    for request in requests:
        request.done = True
    return None


def _refuse_all(account_id: str, requests: list[Request], error: Exception) -> None:
    refusal = refusal_for(error, account_id, "changed")
    for request in requests:
        request.refusal, request.applied, request.done = refusal, False, True


def _apply_one(update: _Update, request: Request) -> None:
    command, context, stored = request.command, update.context, update.stored
    messages = context.effects.messages
    if stored.account is not None:
        # Done first, so that the history has what fell due before the command.
        advance(stored.account, context.catalog.calendar, context.now_ms, context.effects)
    messages_before, request.now_ms = len(messages), context.now_ms
    closing, traces = None, traces_left_by(command, stored.account) if stored.account else []
    if isinstance(command, CloseAccount) and stored.account is not None:
        closing = closing_of(stored.account, command.id, context.now_ms)
    try:
        stored.account, request.applied = apply_command(stored.account, command, context)
    except Refusal as refusal:
        request.refusal = refusal.bare()
    if not request.applied:
        return
    update.traces += traces
    update.closing = closing or update.closing
    update.joined += [name for name in names_joining(command) if name not in context.names_in_use]
    if isinstance(command, OpenAccount) and stored.account is not None:
        stored.account.opened_by = request.actor
    if entry := command_entry(context.now_ms, command, request.actor):
        update.history.append((messages_before, entry))


async def _commit(
    ledger: Ledger, updates: list[_Update], fences: dict[int, bytes], places: dict[str, Place]
) -> None:
    by_id = {update.stored.id: update for update in updates}

    def write(account_id: str, part: ShardCommit) -> None:
        part.fence = fences.get(part.shard, b"")
        _write(ledger, by_id[account_id], part)

    try:
        await ledger.commit_accounts(by_id, write)
    finally:
        committed = [update for update in updates if update.change and update.change.committed]
        for update in committed:
            for request in update.requests:
                request.done = True
                if request.applied and isinstance(request.command, CloseAccount):
                    request.closing = update.closing
            for number in filter(str.isdigit, update.joined):
                ledger.cache.by_name[number] = ledger.cache.entry(number, update.stored.id)
    joined = {name: places[name] for update in committed for name in update.joined}
    with contextlib.suppress(StoreUnavailable):
        await ledger.directory.unpark(joined)


def _write(ledger: Ledger, update: _Update, part: ShardCommit) -> None:
    stored, context = update.stored, update.context
    today = context.catalog.calendar.day_of(context.now_ms)
    try:
        written = stored.changes(part.stamp, context.now_ms, today, ledger.usage_days)
    except Exception as error:  # a damaged record of format 1 may still decode
        return _refuse_all(stored.id, update.requests, error)
    writer = AccountWriter(part, stored, written)
    writer.set_timer(context.catalog)
    writer.park(context.departed)
    writer.send(ledger.outbox, context.catalog, context.effects.messages, update.history)
    if stored.existed and stored.account is None and (ids := context.closed_ids[stored.id]):
        writer.note_closing(ids)
    add_traces(writer.change, part.keys, update.traces)
    if update.closing:
        add_closing(writer.change, part, update.closing)
    update.change = writer.change
