"""What must change together with an account: its timer, census, indexes, outbox and history."""

from typing import Any

import msgspec

from enforcer.catalog.model import Catalog
from enforcer.rating.command_ids import KEEP_DAYS
from enforcer.rating.events import Decision, Notice
from enforcer.rating.periods import timer_ms
from enforcer.rating.state import Sim
from enforcer.store.commit import Change, ShardCommit
from enforcer.store.history import add_to_history, history_entry
from enforcer.store.indexes import limited_entry, name_entry
from enforcer.store.outbox import NoticeText, Outbox
from enforcer.store.records import FORMAT_BYTE, Records
from enforcer.store.sim_records import encode_parked
from enforcer.store.stored_account import StoredAccount, limited_of, plans_of, speeds_of
from enforcer.wire.messages import decision_json, notice_json


class AccountWriter:
    """Puts one piece of work on an account into a commit, with all that follows from it."""

    def __init__(self, part: ShardCommit, stored: StoredAccount, written: Records) -> None:
        self.change: Change = part.write(stored.id, stored.records_read, written)
        self._stored = stored
        self._shard = part.shard
        self._keys = part.keys
        for field, step in _census_changes(stored).items():
            self.change.add_command("HINCRBY", part.keys.census, [field.encode(), b"%d" % step])
        self._index()

    def _index(self) -> None:
        stored, account, keys = self._stored, self._stored.account, self._keys
        if stored.is_indexed != (account is not None):
            name = "UNLIST" if account is None else "LIST"
            self.change.add_command(name, keys.account_names, [name_entry(stored.id)])
        limited = [] if account is None else limited_of(account.sims)
        if limited != stored.limited:
            before, after = set(stored.limited), set(limited)
            for tier, number in before - after:
                entry = limited_entry(tier, number, stored.id)
                self.change.add_command("ZREM", keys.limited, [entry])
            for tier, number in after - before:
                entry = limited_entry(tier, number, stored.id)
                self.change.add_command("ZADD", keys.limited, [b"0", entry])

    def set_timer(self, catalog: Catalog, even_if_unchanged: bool = False) -> None:
        due_ms = timer_ms(self._stored.account, catalog.calendar)
        if due_ms == self._stored.timer_ms and not even_if_unchanged:
            return
        name = self._stored.id.encode()
        if due_ms:
            self.change.add_command("ZADD", self._keys.timers, [b"%d" % due_ms, name])
        else:
            self.change.add_command("ZREM", self._keys.timers, [name])

    def park(self, departed: list[Sim]) -> None:
        for sim in departed:
            arguments = [sim.number.encode(), encode_parked(sim)]
            self.change.add_command("HSET", self._keys.parked, arguments)

    def note_closing(self, closed_ids: bytes) -> None:
        """The fence stops an opening that has not seen these ids."""
        key, seconds = self._keys.closed(self._stored.id), b"%d" % ((KEEP_DAYS + 2) * 86_400)
        self.change.add_command("SET", key, [FORMAT_BYTE + closed_ids, b"EX", seconds])
        self.change.add_command("INCR", self._keys.fence, [])

    def post(
        self, outbox: Outbox, output: str, subscriber: str, content: Decision | NoticeText | None
    ) -> None:
        entry = outbox.entry(output, self._shard, subscriber, content)
        self.change.posted.append(entry)
        for name, arguments in entry.commands():
            self.change.add_command(name, entry.key, arguments)

    def send(
        self,
        outbox: Outbox,
        catalog: Catalog,
        messages: list[Decision | Notice],
        commands: list[tuple[int, bytes]],
    ) -> None:
        """`commands` are history entries, each with the number of messages that came before it."""
        self.change.messages += messages
        history = [self._send_one(outbox, catalog, message) for message in messages]
        for messages_before, command in reversed(commands):
            history.insert(messages_before, command)
        if self._stored.account is None:
            self.change.add_command("DEL", self._keys.history(self._stored.id), [])
        elif history:
            add_to_history(self.change, self._keys.history(self._stored.id), history)

    def _send_one(self, outbox: Outbox, catalog: Catalog, message: Decision | Notice) -> bytes:
        """Returns its history entry."""
        number = message.subscriber
        event: dict[str, Any]
        if isinstance(message, Decision):
            event = decision_json(message)
            for output in outbox.decision_outputs:
                self.post(outbox, output, number, message)
        else:
            event = notice_json(message, catalog)
            text = NoticeText(number, msgspec.json.encode(event))
            for output in outbox.notice_outputs:
                self.post(outbox, output, number, text)
            del event["texts"]
        del event["time"]
        event["cause"] = message.cause
        return history_entry(message.time_ms, [number], event)


def _census_changes(stored: StoredAccount) -> dict[str, int]:
    """Since it was read. SIMs that are not in hand have not changed."""
    account = stored.account
    changes: dict[str, int] = {}
    speeds = speeds_of(account)
    plan, previous_plan = plans_of(account)
    if speeds != stored.speeds:
        steps: dict[str, int] = {}
        for speed in speeds:
            steps[speed.tier()] = steps.get(speed.tier(), 0) + 1
        for speed in stored.speeds:
            steps[speed.tier()] = steps.get(speed.tier(), 0) - 1
        changes = {"tier:" + tier: step for tier, step in steps.items() if step}
    _move(changes, "plan:", stored.plan, plan)
    _move(changes, "previous:", stored.previous_plan, previous_plan)
    return changes


def _move(changes: dict[str, int], kind: str, before: str, after: str) -> None:
    if before != after:
        if before:
            changes[kind + before] = -1
        if after:
            changes[kind + after] = 1
