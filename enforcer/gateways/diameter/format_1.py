"""A session as format 1 stored it: an array in MessagePack, after the format's byte."""

from typing import Annotated, Any

import msgspec

from enforcer.catalog.network import OTHER_RAT
from enforcer.gateways.diameter.codes import APPLICATION_NAMES
from enforcer.rating.events import LEFT_OUT

_Count = Annotated[int, msgspec.Meta(ge=0)]


class _Stored(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    application: int
    peer: str
    origin_host: str
    origin_realm: str
    origin_state: _Count
    heard_ms: _Count
    indexed_ms: _Count
    ended: bool
    has_usage: bool
    highest_number: Annotated[int, msgspec.Meta(ge=-1)]
    seen_numbers: _Count
    told_version: _Count
    rat: Annotated[int, msgspec.Meta(ge=LEFT_OUT, le=OTHER_RAT)]
    plmn: str | None
    apn: str
    up_bps: _Count
    down_bps: _Count
    bearer_qos: bytes
    grants: dict[str, tuple[str, _Count, _Count]]  # the service, the size and when it was recalled


_DECODER = msgspec.msgpack.Decoder(_Stored)


def fields_of(record: bytes) -> tuple[Any, ...]:
    """Raises ValueError."""
    stored = _DECODER.decode(record[1:])
    if stored.application not in APPLICATION_NAMES:
        raise ValueError("no such application")
    return msgspec.structs.astuple(stored)
