"""An account's own record, and its lists of members and command ids.

Short lists are kept inside the record, which saves a field for nearly every account. Each `put` has
its `take`, as in `sim_records`.
"""

from typing import Final

from librt.strings import BytesWriter

from enforcer.catalog.model import Catalog
from enforcer.catalog.terms import Terms
from enforcer.rating.permits import GRAIN_BYTES
from enforcer.rating.state import Account, Order, Period
from enforcer.store.packing import (
    Reader,
    put_bytes,
    put_int,
    put_ms,
    put_signed,
    put_sizes,
    put_text,
)
from enforcer.store.records import (
    ACCOUNT,
    CHECKSUM_BYTES,
    DAMAGE,
    FORMAT,
    LAST_DAY,
    LISTS,
    STAMP_BYTES,
    Records,
    sealed,
    unsealed,
)
from enforcer.store.tariff_records import put_counts, put_lots, take_counts, take_lots

MOST_INNER_LIST_BYTES: Final = 120
_BODY_AT: Final = STAMP_BYTES + CHECKSUM_BYTES

_HAS_MAIN_SIM: Final = 1
_IS_MAIN_SUSPENDED: Final = 2
_NEEDS_TIMER: Final = 4
_HAS_PREVIOUS: Final = 8
_HAD_OTHER_TERMS: Final = 16
_IS_UNUSUAL: Final = 32
_HAS_TIMED_PART: Final = 64
_IS_OUT_OF_STEP: Final = 128  # the previous period's number and end do not follow from this one's
_HAS_EXPIRED_OPTIONS: Final = 256
# A period's, above the bits of its nine totals.
_HAS_PURCHASES: Final = 512
_HAS_BROUGHT: Final = 1024
_IS_CORRECTED: Final = 2048
_HAS_REMOVED_SIMS: Final = 4096


def encode_lists(account: Account) -> bytes:
    out = BytesWriter()
    put_int(out, len(account.sims))
    before = 0
    for sim in account.sims:  # a pool's numbers are often close together
        put_signed(out, int(sim.number) - before)
        before = int(sim.number)
    previous_ids = b"" if account.previous is None else account.previous.command_ids
    if len(account.period.command_ids) + len(previous_ids) + len(account.inherited_ids) > 0:
        put_bytes(out, account.period.command_ids)
        put_bytes(out, previous_ids)
        put_bytes(out, account.inherited_ids)
    return out.getvalue()


def take_lists(source: Reader, account: Account) -> list[str]:
    """Gives the account its command ids, and returns its members' numbers."""
    numbers = _take_numbers(source)
    if not source.at_end():
        account.period.command_ids, previous_ids = source.take_bytes(), source.take_bytes()
        if account.previous is not None:
            account.previous.command_ids = previous_ids
        account.inherited_ids = source.take_bytes()
    source.finish()
    return numbers


def _take_numbers(source: Reader) -> list[str]:
    numbers, number = [], 0
    for _ in range(source.take_int()):
        number += source.take_signed()
        numbers.append(str(number))
    return numbers


def inner_lists(record: bytes) -> bytes:
    """Nothing if they have a record of their own."""
    return Reader(record, _BODY_AT).take_bytes()


def has_lists_record(record: bytes) -> bool:
    return len(record) > _BODY_AT and record[_BODY_AT] == 0


def numbers_in(account_id: str, records: Records) -> list[str]:
    """The members, for finding their records. Empty if the lists are missing or damaged."""
    record = records.get(ACCOUNT + account_id, b"")
    try:
        if has_lists_record(record):
            return _take_numbers(Reader(records.get(LISTS + account_id, b""), _BODY_AT))
        return _take_numbers(Reader(inner_lists(record), 0))
    except DAMAGE:
        return []


def terms_named_in(record: bytes) -> tuple[bytes, int]:
    """The key and the edition of the present period's terms. Nothing for a damaged record."""
    source = Reader(record, _BODY_AT)
    try:
        source.take_bytes()
        return (source.take_bytes(), source.take_int()) if record[0] == FORMAT else (b"", 0)
    except DAMAGE:
        return b"", 0


def encode_account_record(account: Account, lists: bytes, stamp: bytes, seed: int) -> bytes:
    out, period, previous = BytesWriter(), account.period, account.previous
    put_bytes(out, lists)
    _put_terms(out, period.terms)
    other_terms = previous is not None and previous.terms is not period.terms
    is_unusual = account.discount + len(account.orders) > 0 or bool(account.contract_used_bytes)
    has_timed_part = _has_timed_part(account)
    is_out_of_step = previous is not None and (
        previous.number != period.number - 1 or previous.end_day != period.first_day
    )
    put_int(
        out,
        _HAS_MAIN_SIM * int(account.has_main_sim)
        | _IS_MAIN_SUSPENDED * int(account.is_main_suspended)
        | _NEEDS_TIMER * int(account.needs_timer)
        | _HAS_PREVIOUS * int(previous is not None)
        | _HAD_OTHER_TERMS * int(other_terms)
        | _IS_UNUSUAL * int(is_unusual)
        | _HAS_TIMED_PART * int(has_timed_part)
        | _IS_OUT_OF_STEP * int(is_out_of_step)
        | _HAS_EXPIRED_OPTIONS * int(len(account.expired_options) > 0),
    )
    put_int(out, period.number)
    put_int(out, period.end_day)
    _put_period(out, period, "")
    if previous is not None:
        if other_terms:
            _put_terms(out, previous.terms)
        if is_out_of_step:
            put_int(out, previous.number)
            put_int(out, previous.end_day)
        _put_period(out, previous, _usual_name(period))
    put_int(out, account.size())
    put_ms(out, account.opened_ms)
    put_text(out, account.opened_by)
    put_int(out, account.activated_day)
    put_int(out, account.cycle_day)
    put_int(out, account.contract_months)
    put_int(out, period.end_day - account.due_day)
    if account.size() > 1:
        put_sizes(out, account.reserved_bytes, _usual_name(period), GRAIN_BYTES)
    if is_unusual:
        put_int(out, account.discount)
        put_sizes(out, account.contract_used_bytes, "")
        put_int(out, len(account.orders))
        for order in account.orders:
            put_text(out, order.option)
            put_int(out, int(order.enabled))
            put_int(out, order.due_day)
    if account.expired_options:
        put_text(out, " ".join(account.expired_options))
    if has_timed_part:
        _put_timed_part(out, account)
    return sealed(stamp, out.getvalue(), seed)


def decode_account_record(account_id: str, record: bytes, catalog: Catalog, seed: int) -> Account:
    """With none of its SIMs, and without its command ids."""
    source = unsealed(record, seed)
    source.take_bytes()
    terms = _take_terms(source, catalog)
    flags, number = source.take_int(), source.take_int()
    period = _take_period(source, terms, number, source.take_within(0, LAST_DAY), "")
    account = Account(account_id, period, [])
    account.has_main_sim = flags & _HAS_MAIN_SIM != 0
    account.is_main_suspended = flags & _IS_MAIN_SUSPENDED != 0
    account.needs_timer = flags & _NEEDS_TIMER != 0
    if flags & _HAS_PREVIOUS:
        terms = _take_terms(source, catalog) if flags & _HAD_OTHER_TERMS else terms
        number, end_day = number - 1, period.first_day
        if flags & _IS_OUT_OF_STEP:
            number, end_day = source.take_int(), source.take_within(0, LAST_DAY)
        account.previous = _take_period(source, terms, number, end_day, _usual_name(period))
    account.other_sims = source.take_int()
    account.opened_ms = source.take_ms()
    account.opened_by = source.take_text()
    account.activated_day = source.take_int()
    account.cycle_day = source.take_int()
    account.contract_months = source.take_int()
    account.due_day = period.end_day - source.take_int()
    if account.size() > 1:
        account.reserved_bytes = source.take_sizes(_usual_name(period), GRAIN_BYTES)
    if flags & _IS_UNUSUAL:
        account.discount = source.take_int()
        account.contract_used_bytes = source.take_sizes("")
        for _ in range(source.take_int()):
            order = Order(source.take_text(), source.take_int() != 0, source.take_int())
            account.orders = (*account.orders, order)
    if flags & _HAS_EXPIRED_OPTIONS:
        account.expired_options = tuple(source.take_text().split(" "))
    if flags & _HAS_TIMED_PART:
        _take_timed_part(source, account, catalog)
    source.finish()
    return account


def _has_timed_part(account: Account) -> bool:
    """Edges, lots, counts and alerts, which an account of a simple offer never has."""
    has_tables = account.lots is not None or account.counts is not None
    return has_tables or account.next_edge_ms + account.alerts_raised > 0


def _put_timed_part(out: BytesWriter, account: Account) -> None:
    put_ms(out, account.next_edge_ms)
    if account.next_edge_ms:
        put_ms(out, account.next_edge_ms - account.edge.ms)
    put_int(out, 2 * account.alerts_raised + int(account.has_fickle_until))
    put_lots(out, account.lots)
    put_counts(out, account.counts)


def _take_timed_part(source: Reader, account: Account, catalog: Catalog) -> None:
    account.next_edge_ms = source.take_ms()
    if account.next_edge_ms and (edge_ms := account.next_edge_ms - source.take_ms()):
        account.edge = catalog.calendar.moment(edge_ms)
    both = source.take_int()
    account.alerts_raised, account.has_fickle_until = both >> 1, both & 1 != 0
    account.lots = take_lots(source)
    account.counts = take_counts(source)


def _put_terms(out: BytesWriter, terms: Terms) -> None:
    put_bytes(out, terms.key)
    put_int(out, terms.plan.edition.since_seconds)


def _take_terms(source: Reader, catalog: Catalog) -> Terms:
    key = source.take_bytes()
    return catalog.stored_terms(key, source.take_int())


def _usual_name(period: Period) -> str:
    """The bucket that it drew on first, which the rest of the record need not spell again."""
    if period.used_bytes is not None:
        for name in period.used_bytes:
            return name
    return ""


def _put_period(out: BytesWriter, period: Period, usual_name: str) -> None:
    """Most of its totals are zero, so a bit for each says which are there."""
    put_int(out, 2 * (period.end_day - period.first_day) + int(bool(period.bought_bytes)))
    put_sizes(out, period.used_bytes, usual_name)
    if period.bought_bytes:
        put_sizes(out, period.bought_bytes, "")
    values = [
        period.throttled_bytes,
        period.fee_paid,
        period.out_of_plan_bytes,
        period.free_bytes,
        period.roaming_bytes,
        period.surcharged_bytes,
        period.sized_day - period.first_day,
        period.earlier_byte_days,
        period.places,
    ]
    present = 0 if period.purchases is None else _HAS_PURCHASES
    present |= 0 if period.brought is None else _HAS_BROUGHT
    is_corrected = period.unpaid_bytes is not None or period.earlier_surcharged_bytes > 0
    present |= _IS_CORRECTED if is_corrected else 0
    present |= _HAS_REMOVED_SIMS if period.removed_sims_bytes else 0
    for at, value in enumerate(values):
        present |= int(value != 0) << at
    put_int(out, present)
    for value in values:
        if value:
            put_int(out, value)
    if period.purchases is not None:
        put_sizes(out, period.purchases, "")
    if period.brought is not None:
        put_sizes(out, period.brought, usual_name)
    if is_corrected:
        put_sizes(out, period.unpaid_bytes, "")
        put_int(out, period.earlier_surcharged_bytes)
        put_int(out, period.earlier_surcharge)
    if period.removed_sims_bytes:
        put_int(out, period.removed_sims_bytes)


def _take_period(
    source: Reader, terms: Terms, number: int, end_day: int, usual_name: str
) -> Period:
    length = source.take_int()
    period = Period(terms, number, end_day - (length >> 1), end_day)
    period.used_bytes = source.take_sizes(usual_name)
    period.bought_bytes = source.take_sizes("") if length & 1 else None
    present = source.take_int()
    period.throttled_bytes = source.take_int() if present & 1 else 0
    period.fee_paid = source.take_int() if present & 2 else 0
    period.out_of_plan_bytes = source.take_int() if present & 4 else 0
    period.free_bytes = source.take_int() if present & 8 else 0
    period.roaming_bytes = source.take_int() if present & 16 else 0
    period.surcharged_bytes = source.take_int() if present & 32 else 0
    period.sized_day += source.take_int() if present & 64 else 0
    period.earlier_byte_days = source.take_int() if present & 128 else 0
    period.places = source.take_int() if present & 256 else 0
    period.purchases = source.take_sizes("") if present & _HAS_PURCHASES else None
    period.brought = (source.take_sizes(usual_name) or {}) if present & _HAS_BROUGHT else None
    if present & _IS_CORRECTED:
        period.unpaid_bytes = source.take_sizes("")
        period.earlier_surcharged_bytes = source.take_int()
        period.earlier_surcharge = source.take_int()
    period.removed_sims_bytes = source.take_int() if present & _HAS_REMOVED_SIMS else 0
    return period
