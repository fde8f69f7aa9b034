"""Enough of an MQTT 5 PUBLISH packet to acknowledge one that the codec must not or cannot read.

Dropping the connection would not do: the broker would send the same message again, for ever.
"""

from typing import NamedTuple

_PUBLISH = 3


class PublishHead(NamedTuple):
    topic: str
    packet_id: int | None
    payload_at: int
    end: int


def publish_head(data: memoryview) -> PublishHead | None:
    """None if the data begins with another kind of packet, or ends within the head.

    Raises ValueError if the head does not fit in its packet, whose id might then be anything.
    """
    if data[0] >> 4 != _PUBLISH:
        return None
    try:
        length, at = _variable_integer(data, 1)
        end = at + length
        topic_at, at = at + 2, at + 2 + (data[at] << 8 | data[at + 1])
        topic, packet_id = bytes(data[topic_at:at]).decode(errors="replace"), None
        if data[0] & 0b110:  # QoS 1 or 2
            packet_id, at = data[at] << 8 | data[at + 1], at + 2
        properties_length, at = _variable_integer(data, at)
    except IndexError:
        return None
    if at + properties_length > end:
        raise ValueError("a message's topic and properties run past its end")
    return PublishHead(topic, packet_id, at + properties_length, end)


def is_codecs_refusal(error: BaseException) -> bool:
    """mqtt5 0.8 panics on text that is not UTF-8. A panic is no Exception, and has no import."""
    return isinstance(error, ValueError) or type(error).__name__ == "PanicException"


def is_retained(data: memoryview) -> bool:
    return bool(data[0] & 1)


def _variable_integer(data: memoryview, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for place in range(4):
        value |= (data[at + place] & 127) << 7 * place
        if data[at + place] < 128:
            return value, at + place + 1
    raise ValueError("a length has more than four bytes")
