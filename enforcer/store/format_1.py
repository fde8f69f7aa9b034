"""Reads format 1, in which an account with all its SIMs is one record of the `accounts:1` hash.

It names no edition of the catalogue, and has one stamp for a stream's radio, zone and APN. Each
function raises what `records.DAMAGE` lists.
"""

from typing import Final

from enforcer.catalog.model import Catalog
from enforcer.catalog.network import OTHER_RAT
from enforcer.catalog.speed import both_ways
from enforcer.rating.events import Decision
from enforcer.rating.state import Account, Order, Period, Sim, Stream
from enforcer.store.packing import Reader
from enforcer.store.records import LAST_DAY

_STAMP_BYTES: Final = 9


def terms_key_in(record: bytes) -> bytes:
    return Reader(record, _STAMP_BYTES).take_bytes()


def decode_account(account_id: str, record: bytes, catalog: Catalog) -> Account:
    source = Reader(record, _STAMP_BYTES)
    period = _take_period(source, catalog)
    account = Account(account_id, period, [_take_sim(source) for _ in range(source.take_int())])
    for place, sim in enumerate(account.sims):
        sim.place = place
    # Format 2 lists them as integers, and keeps one record for each.
    numbers = {sim.number for sim in account.sims if sim.number == str(abs(int(sim.number)))}
    if len(numbers) < len(account.sims):
        raise ValueError("a SIM's number is damaged")
    if previous := source.take_bytes():
        part = Reader(previous, 0)
        account.previous = _take_period(part, catalog)
        part.finish()
    account.has_main_sim = source.take_int() != 0
    account.is_main_suspended = account.has_main_sim and account.sims[0].suspended
    account.opened_ms = source.take_int()
    account.activated_day = source.take_within(0, LAST_DAY)
    account.cycle_day = source.take_within(1, 31)
    account.contract_months = source.take_within(0, 1200)
    account.discount = source.take_int()
    account.contract_used_bytes = source.take_sizes("")
    for _ in range(source.take_int()):
        order = Order(source.take_text(), source.take_int() != 0, source.take_int())
        account.orders = (*account.orders, order)
    account.due_day = source.take_within(period.first_day, period.end_day)
    account.needs_timer = source.take_int() != 0
    source.finish()
    return account


def decode_parked(record: bytes) -> Sim:
    source = Reader(record, 1)
    sim = _take_sim(source)
    source.finish()
    return sim


def _take_period(source: Reader, catalog: Catalog) -> Period:
    terms = catalog.stored_terms(source.take_bytes(), 0)
    number, first_day = source.take_int(), source.take_within(0, LAST_DAY)
    period = Period(terms, number, first_day, first_day + source.take_within(28, 31))
    period.sized_day = first_day + source.take_within(0, 31)
    period.earlier_byte_days = source.take_int()
    period.used_bytes = source.take_sizes("")
    period.bought_bytes = source.take_sizes("")
    period.fee_paid = source.take_int()
    period.roaming_bytes = source.take_int()
    period.free_bytes = source.take_int()
    period.throttled_bytes = source.take_int()
    period.out_of_plan_bytes = source.take_int()
    period.surcharged_bytes = source.take_int()
    period.command_ids = source.take_bytes()
    return period


def _take_sim(source: Reader) -> Sim:
    sim = Sim(source.take_text(), [])
    streams = Reader(source.take_bytes(), 0)
    while not streams.at_end():
        sim.streams.append(_take_stream(streams))
    sim.joined_ms = source.take_int()
    sim.rat = source.take_within(0, OTHER_RAT)
    sim.zone = source.take_text()
    sim.latest_ms = sim.rat_ms = sim.zone_ms = source.take_int()
    sim.forgotten_ms = source.take_int()
    if version := source.take_int():
        time_ms, speed_bps, until_ms = source.take_int(), source.take_int(), source.take_int()
        reason = source.take_text()
        sim.decision = Decision(
            sim.number, version, time_ms, both_ways(speed_bps), until_ms, reason
        )
    if source.take_int():
        _take_rest_of_sim(source, sim)
    return sim


def _take_rest_of_sim(source: Reader, sim: Sim) -> None:
    sim.suspended = source.take_int() != 0
    sim.forgotten_open_ms = source.take_int()
    sim.notified_speeds = tuple([both_ways(source.take_int()) for _ in range(source.take_int())])
    sim.notified_roaming_percent = source.take_int()
    sim.moves = source.take_int()
    sim.aliases = tuple([source.take_text() for _ in range(source.take_int())])
    for _ in range(source.take_int()):
        sim.attachments = (*sim.attachments, (source.take_text(), source.take_bytes()))


def _take_stream(source: Reader) -> Stream:
    stream = Stream(source.take_text(), source.take_text())
    stream.up_mark = source.take_int()
    stream.down_mark = source.take_int()
    stream.latest_ms = stream.rat_ms = stream.zone_ms = stream.apn_ms = source.take_int()
    stream.restarted_ms = source.take_int()
    stream.heard_ms = stream.latest_ms + source.take_int()
    stream.closed = source.take_int() != 0
    stream.rat = source.take_within(0, OTHER_RAT)
    stream.zone = source.take_text()
    stream.apn = source.take_text()
    stream.up_spare_bytes = source.take_int()
    stream.down_spare_bytes = source.take_int()
    stream.spare_day = source.take_int()
    stream.spare_zone = source.take_text()
    return stream
