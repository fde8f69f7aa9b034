"""New records, with the Redis commands that must go with them. `commit.lua` has the other half.

- A report within its permit changes one record, which is written if it is still the one read.
- Any other work is a `Change` to an account. That is written whole or not at all, if every record
  that it read is still the same.
- The head holds the latest commit's stamp. While that is a worker's own, nobody else has written,
  so it need not compare what it has committed or compared before. One Redis has one head; in a
  cluster each shard has its own.

The cache takes each new record at once, so later work in the same commit builds on it. It drops
those that are refused, and doubts them all after a commit that may not have held.
"""

from typing import Any, Final

from librt.strings import (
    BytesWriter,
    read_u16_le,
    read_u32_le,
    write_u16_le,
    write_u32_le,
)
from mypy_extensions import u16, u32

from enforcer.rating.events import Decision, Notice
from enforcer.redis_client.link import Call, Script
from enforcer.store.cache import UNKNOWN_HEAD, Cache, Entry
from enforcer.store.keys import SHARDS, ShardKeys
from enforcer.store.message_pack import (
    put_array,
    put_long_string_head,
    put_number,
    put_short_text,
    put_string,
    set_length,
)
from enforcer.store.outbox import OutboxEntry
from enforcer.store.records import FORMAT_1, STAMP_BYTES, Records

_SCRIPT: Final = Script("enforcer.store", "commit.lua")


class Command:
    def __init__(self, name: str, key: str, arguments: list[bytes]) -> None:
        self.name = name
        self.key = key
        self.arguments = arguments


class Change:
    def __init__(self, account_id: str) -> None:
        self.account_id = account_id
        self.stamps_read: Records = {}
        self.entries_read: list[Entry] = []
        self.written: list[Entry] = []
        self.commands: list[Command] = []
        self.messages: list[Decision | Notice] = []
        self.posted: list[OutboxEntry] = []
        self.committed = False

    def add_command(self, name: str, key: str, arguments: list[bytes]) -> None:
        self.commands.append(Command(name, key, arguments))


class Arguments:
    """What the script is given. One argument for all records costs far less than hundreds."""

    def __init__(self, home: ShardKeys) -> None:
        self.writes = BytesWriter()
        self.checks = BytesWriter()  # apart, so that the script can leave them packed
        self.keys = {home.head: 1, home.priority: 2}
        self.types: dict[int, str] = {}
        self.singles: list[str] = []  # their numbers; one may come more than once
        self.must_compare_singles = False
        self.must_compare_changes = False
        self.old_copies = 0  # how many of the records read are from earlier generations
        self.written_twice: list[Entry] = []  # as a single and then in a change, under one stamp

    def place_of(self, key: str) -> int:
        place = self.keys.get(key, 0)
        if place == 0:
            place = self.keys[key] = len(self.keys) + 1
        return place


class ShardCommit:
    """A shard's part of a commit. One is ended before the next begins."""

    def __init__(
        self, shard: int, keys: ShardKeys, cache: Cache, stamp: bytes, arguments: Arguments
    ) -> None:
        self.shard = shard
        self.keys = keys
        self.stamp = stamp
        self.fence = b""  # set when names join accounts; see `directory`
        self.changes: list[Change] = []
        self.first_single = len(arguments.singles)
        self.singles = 0
        self._cache = cache
        self._arguments = arguments
        put_array(arguments.writes, 3)
        self._fields_at = put_array(arguments.writes, 0)
        put_array(arguments.checks, 5)
        self._stamps_at = put_long_string_head(arguments.checks)

    def write_single(self, entry: Entry, number: str, record: bytes) -> None:
        """Singles come before the part's changes, which may build on them."""
        cache, arguments = self._cache, self._arguments
        if entry.round != cache.round:
            entry.round, entry.stamp_read = cache.round, _stamp_value(entry.record)
            arguments.must_compare_singles |= self._must_compare(entry)
        cache.keep(entry, record)
        self.singles += 1
        arguments.singles.append(number)
        _put_stamp(arguments.checks, entry.stamp_read)
        put_short_text(arguments.writes, number)
        put_string(arguments.writes, record)

    def write(self, account_id: str, read: Records, written: Records) -> Change:
        """Once for an account. What was read must have come through the cache, in this round."""
        cache, change = self._cache, Change(account_id)
        self.changes.append(change)
        for field, record in read.items():
            change.stamps_read[field] = record[:STAMP_BYTES]
            if len(record) > 0:
                self._note_read(change, cache.entry(field, account_id))
            else:
                self._arguments.must_compare_changes = True
        for field, record in written.items():
            entry = cache.entry(field, account_id)
            cache.keep(entry, record)
            change.written.append(entry)
        return change

    def _note_read(self, change: Change, entry: Entry) -> None:
        change.entries_read.append(entry)
        if entry.round == self._cache.round:  # Redis does not have the single's record yet
            stamp = BytesWriter()
            _put_stamp(stamp, entry.stamp_read)
            change.stamps_read[entry.field] = stamp.getvalue()
            self._arguments.written_twice.append(entry)
        else:
            self._arguments.must_compare_changes |= self._must_compare(entry)
            self._cache.keep(entry, entry.record)  # proven, unless the commit fails

    def _must_compare(self, entry: Entry) -> bool:
        is_old = not self._cache.is_current(entry)
        self._arguments.old_copies += int(is_old)
        return is_old or entry.is_unproven

    def end(self) -> None:
        arguments, fields = self._arguments, self.singles
        writes, checks = arguments.writes, arguments.checks
        set_length(checks, self._stamps_at, self.singles * STAMP_BYTES)
        put_number(checks, self.shard)
        put_number(checks, arguments.place_of(self.keys.fence) if self.fence else 0)
        put_string(checks, self.fence)
        put_array(checks, len(self.changes))
        arguments.must_compare_changes |= len(self.fence) > 0
        for change in self.changes:
            fields += self._put_records(change)
        set_length(writes, self._fields_at, 2 * fields)
        put_number(writes, arguments.place_of(self.keys.records))
        put_array(writes, len(self.changes))
        for change in self.changes:
            self._put_commands(change)

    def _put_records(self, change: Change) -> int:
        """With their checks. Returns how many there are."""
        arguments, count = self._arguments, 0
        for entry in change.written:
            field = entry.field
            if len(entry.record) > 0:
                count += 1
                put_string(arguments.writes, field.encode())
                put_string(arguments.writes, entry.record)
            else:
                change.add_command("HDEL", self._key_of(field), [_name_of(field)])
        put_array(arguments.checks, 1 + 3 * len(change.stamps_read))
        put_number(arguments.checks, count)
        for field, stamp in change.stamps_read.items():
            put_number(arguments.checks, arguments.place_of(self._key_of(field)))
            put_string(arguments.checks, _name_of(field))
            put_string(arguments.checks, stamp)
        return count

    def _key_of(self, field: str) -> str:
        return self.keys.format_1_accounts if field.startswith(FORMAT_1) else self.keys.records

    def _put_commands(self, change: Change) -> None:
        arguments, out = self._arguments, self._arguments.writes
        put_array(out, len(change.commands))
        for command in change.commands:
            place = arguments.place_of(command.key)
            adds = command.name == "ZADD" or command.name == "HSET"
            if adds and command.key != self.keys.limited:  # only an index may be let fail
                arguments.types[place] = "zset" if command.name == "ZADD" else "hash"
            put_array(out, 2 + len(command.arguments))
            put_short_text(out, command.name)
            put_number(out, place)
            for argument in command.arguments:
                put_string(out, argument)


class Commit:
    """One call of the script: for one shard, or for any that one Redis holds."""

    def __init__(self, shard: int | None, keys: list[ShardKeys], cache: Cache) -> None:
        self.parts: list[ShardCommit] = []
        self.stamp = cache.new_stamp()
        self.covers = range(SHARDS) if shard is None else range(shard, shard + 1)
        # What came of it.
        self.settled = False
        self.shards_lost: list[int] = []  # once for each single or change that was refused
        self.refused_singles: list[int] = []  # counting through all its parts
        self._home = shard or 0
        self._shard_keys = keys
        self._cache = cache
        self._known_head = cache.heads[self._home]
        cache.heads[self._home] = self.stamp
        self._arguments = Arguments(keys[self._home])
        put_array(self._arguments.writes, 0)
        put_array(self._arguments.checks, 0)

    def begin_part(self, shard: int) -> ShardCommit:
        part = ShardCommit(shard, self._shard_keys[shard], self._cache, self.stamp, self._arguments)
        self.parts.append(part)
        return part

    def is_needed(self) -> bool:
        """If not, it must not be sent."""
        if any(part.singles or part.changes for part in self.parts):
            return True
        self._cache.heads[self._home] = self._known_head
        return False

    def call(self, clock_window: tuple[int, int], worker: bytes) -> Call:
        compare = b"changes" if self._arguments.must_compare_changes else b""
        compare = b"all" if self._arguments.must_compare_singles else compare
        listed: list[Any] = [self._known_head, self.stamp, compare, worker]
        listed += clock_window[0], clock_window[1]
        for packed in (self._arguments.writes, self._arguments.checks):
            set_length(packed, 1, len(self.parts))
            listed.append(packed.getvalue())
        for place, kind in self._arguments.types.items():
            listed += place, kind
        return _SCRIPT.call(self._home, list(self._arguments.keys), listed)

    def settle(self, reply: list[Any]) -> None:
        """Marks the changes that held, and leaves in the cache only what Redis took."""
        self.settled, cache = True, self._cache
        head: bytes = reply[0]
        if head != self.stamp:
            cache.doubt(self.covers)
            if cache.heads[self._home] == self.stamp:
                cache.heads[self._home] = head
        for part in self.parts:
            for change in part.changes:
                change.committed = True
        for at in range(1, len(reply), 2):
            self._refuse(self.parts[reply[at]], reply[at + 1])
        old_copies = self._arguments.old_copies
        cache.note_checks(old_copies, min(old_copies, len(self.shards_lost)))

    def _refuse(self, part: ShardCommit, place: int) -> None:
        """`place` counts through the part's singles, and on through its changes."""
        self.shards_lost.append(part.shard)
        if place < part.singles:
            self.refused_singles.append(part.first_single + place)
            entries = [self._cache.by_field[self._arguments.singles[part.first_single + place]]]
        else:
            change = part.changes[place - part.singles]
            change.committed = False
            entries = [*change.entries_read, *change.written]
        for entry in entries:
            self._cache.keep(entry, b"")

    def fail(self) -> None:
        """It may or may not have held."""
        self._cache.doubt(self.covers)
        self._cache.heads[self._home] = UNKNOWN_HEAD
        for entry in self._arguments.written_twice:  # Redis may have the first of the two
            self._cache.keep(entry, b"")


def _name_of(field: str) -> bytes:
    return field.removeprefix(FORMAT_1).encode()


def _stamp_value(record: bytes) -> int:
    """As a number, so that the old record can be freed while it is in the processor's cache."""
    return int(read_u32_le(record, 0)) | int(read_u16_le(record, 4)) << 32


def _put_stamp(out: BytesWriter, value: int) -> None:
    write_u32_le(out, u32(value & 0xFFFF_FFFF))
    write_u16_le(out, u16(value >> 32))
