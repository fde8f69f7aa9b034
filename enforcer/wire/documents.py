"""JSON documents, read so that one bad value spoils as little as possible."""

import json
from typing import Any

import msgspec

from enforcer import limits
from enforcer.files.text import encoding_of
from enforcer.rating.refusal import Refusal


class ReportFields(msgspec.Struct, gc=False, omit_defaults=True):
    """A report before its values are checked. Fields that we do not know are skipped unread."""

    subscriber: Any = None
    session: Any = None
    time: Any = None
    up: Any = None
    down: Any = None
    service: Any = None
    rat: Any = None
    plmn: Any = None
    apn: Any = None
    final: Any = None
    started: Any = None
    restart: Any = None


_WELL_FORMED = msgspec.json.Decoder(list[ReportFields] | ReportFields)
_UNREADABLE = (ValueError, msgspec.MsgspecError, RecursionError)


def too_large() -> Refusal:
    return Refusal("invalid", f"a message has at most {limits.MESSAGE_BYTES} bytes")


def _require_modest(text: bytes | str) -> None:
    """Before decoding, because three bytes of JSON can become a hundred of objects."""
    if len(text) <= limits.VALUES_IN_MESSAGE:
        return
    if len(text) > limits.MESSAGE_BYTES:
        raise too_large()
    data = text if isinstance(text, bytes) else text.encode(errors="replace")
    if sum(map(data.count, b",[{")) > limits.VALUES_IN_MESSAGE:
        raise Refusal("invalid", f"a message has at most {limits.VALUES_IN_MESSAGE} values")


def read_document(text: bytes | str) -> Any:
    _require_modest(text)
    try:
        return msgspec.json.decode(text)
    except _UNREADABLE:
        pass
    # The standard decoder passes broken text and numbers on, to be refused one by one.
    try:
        if isinstance(text, bytes):
            text = text.decode(encoding_of(text), "surrogateescape")
        return json.loads(text, parse_int=lambda digits: int(digits[:400]))
    except RecursionError:
        raise Refusal("invalid", "the JSON is nested too deeply") from None
    except ValueError as error:
        raise Refusal("invalid", f"not JSON: {error}") from None


def require_short(array: list[Any]) -> None:
    if len(array) > limits.ITEMS_IN_ARRAY:
        message = f"an array has at most {limits.ITEMS_IN_ARRAY} items, got {len(array)}"
        raise Refusal("invalid", message)


def report_fields(item: object) -> ReportFields:
    if not isinstance(item, dict):
        raise Refusal("invalid", "a report is a JSON object")
    return ReportFields(*map(item.get, ReportFields.__struct_fields__))


def split_message(payload: bytes) -> list[object]:
    """The items of a usage message: ReportFields, or plain JSON values if any item is odd."""
    _require_modest(payload)
    document: object
    try:
        document = _WELL_FORMED.decode(payload)
    except _UNREADABLE:
        document = read_document(payload)
    if not isinstance(document, list):
        return [document]
    require_short(document)
    return document
