"""What property tests ask of the inside of a replay."""

from enforcer.catalog.days import Moment
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance
from enforcer.rating.state import Account, Lot, Order, Override, OwnLimits, Period, Sim, Stream
from enforcer.store import records
from enforcer.store.sim_records import decode_parked, encode_parked
from enforcer.store.stored_account import decode_account, encode_account

STAMP = records.RECORD_HEAD * records.STAMP_BYTES


def tick(engine, line):
    """Moves the clock to the line's time, so that what falls due is not taken for its effect."""
    output = engine.feed({"type": "status", "subscriber": "48999999999", "time": line["time"]})
    unforeseen = Effects()
    for account in engine.accounts.values():
        advance(account, engine.catalog.calendar, engine.clock_ms, unforeseen)
    assert not unforeseen.messages, "a speed changed with no timer set"
    return output[:-1]


def stored(engine):
    accounts = {name: encode_account(each, STAMP) for name, each in engine.accounts.items()}
    parked = {number: encode_parked(sim) for number, sim in engine._parked.items()}
    return accounts, parked, {name: account.id for name, account in engine._holders.items()}


def held_bytes(account):
    total = sum((account.contract_used_bytes or {}).values())
    for period in filter(None, (account.period, account.previous)):
        total += sum((period.used_bytes or {}).values()) + period.free_bytes
        total += period.throttled_bytes + period.out_of_plan_bytes + period.surcharged_bytes
    return total


def through_the_store(engine):
    accounts, parked, holders = stored(engine)
    for name, record in accounts.items():
        engine.accounts[name] = decode_account(name, record, engine.catalog)
    engine._parked = {
        name: decode_parked(name, record, engine.catalog.edition) for name, record in parked.items()
    }
    engine._holders = {name: engine.accounts[holder] for name, holder in holders.items()}


def fields_of(value):
    """Every field, so that one which the record leaves out shows even if no output needs it yet."""
    if isinstance(value, list | tuple):
        return [fields_of(each) for each in value]
    if isinstance(value, dict):
        return {key: fields_of(each) for key, each in value.items()}
    if isinstance(value, Moment):
        return value.ms, value.day
    if isinstance(value, Account | Period | Sim | Stream | Order | Lot | OwnLimits | Override):
        names = [name for name in dir(value) if not name.startswith("_")]
        fields = {name: getattr(value, name) for name in names}
        return {name: fields_of(each) for name, each in fields.items() if not callable(each)}
    return getattr(value, "version", value)
