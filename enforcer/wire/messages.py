"""Decisions and notices as they are published."""

from string import Template
from typing import Any

from enforcer.catalog.days import to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.schema import Name, Texts
from enforcer.catalog.units import size_text, speed_text, tier_name
from enforcer.rating.events import Decision, Notice
from enforcer.wire.values import time_text


def decision_json(decision: Decision) -> dict[str, Any]:
    return {
        "type": "decision",
        "subscriber": decision.subscriber,
        "version": decision.version,
        "time": time_text(decision.time_ms),
        "tier": tier_name(decision.speed_bps),
        "bps": decision.speed_bps or None,
        "until": time_text(decision.until_ms) if decision.until_ms else None,
        "reason": decision.reason,
    }


def notice_json(notice: Notice, catalog: Catalog) -> dict[str, Any]:
    texts = {
        language: _notice_text(notice, templates, catalog.operator.kilobyte)
        for language, templates in catalog.notices.languages.items()
    }
    return {
        "type": "notice",
        "id": notice.id,
        "subscriber": notice.subscriber,
        "time": time_text(notice.time_ms),
        "kind": notice.kind,
        "text": texts[Name(catalog.operator.language)],
        "texts": texts,
    }


def message_json(message: Decision | Notice, catalog: Catalog) -> dict[str, Any]:
    return (
        decision_json(message) if isinstance(message, Decision) else notice_json(message, catalog)
    )


def _notice_text(notice: Notice, texts: Texts, kilobyte: int) -> str:
    packs = ", ".join(size_text(size, kilobyte) for size in notice.pack_sizes_bytes)
    return Template(getattr(texts, notice.kind)).substitute(
        speed=speed_text(notice.speed_bps),
        until=to_date(notice.last_day).strftime(texts.date_format),
        cap=size_text(notice.cap_bytes, kilobyte),
        pack_offer=Template(texts.pack_offer).substitute(packs=packs) if packs else "",
    )
