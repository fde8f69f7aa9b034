"""Decisions and notices as they are published."""

from typing import Any

from enforcer.catalog.model import Catalog
from enforcer.catalog.schema import Name
from enforcer.rating.events import Decision, Notice
from enforcer.wire.texts import texts_of
from enforcer.wire.values import time_text


def decision_json(decision: Decision) -> dict[str, Any]:
    speed = decision.speed
    fields = {
        "type": "decision",
        "subscriber": decision.subscriber,
        "version": decision.version,
        "time": time_text(decision.time_ms),
        "tier": speed.tier(),
        "bps": speed.down_bps or None,
        "until": time_text(decision.until_ms) if decision.until_ms else None,
        "reason": decision.reason,
    }
    if speed.up_bps != speed.down_bps:
        fields["up_bps"] = speed.up_bps
    return fields


def notice_json(notice: Notice, catalog: Catalog) -> dict[str, Any]:
    texts = texts_of(notice, catalog)
    fields: dict[str, Any] = {
        "type": "notice",
        "id": notice.id,
        "subscriber": notice.subscriber,
        "time": time_text(notice.time_ms),
        "kind": notice.kind,
        "text": texts[Name(catalog.operator.language)],
        "texts": dict(texts),
    }
    if notice.kind == "alert":
        fields.update(name=notice.name, mark=notice.mark, sim=notice.reporter or None)
    elif notice.kind == "pack_added":
        fields.update(name=notice.name, count=notice.count, sim=notice.reporter)
    return fields


def message_json(message: Decision | Notice, catalog: Catalog) -> dict[str, Any]:
    return (
        decision_json(message) if isinstance(message, Decision) else notice_json(message, catalog)
    )
