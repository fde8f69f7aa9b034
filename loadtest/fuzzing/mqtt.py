"""A broker's stream through a real MQTT 5 connection, and a usage message up to its reports.

- Nothing is raised. A whole packet is taken or ends the connection, and is never left waiting.
- In whatever pieces the stream comes, its messages are those that mqtt5 reads from each packet
  alone. Where mqtt5 refuses a packet's properties, they are those that it reads without them.
- Each item of a usage message becomes a report that reads back the same, or a refusal that can be
  published. The standard library's JSON decoder leads to the same reports.
"""

import json
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import mqtt5

from enforcer import limits
from enforcer.bus import version5
from enforcer.bus.broker import Broker, Incoming, Oversized
from enforcer.bus.framing import is_codecs_refusal
from enforcer.catalog.loading import load_catalog
from enforcer.gateways.mqtt.decoding import Reject, decode_message
from enforcer.pipeline.jobs import Job
from enforcer.rating.refusal import Refusal
from enforcer.wire.reports import read_report, report_json
from loadtest.fuzzing.targets import Part, in_pieces, run

_CATALOG = load_catalog()
_SMALL_BYTES = 100  # in the place of each limit on size, which no input would reach
_USUAL = {"subscriber": "48100000001", "session": "s", "time": 1_750_000_000, "up": 1, "down": 2}
_RARE = {"subscriber": "+48 100-000-001", "session": 7, "time": "2025-06-15T12:00:00.5+02:00"}
_RARE |= {"up": "12", "down": 1e3, "service": "mms", "rat": "NR", "plmn": "26201", "final": True}
_RARE |= {"apn": "Web.mnc001.mcc260.gprs", "started": 1_749_999_999.5, "restart": False, "x": [{}]}


class _Socket:
    def ignore(self, *_: object) -> None: ...

    abort = pause_reading = ignore


def _integer_at(data: bytes, at: int) -> tuple[int, int]:
    """Raises IndexError if it does not end."""
    digits = next((n for n in range(1, 5) if data[at + n - 1] < 128), 4)
    return sum((data[at + n] & 127) * 128**n for n in range(digits)), at + digits


def _whole_packets(stream: bytes) -> Iterator[bytes]:
    while True:
        try:
            end = sum(_integer_at(stream, 1))
        except IndexError:
            return
        if end > len(stream):
            return
        yield stream[:end]
        stream = stream[end:]


def _published(packet: bytes) -> tuple[str, bytes, int | None, bool]:
    try:
        read: Any = mqtt5.read(memoryview(packet))[0]
    except BaseException as error:
        if not is_codecs_refusal(error):
            raise
        topic_at = _integer_at(packet, 1)[1] + 2
        id_at = topic_at + int.from_bytes(packet[topic_at - 2 : topic_at])
        has_id = packet[0] & 0b110
        payload_at = sum(_integer_at(packet, id_at + 2 if has_id else id_at))
        assert payload_at <= len(packet), "its head is longer than it is"
        packet_id = int.from_bytes(packet[id_at : id_at + 2]) if has_id else None
        topic = packet[topic_at:id_at].decode(errors="replace")
        return topic, packet[payload_at:], packet_id, bool(packet[0] & 1)
    return read.topic, read.payload, read.packet_id, read.retain


async def _received(pieces: Iterator[bytes]) -> tuple[list[Incoming], int, bool]:
    """The messages, the bytes that still wait, and whether the connection has ended."""
    connection, messages = version5.Version5Connection(Broker("127.0.0.1", 0)), list[Incoming]()
    socket: Any = _Socket()
    connection.connection_made(socket)
    for piece in pieces:
        connection.data_received(piece)
        if connection.failure:
            break
        messages += connection._inbox
        connection._inbox.clear()
    return messages, len(connection._unparsed), connection.failure is not None


def check_stream(data: bytes) -> object:
    stream = data[2:]
    with (
        patch.object(limits, "MESSAGE_BYTES", _SMALL_BYTES),
        patch.object(version5, "_MOST_HEAD_BYTES", _SMALL_BYTES),
    ):
        messages, waiting_bytes, has_ended = run(_received(in_pieces(stream, data[:2])))
    packets = list(_whole_packets(stream))
    publishes = [each for each in packets if each[0] >> 4 == 3]
    if not has_ended:
        assert waiting_bytes <= len(stream) - sum(map(len, packets)), "a whole packet waits"
        assert len(messages) == len(publishes)
    for message, packet in zip(messages, publishes[: len(messages)], strict=True):
        topic, payload, packet_id, retain = _published(packet)
        assert (message.topic, message.packet_id, message.retain) == (topic, packet_id, retain)
        if type(message) is Oversized:
            assert len(packet) > 2 * _SMALL_BYTES
            assert payload.startswith(message.payload)
        else:
            assert message.payload == payload
    return None if has_ended else [(each.topic, each.payload) for each in messages]


def stream_seeds() -> Iterator[bytes]:
    once: dict[str, Any] = {"qos": mqtt5.QoS.AT_LEAST_ONCE, "packet_id": 7}
    rare: dict[str, Any] = {"user_properties": [("a", "ż")], "response_topic": "r"}
    rare |= {"content_type": "c", "payload_format_indicator": 1, "subscription_ids": [300]}
    granted = [mqtt5.SubAckReasonCode.GRANTED_QOS_AT_LEAST_ONCE]
    packets: list[mqtt5.Packet] = [
        mqtt5.ConnAckPacket(receive_max=20),
        mqtt5.SubAckPacket(packet_id=1, reason_codes=granted),
        mqtt5.UnsubAckPacket(packet_id=2, reason_codes=[mqtt5.UnsubAckReasonCode.SUCCESS]),
        mqtt5.PubAckPacket(packet_id=3, reason_str="why"),
        mqtt5.PingRespPacket(),
        mqtt5.PublishPacket("quota/usage/gw1", b"{}", **once, **rare),
        mqtt5.PublishPacket("t", b"kept", retain=True),
        mqtt5.PublishPacket("t", bytes(3 * _SMALL_BYTES), **once),
    ]
    last = mqtt5.PublishPacket("t", b"last", **once).write()
    return (b"\x02\x10" + each.write() + last for each in packets)


def _read(item: object) -> dict[str, object]:
    return report_json(read_report(item, _CATALOG), _CATALOG)


def check_usage(payload: bytes) -> object:
    jobs: list[Job] = []
    rejects: list[Reject] = []
    decode_message("gw1", payload, _CATALOG, jobs, rejects)
    for reject in rejects:
        assert json.loads(reject.json())["message"]
    reports = [report_json(job.report, _CATALOG) for job in jobs if job.report]
    assert len(reports) == len(jobs)
    assert [_read(each) for each in reports] == reports
    try:
        document = json.loads(payload.decode())
    except (ValueError, RecursionError):
        return reports or None
    items, expected = document if isinstance(document, list) else [document], []
    for item in items:
        try:
            expected.append(_read(item))
        except Refusal:
            continue
    assert (reports, len(reports) + len(rejects)) == (expected, len(items))
    return reports or None


def usage_seeds() -> Iterator[bytes]:
    yield json.dumps(_read(_RARE)).encode()
    yield json.dumps([_USUAL, _RARE, None]).encode()
    yield json.dumps(_USUAL).encode("utf-16")


PARTS = [Part(check_stream, stream_seeds), Part(check_usage, usage_seeds)]
