"""One shard's part of a batch: new records and their chores, written together or not at all.

An account is written only if its stored record is still the one that was read. `commit.lua` has
the other half.
"""

from os import urandom
from typing import Any, Final

from librt.strings import BytesWriter

from enforcer.rating.events import Effects
from enforcer.rating.state import Account
from enforcer.store.cache import Cache, Entry
from enforcer.store.keys import ShardKeys
from enforcer.store.link import Call, Script
from enforcer.store.outbox import Letter
from enforcer.store.records import FORMAT_BYTE, STAMP_BYTES, encode_account

Chore = tuple[Any, ...]  # a Redis command, its key and its arguments

_SCRIPT: Final = Script("enforcer.store", "commit.lua")
_ABSENT: Final = bytes(STAMP_BYTES)


class Draft:
    """A change to one account that is not yet committed."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.effects = Effects()
        self.record = b""
        self.letters: list[Letter] | None = None
        self.committed = False


class ShardCommit:
    def __init__(self, shard: int, keys: ShardKeys, cache: Cache) -> None:
        self.shard = shard
        self.drafts: list[Draft] = []
        self.fence = b""  # set when names join accounts; see `directory`
        self._cache = cache
        self._era = cache.eras[shard]
        self._stamp = FORMAT_BYTE + urandom(STAMP_BYTES - 1)
        self._must_compare = False
        self._stamps_read = BytesWriter()
        self._records: list[Any] = []
        self._chores: list[Any] = []
        self._keys = {keys.head: 1, keys.accounts: 2, keys.fence: 3}
        self._accounts_key = keys.accounts

    def add(self, draft: Draft, account: Account | None) -> None:
        """None deletes the account."""
        entry = draft.entry
        self.drafts.append(draft)
        self._must_compare = self._must_compare or entry.era != self._era
        self._stamps_read.write(entry.record[:STAMP_BYTES] if entry.record else _ABSENT)
        if account is None:
            self.add_chore(("HDEL", self._accounts_key, entry.account_id))
        else:
            draft.record = encode_account(account, self._stamp)
        self._records.append(entry.account_id)
        self._records.append(draft.record)

    def add_chore(self, chore: Chore) -> None:
        """The chore runs only if the account that was added last is written."""
        key = self._keys.setdefault(chore[1], len(self._keys) + 1)
        self._chores += [len(self.drafts) - 1, len(chore) - 2, chore[0], key, *chore[2:]]

    def call(self) -> Call:
        known_head, compare = self._cache.heads[self.shard], int(self._must_compare)
        header = [known_head, self._stamp, compare, self.fence, self._stamps_read.getvalue()]
        return _SCRIPT.call(self.shard, list(self._keys), header + self._records + self._chores)

    def settle(self, reply: list[Any]) -> None:
        """Marks the drafts that held, and leaves the cache with what Redis now has."""
        cache = self._cache
        cache.heads[self.shard] = self._stamp
        if reply[0]:
            cache.eras[self.shard] += 1
        refused: dict[int, bytes] = {reply[at]: reply[at + 1] for at in range(1, len(reply), 2)}
        for place, draft in enumerate(self.drafts):
            draft.committed = not refused or place not in refused
            cache.keep(draft.entry, draft.record if draft.committed else refused[place])
