"""An account, or as much of it as some work needs, from its records and back to them."""

from typing import Final

from enforcer.catalog.days import DAY_MS, Moment
from enforcer.catalog.model import Catalog
from enforcer.catalog.speed import Speed
from enforcer.catalog.units import FULL_SPEED
from enforcer.rating.periods import timer_ms
from enforcer.rating.permits import issue_permits, recall_permits
from enforcer.rating.refusal import Refusal, unknown_account
from enforcer.rating.state import Account, Sim
from enforcer.store import format_1
from enforcer.store.account_records import (
    MOST_INNER_LIST_BYTES,
    decode_account_record,
    encode_account_record,
    encode_lists,
    inner_lists,
    take_lists,
    terms_named_in,
)
from enforcer.store.day_records import file_days, first_day_kept
from enforcer.store.packing import Reader
from enforcer.store.records import (
    ACCOUNT,
    CLOSED,
    DAMAGE,
    FORMAT,
    FORMAT_1,
    LISTS,
    STAMP_BYTES,
    Records,
    checksum_seed,
    format_of,
    sealed,
    unreadable,
    unsealed,
)
from enforcer.store.sim_records import (
    add_closed,
    decode_sim,
    encode_closed,
    encode_sim,
    has_closed_record,
)

# How much is in hand. Each has all that those before it have.
PERMITS: Final = 0  # a SIM's hot part
OPEN_STREAMS: Final = 1  # the rest of its record and, to read only, the account's
SIM: Final = 2  # its closed record. Its permits are recalled, and the full rules can run.
WHOLE: Final = 3  # every SIM, and the command ids


class StoredAccount:
    def __init__(
        self, account_id: str, records: Records, catalog: Catalog, reach: int, number: str
    ) -> None:
        """At SIM's reach it has only this number's SIM. Raises an `unreadable_record` Refusal."""
        self.id = account_id
        self.reach = reach
        self.records_read: Records = {}
        self._calendar = catalog.calendar
        self._seed = checksum_seed(account_id)
        try:
            account = self._decode(records, catalog, number)
            due_ms = timer_ms(account, catalog.calendar)
        except DAMAGE as error:
            raise _damaged(account_id, error) from None
        self.account = account  # the work may open or close it
        # What the census, the indexes and the timers have of it.
        self.existed = account is not None
        self.is_indexed = len(self.records_read[ACCOUNT + account_id]) > 0  # format 1 is not
        self.speeds = speeds_of(account)
        self.limited = limited_of(account.sims) if account is not None and self.is_indexed else []
        self.plan, self.previous_plan = plans_of(account)
        self.timer_ms = due_ms
        if account is not None:
            recall_permits(account, account.sims)

    def _decode(self, records: Records, catalog: Catalog, number: str) -> Account | None:
        record = self._take(records, ACCOUNT + self.id, FORMAT)
        if len(record) == 0:
            self.reach = WHOLE
            record = self._take(records, FORMAT_1 + self.id, 1)
            return format_1.decode_account(self.id, record, catalog) if record else None
        account = decode_account_record(self.id, record, catalog, self._seed)
        if _has_edge_before_opening(account):
            raise ValueError("its next edge is before it was opened")
        if self.reach < WHOLE:
            numbers = [number] if records.get(number) else []
        elif lists := inner_lists(record):
            numbers = take_lists(Reader(lists, 0), account)
        else:
            numbers = take_lists(
                unsealed(self._need(records, LISTS + self.id), self._seed), account
            )
        for each in numbers:
            self._decode_sim(account, each, records, catalog)
        return account

    def _decode_sim(self, account: Account, number: str, records: Records, catalog: Catalog) -> Sim:
        record, edition = self._need(records, number), catalog.edition_in_force()
        sim = decode_sim(number, record, edition, account.opened_ms, self._seed)
        if has_closed_record(record):
            add_closed(sim, self._need(records, CLOSED + number), edition, self._seed)
        account.sims.append(sim)
        account.other_sims -= 1
        return sim

    def add_sim(self, number: str, records: Records, catalog: Catalog) -> Sim | None:
        """Takes in hand another of its SIMs, if it has this one. Raises as the constructor does."""
        account = self.account
        if account is None or not records.get(number):
            return None
        try:
            sim = self._decode_sim(account, number, records, catalog)
        except DAMAGE as error:
            raise _damaged(self.id, error) from None
        self.speeds.append(sim.speed())
        self.limited += limited_of([sim])
        recall_permits(account, [sim])
        return sim

    def _take(self, records: Records, field: str, version: int) -> bytes:
        record = self.records_read[field] = records.get(field, b"")
        if len(record) > 0 and record[0] != version:
            format_of(record, f"account {self.id!r}", FORMAT)
            raise ValueError("it is in the wrong format for its key")
        return record

    def _need(self, records: Records, field: str) -> bytes:
        record = self._take(records, field, FORMAT)
        if len(record) == 0:
            raise ValueError(f"its field {field!r} is missing")
        return record

    def changes(self, stamp: bytes, now_ms: int, today: int, usage_days: int) -> Records:
        """The records that differ from those read. It issues new permits, so it is called once."""
        account, after = self.account, dict.fromkeys(self.records_read, b"")
        if account is not None:
            issue_permits(account, Moment(self._calendar, now_ms, today))
            for sim in account.sims:
                file_days(sim, first_day_kept(today, usage_days))
            if self.reach == WHOLE:
                lists = encode_lists(account)
            else:
                lists = inner_lists(self.records_read[ACCOUNT + self.id])
            _encode(account, lists, stamp, self._seed, after)
        read = self.records_read
        return {
            field: record
            for field, record in after.items()
            if record[STAMP_BYTES:] != read.get(field, b"")[STAMP_BYTES:]
        }


def _has_edge_before_opening(account: Account) -> bool:
    """Catching up, edge by edge, would hold the worker for minutes. No clock is two days out."""
    if account.next_edge_ms == 0:
        return False
    earliest_day = min(account.opened_ms // DAY_MS, account.period.first_day)
    return account.next_edge_ms // DAY_MS < earliest_day - 2


def _damaged(account_id: str, error: Exception) -> Refusal:
    return unreadable(f"account {account_id!r}", f"cannot be read: {error}")


def speeds_of(account: Account | None) -> list[Speed]:
    return [] if account is None else [sim.speed() for sim in account.sims]


def limited_of(sims: list[Sim]) -> list[tuple[str, str]]:
    """The tier and the number of each that is on any tier but `unthrottled`."""
    return [(sim.speed().tier(), sim.number) for sim in sims if sim.speed_bps() != FULL_SPEED]


def plans_of(account: Account | None) -> tuple[str, str]:
    """That of its period, and that of its previous one."""
    if account is None:
        return "", ""
    previous = "" if account.previous is None else account.previous.terms.plan.name
    return account.period.terms.plan.name, previous


def _encode(account: Account, lists: bytes, stamp: bytes, seed: int, records: Records) -> None:
    if len(lists) > MOST_INNER_LIST_BYTES:
        records[LISTS + account.id], lists = sealed(stamp, lists, seed), b""
    records[ACCOUNT + account.id] = encode_account_record(account, lists, stamp, seed)
    for sim in account.sims:
        if closed := encode_closed(sim, stamp, seed):
            records[CLOSED + sim.number] = closed
        records[sim.number] = encode_sim(sim, stamp, len(closed) > 0, account.opened_ms, seed)


def encode_account(account: Account, stamp: bytes) -> Records:
    """A whole one, with such permits as it has."""
    records: Records = {}
    _encode(account, encode_lists(account), stamp, checksum_seed(account.id), records)
    return records


def has_account(account_id: str, records: Records) -> bool:
    return bool(records.get(ACCOUNT + account_id) or records.get(FORMAT_1 + account_id))


def terms_key_of(account_id: str, records: Records) -> bytes:
    """As it is stored, with options that the catalogue may lack."""
    if record := records.get(ACCOUNT + account_id):
        return terms_named_in(record)[0]
    return format_1.terms_key_in(records.get(FORMAT_1 + account_id, b""))


def decode_account(account_id: str, records: Records, catalog: Catalog) -> Account:
    """The whole of it, with all its usage. Raises a Refusal."""
    account = StoredAccount(account_id, records, catalog, WHOLE, "").account
    if account is None:
        raise unknown_account(account_id)
    return account
