"""Whatever bytes a decoder gets, it gives a value or a Refusal, and a Refusal can be published."""

import contextlib
import json
from typing import get_args

import mqtt5
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.ledgers import catalog
from support.stack import opening, report

from enforcer.bus.broker import Broker, Message
from enforcer.bus.framing import publish_head
from enforcer.bus.version5 import Version5Connection
from enforcer.gateways.mqtt.decoding import decode_message
from enforcer.rating.commands import Command
from enforcer.rating.refusal import Refusal
from enforcer.store.directory import pointed_account
from enforcer.store.sim_records import decode_parked
from enforcer.store.stored_account import decode_account
from enforcer.wire.commands import read_command
from enforcer.wire.documents import ReportFields, read_document
from enforcer.wire.reports import read_report, report_json

TEXT = st.text(st.characters(exclude_categories=()), max_size=8)  # with lone surrogates
EDGES = [2**63, 2**63 - 1, -1, 10**400, 1e308, "9" * 30, "0001-01-01T00:00:00+14:00", "٣" * 11]
EDGES += ["9999-12-31T23:59:59-14:00", "0001-01-01", "+48 100 000 001", "\ud800"]
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | TEXT | st.sampled_from(EDGES)
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(TEXT, SCALARS, max_size=2)
KINDS = get_args(Command)
GOOD = opening() | {"subscriber": "48100000001", "to": "48100000002", "id": "1", "pack": "p"}
GOOD |= {"option": "o", "enabled": True, "discount": 1, "imsi": "260010000000001"}
GOOD |= {"bytes": 1, "bucket": "base", "speed": "full"}


def decoded(payload):
    jobs, rejects = [], []
    decode_message("gw1", payload, catalog(), jobs, rejects)
    for reject in rejects:
        assert json.loads(reject.json())["message"]
    return jobs, rejects


@given(st.dictionaries(st.sampled_from(ReportFields.__struct_fields__), VALUES, max_size=2))
@settings(max_examples=300)
def test_a_report_with_any_values_fails_alone_or_reads_back(changes):
    jobs, rejects = decoded(json.dumps([report(1, time=1) | changes, report(2, time=1)]).encode())
    assert (len(jobs) + len(rejects), jobs[-1].report.down) == (2, 2)
    written = report_json(jobs[0].report, catalog())
    assert report_json(read_report(written, catalog()), catalog()) == written


def test_a_short_foreign_number_and_an_early_time_read_back_as_themselves():
    first = read_report(report(1, "+354123456", time=1.5), catalog())
    again = read_report(report_json(first, catalog()), catalog())
    assert (again.subscriber, again.time_ms) == ("354123456", 1500)


@given(st.binary(max_size=8), st.integers(0, 90), st.integers(0, 4))
def test_a_message_with_any_bytes_in_it(junk, at, dropped):
    whole = json.dumps(report(1, time=1)).encode()
    jobs, rejects = decoded(whole[:at] + junk + whole[at + dropped :])
    assert len(jobs) + len(rejects) == 1


@given(st.sampled_from(KINDS), st.data())
@settings(max_examples=300)
def test_a_command_with_any_values(kind, data):
    fields = {name: GOOD[name] for name in kind.__struct_fields__ if name in GOOD}
    fields[data.draw(st.sampled_from(kind.__struct_fields__) | TEXT)] = data.draw(VALUES)
    text = json.dumps({**fields, "type": kind.__struct_config__.tag})
    try:
        outcome = read_command(read_document(text.encode()), catalog())
    except Refusal as refusal:
        outcome = refusal.error, bool(refusal.message.encode())
    assert outcome == ("invalid", True) or type(outcome) is kind


@given(st.sampled_from([b"", b"\x01", b"\x01" * 9, b"\x02", b"\x02" * 9]), st.binary(max_size=60))
def test_any_stored_bytes(head, rest):
    for decode in (
        pointed_account,
        lambda name, record: decode_parked(name, record, catalog().edition),
        lambda name, record: decode_account(name, {f"a:{name}": record}, catalog()),
        lambda name, record: decode_account(name, {f"1:{name}": record}, catalog()),
    ):
        with contextlib.suppress(Refusal):
            assert decode("48100000001", head + rest) is not None


@given(st.text("abż/", min_size=1), st.binary(max_size=200), st.none() | st.integers(1, 65535))
def test_the_head_of_a_publish_agrees_with_the_codec(topic, payload, packet_id):
    qos = mqtt5.QoS.AT_LEAST_ONCE if packet_id else mqtt5.QoS.AT_MOST_ONCE
    fields = {"topic": topic, "payload": payload, "qos": qos, "packet_id": packet_id}
    packet = mqtt5.PublishPacket(**fields, user_properties=[("a", topic)]).write()
    head = publish_head(memoryview(packet))
    assert head == (topic, packet_id, len(packet) - len(payload), len(packet))
    assert {publish_head(memoryview(packet[:end])) for end in range(1, len(packet))} <= {None, head}


@pytest.mark.parametrize("packet", [b"\x32\x03\0\1t", b"\x32\x06\0\1t\0\7\x01"])
def test_the_head_of_a_publish_is_never_read_from_the_next_packet(packet):
    with pytest.raises(ValueError, match="past its end"):
        publish_head(memoryview(packet + b"\0\x09\0\0"))


async def test_a_retained_message_stays_so_whatever_its_properties():
    connection = Version5Connection(Broker("127.0.0.1", 0))
    connection.data_received(b"\x31\x06\0\1t\x01\x70!")
    assert list(connection._inbox) == [Message("t", b"!", None, retain=True)]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # the panic's
async def test_text_that_is_not_utf_8_loses_no_message_and_raises_nothing():
    connection = Version5Connection(Broker("127.0.0.1", 0))
    connection.data_received(b"\x32\x07\0\1\xff\0\7\0!" + b"\x32\x0b\0\1t\0\x08\4\3\0\1\xff!")
    assert list(connection._inbox) == [Message("\ufffd", b"!", 7), Message("t", b"!", 8)]
    connection.data_received(b"\x40\x08\0\1\0\4\x1f\0\1\xff")  # a PUBACK's reason
    assert "not MQTT 5" in str(connection.failure)
