"""Stored records, with their checksums put right so that the fuzzer gets behind them.

- An account that decodes can be shown, billed, rated and stored again, or else is refused as
  unreadable. What is stored again decodes, and shows the same.
- The fast path, which checks no checksum, gives a record whose hot part decodes, or nothing.
- A parked SIM or a gateway's session is refused, or is stored again and reads the same.
- A closing, a history entry or a pointer is passed over or refused, or can be shown.

The seeds are the accounts of the replay scenarios and, since nothing writes format 1 any more,
the tests' fixtures of it. So this target needs a checkout.
"""

import contextlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from zlib import crc32

import msgspec

from enforcer.catalog.loading import load_catalog
from enforcer.catalog.model import Catalog
from enforcer.gateways.diameter import sessions as diameter
from enforcer.gateways.radius import sessions as radius
from enforcer.gateways.radius.dialect import OF_3GPP, key_of
from enforcer.gateways.radius.packets import split
from enforcer.gateways.sessions.model import SessionTable, UnreadableSession
from enforcer.pipeline import reading
from enforcer.pipeline.fast_path import FastPath
from enforcer.pipeline.jobs import Job
from enforcer.rating.events import Effects, Report
from enforcer.rating.periods import timer_ms
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account, Sim
from enforcer.rating.usage import rate_report
from enforcer.replay import Replay
from enforcer.store import closings, history, sim_records
from enforcer.store.account_records import decode_account_record, numbers_in
from enforcer.store.day_records import USAGE_DAYS, days_of
from enforcer.store.directory import pointed_account
from enforcer.store.packing import Reader
from enforcer.store.records import (
    ACCOUNT,
    CHECKSUM_BYTES,
    DAMAGE,
    FORMAT_1,
    FORMAT_BYTE,
    RECORD_HEAD,
    STAMP_BYTES,
    Records,
    checksum_seed,
)
from enforcer.store.stored_account import (
    WHOLE,
    StoredAccount,
    decode_account,
    encode_account,
    terms_key_of,
)
from enforcer.web.usage import _open_line
from enforcer.wire.messages import message_json
from enforcer.wire.usage import closed_line
from enforcer.wire.views import account_view, status_view
from loadtest.fuzzing.targets import Part

_TESTS = next(it / "tests" for it in Path(__file__).parents if (it / "tests/replay").is_dir())
_CATALOG = load_catalog()
_EDITION = _CATALOG.edition
_STAMP = RECORD_HEAD + b"stamp"
_NUMBER = "48100000001"
_JUNE_MS = 1_749_556_860_000  # just after the fixtures were made
_DAY_MS = 86_400_000
_TABLES: list[SessionTable[Any]] = [radius.SESSIONS, diameter.SESSIONS]


class _Sample(NamedTuple):
    """An input takes the place of one of its records."""

    account_id: str
    records: Records
    catalog: Catalog
    now_ms: int


def _replayed(lines: list[str], catalog: Catalog) -> Iterator[_Sample]:
    replay = Replay(catalog)
    list(replay.run(lines))
    for account in list(replay.accounts.values())[:1]:
        yield _stored(account, catalog, replay.clock_ms)


def _stored(account: Account, catalog: Catalog, now_ms: int) -> _Sample:
    """With the permits that a worker would give it."""
    records = encode_account(account, _STAMP)
    stored = StoredAccount(account.id, records, catalog, WHOLE, "")
    records |= stored.changes(_STAMP, now_ms, catalog.calendar.day_of(now_ms), USAGE_DAYS)
    return _Sample(account.id, {field: it for field, it in records.items() if it}, catalog, now_ms)


def _with_rare_parts() -> list[str]:
    items: list[dict[str, object]] = [
        {"type": "open_account", "account": "a", "plan": "ja-50", "subscribers": [_NUMBER]},
        {"type": "set_override", "subscriber": _NUMBER, "speed": "2 Mb/s"},
        *({"type": "grant_data", "account": "a", "bytes": 1, "id": str(n)} for n in range(16)),
    ]
    items = [{**each, "time": _JUNE_MS} for each in items]
    usage = {"subscriber": _NUMBER, "session": "s", "up": 0}
    items += [{**usage, "down": day * 10**6, "time": _JUNE_MS + day * _DAY_MS} for day in range(6)]
    return [json.dumps(each) for each in items]


@cache
def _fixtures(kind: str) -> list[tuple[str, bytes]]:
    """The fields and values of the format 1 hashes whose keys end so."""
    found: list[tuple[str, bytes]] = []
    for path in ("store/format-1.jsonl", "gateways/sessions-format-1.jsonl"):
        for command in map(json.loads, (_TESTS / path).read_text().splitlines()):
            if isinstance(command, list) and command[0] == "HSET" and command[1].endswith(kind):
                parts = [each.encode("latin-1") for each in command[2:]]
                found += zip(map(bytes.decode, parts[::2]), parts[1::2], strict=True)
    return found


@cache
def _samples() -> list[_Sample]:
    samples = [*_replayed(_with_rare_parts(), _CATALOG)]
    for name, record in _fixtures(":accounts")[:5]:
        samples.append(_Sample(name, {FORMAT_1 + name: record}, _CATALOG, _JUNE_MS))
        account = decode_account(name, samples[-1].records, _CATALOG)
        samples.append(_stored(account, _CATALOG, _JUNE_MS))
    tariffs = _TESTS / "replay/scenarios/tariffs"
    catalog = load_catalog(tariffs / "catalog")
    for path in sorted(set(tariffs.glob("*.jsonl")) - set(tariffs.glob("*.expected.jsonl"))):
        lines = path.read_text().splitlines()
        samples += _replayed(lines[: 2 * len(lines) // 3], catalog)
    return samples


def _checked(record: bytes, at: int, seed: int) -> bytes:
    body = record[at + CHECKSUM_BYTES :]
    return record[:at] + crc32(body, seed).to_bytes(CHECKSUM_BYTES, "little") + body


def _checked_sim(record: bytes, catalog: Catalog, seed: int) -> bytes:
    source = Reader(record, STAMP_BYTES)
    with contextlib.suppress(*DAMAGE):
        sim_records.take_hot_part(source, _NUMBER, catalog.edition)
    return _checked(record, source.at, seed)


def _repaired(sample: _Sample) -> Records:
    name, records, catalog, _ = sample
    if ACCOUNT + name not in records:
        return records
    seed = sim_seed = checksum_seed(name)
    repaired = {field: _checked(record, STAMP_BYTES, seed) for field, record in records.items()}
    with contextlib.suppress(*DAMAGE):
        account = decode_account_record(name, repaired[ACCOUNT + name], catalog, seed)
        sim_seed = sim_records._sim_seed(seed, account.opened_ms)
    for number in filter(str.isdigit, records):
        repaired[number] = _checked_sim(records[number], catalog, sim_seed)
    return repaired


def _ledger(sample: _Sample) -> Any:
    return SimpleNamespace(catalog=sample.catalog, now_ms=lambda: sample.now_ms)


def _shown(sample: _Sample) -> bytes | None:
    name, records, catalog, _ = sample
    try:
        account = reading.as_of_now(_ledger(sample), decode_account(name, records, catalog))
        with reading.showing(account):
            views: list[object] = [account_view(account)]
            for sim in account.sims:
                views += status_view(account, sim, catalog), days_of(sim, 1)
                views += history.history_of(account, sim, [])
    except Refusal as refusal:
        error = refusal.error
    else:
        return msgspec.json.encode(views)
    assert error == "unreadable_record" or not any(records.values())
    return None


def _report(sim: Sim, now_ms: int, more_bytes: int) -> Report:
    if not sim.streams:
        return Report(sim.number, "s", now_ms, 0, more_bytes)
    stream = sim.streams[0]
    counters = [min(mark + more_bytes, 2**63 - 1) for mark in (stream.up_mark, stream.down_mark)]
    report = Report(sim.number, stream.session, now_ms, counters[0], counters[1])
    report.service = stream.service
    return report


def _rate_by_permit(sample: _Sample, number: str) -> None:
    record, edition = sample.records[number], sample.catalog.edition
    sim = Sim(number, [])
    with contextlib.suppress(*DAMAGE):
        sim = sim_records.take_hot_part(Reader(record, STAMP_BYTES), number, edition)
    report, path = _report(sim, sample.now_ms, 1000), FastPath(sample.catalog, sample.now_ms, 35)
    if record and (written := path.rate(Job(number, "", report), report, record, _STAMP)):
        after = sim_records.take_hot_part(Reader(written, STAMP_BYTES), number, edition)
        assert after.period_bytes >= sim.period_bytes
        assert [each.session for each in after.streams] == [
            each.session for each in sim.streams if not each.closed
        ]


def _rate_in_full(sample: _Sample) -> None:
    name, records, catalog, now_ms = sample
    effects = Effects()
    try:
        stored = StoredAccount(name, records, catalog, WHOLE, "")
        assert stored.account is not None
        for sim in stored.account.sims:
            rate_report(stored.account, sim, _report(sim, now_ms, 2**36), catalog, now_ms, effects)
        written = stored.changes(_STAMP, now_ms, catalog.calendar.day_of(now_ms), USAGE_DAYS)
    except Exception:  # as `full_rules` refuses on any error up to here, and on none after
        return
    timer_ms(stored.account, catalog.calendar)
    msgspec.json.encode([message_json(message, catalog) for message in effects.messages])
    decode_account(name, records | written, catalog)


def check_account(data: bytes) -> object:
    """The first byte chooses a sample, and the second its record and how much later it is."""
    sample = _samples()[data[0] % len(_samples())]
    field = sorted(sample.records)[data[1] % 64 % len(sample.records)]
    now_ms = sample.now_ms + (0, 1, 40, 400)[data[1] // 64] * _DAY_MS
    sample = sample._replace(records=sample.records | {field: data[2:]}, now_ms=now_ms)
    if field.isdigit():
        _rate_by_permit(sample, field)
    name, records, catalog, _ = sample = sample._replace(records=_repaired(sample))
    numbers_in(name, records)
    with contextlib.suppress(*DAMAGE):
        terms_key_of(name, records)
    for which in ("current", "previous"):
        msgspec.json.encode(_open_line(_ledger(sample), name, records, which, {}))
    _rate_in_full(sample)
    if (shown := _shown(sample)) is not None:
        try:
            again = encode_account(decode_account(name, records, catalog), _STAMP)
        except DAMAGE:  # every writer refuses it then
            return shown
        assert _shown(sample._replace(records=again)) == shown
    return shown


def account_seeds() -> Iterator[bytes]:
    for at, sample in enumerate(_samples()):
        for place, field in enumerate(sorted(sample.records)):
            yield bytes([at, place + at % 4 * 64]) + sample.records[field]


def check_parked(record: bytes) -> object:
    if record[:1] == RECORD_HEAD:
        source = Reader(record, STAMP_BYTES + CHECKSUM_BYTES)
        with contextlib.suppress(*DAMAGE):
            own = source.take_bytes()
            own_end, closed = source.at, source.take_bytes()
            record = record.replace(own, _checked_sim(own, _CATALOG, 0)[: len(own)], 1)
            rest = record[own_end:].replace(closed, _checked(closed, STAMP_BYTES, 0), 1)
            record = record[:own_end] + rest if closed else record
        record = _checked(record, STAMP_BYTES, 0)
    try:
        sim = sim_records.decode_parked(_NUMBER, record, _EDITION)
    except Refusal:
        return None
    try:
        again = sim_records.encode_parked(sim)
    except DAMAGE:  # every writer refuses it then
        return None
    assert sim_records.encode_parked(sim_records.decode_parked(_NUMBER, again, _EDITION)) == again
    return again


def parked_seeds() -> Iterator[bytes]:
    for number, record in _fixtures(":parked"):
        yield record
        yield sim_records.encode_parked(sim_records.decode_parked(number, record, _EDITION))


def check_session(data: bytes) -> object:
    table, sim = _TABLES[data[0] % len(_TABLES)], Sim(_NUMBER, [])
    try:
        again = table.decode("k", data[1:], sim).encoded()
    except UnreadableSession:
        return None
    session = table.decode("k", again, sim)
    assert session.encoded() == again
    assert session.looks_like(session)
    if isinstance(session, radius.RadiusSession):
        assert all(key_of(each) < 2 * OF_3GPP for each in split(session.identity))
    return again


def session_seeds() -> Iterator[bytes]:
    for name, record in _fixtures(":accounts"):
        for sim in decode_account(name, {FORMAT_1 + name: record}, _CATALOG).sims:
            for at, table in enumerate(_TABLES):
                for key, session in table.records(sim)[:1]:
                    yield bytes([at]) + session
                    yield bytes([at]) + table.decode(key, session, sim).encoded()


@cache
def _sound_account() -> Account:
    sample = _samples()[0]
    return decode_account(sample.account_id, sample.records, sample.catalog)


def check_small_value(value: bytes) -> object:
    """As each kind in turn."""
    account, shown = _sound_account(), list[object]()
    with contextlib.suppress(Refusal):
        shown.append(pointed_account(_NUMBER, value))
    if closing := closings.decode_closing(value):
        shown.append(closed_line("a", closing.period, closing.subscribers, closing.closed_ms))
    shown += history.history_of(account, account.sims[0], [value])[:-1]
    return msgspec.json.encode(shown) if shown else None


def small_value_seeds() -> Iterator[bytes]:
    yield _fixtures(":names")[0][1]
    yield FORMAT_BYTE + msgspec.json.encode(closings.closing_of(_sound_account(), "c", _JUNE_MS))
    porting = {"type": "port_number", "subscriber": "48100000002", "to": _NUMBER}
    event = {"type": "command", "cause": "port_number", "command": porting}
    yield history.history_entry(_JUNE_MS, ["48100000002", _NUMBER], event)


PARTS = [
    Part(check_account, account_seeds),
    Part(check_parked, parked_seeds),
    Part(check_session, session_seeds),
    Part(check_small_value, small_value_seeds),
]
