"""Usage messages into jobs. A bad report fails alone."""

from typing import Final

import msgspec

from enforcer.catalog.model import Catalog
from enforcer.pipeline.jobs import Job
from enforcer.rating.refusal import Refusal
from enforcer.wire.documents import split_message
from enforcer.wire.reports import read_report, report_json

_MOST_ECHOED_BYTES: Final = 4096


class Reject:
    def __init__(self, gateway: str, item: object, refusal: Refusal) -> None:
        self.gateway = gateway
        self.item = item
        self.refusal = refusal.bare()
        self._json = b""

    def json(self) -> bytes:
        """As it is published and kept."""
        if len(self._json) == 0:
            fields: dict[str, object] = {
                "type": "rejected",
                "gateway": self.gateway[:_MOST_ECHOED_BYTES],
                "error": self.refusal.error,
                "message": self.refusal.message,
                "report": _echo(self.item),
            }
            self._json = msgspec.json.encode(fields)
        return self._json


def _echo(item: object) -> object:
    """The report as JSON if it can be, or else its beginning as text."""
    if isinstance(item, bytes):
        text = item
    else:
        try:
            text = msgspec.json.encode(item)
        except RecursionError:
            return None
        except UnicodeError:
            return ascii(item)[:_MOST_ECHOED_BYTES]
        if len(text) <= _MOST_ECHOED_BYTES:
            return msgspec.Raw(text)
    return text[:_MOST_ECHOED_BYTES].decode(errors="replace")


def too_late(jobs: list[Job], catalog: Catalog) -> list[Reject]:
    """The reports that were ignored because they may belong to forgotten streams."""
    rejects = []
    for job in jobs:
        report = job.report
        if report is not None and report.is_too_late and job.refusal is None:
            refusal = Refusal("too_late", "it is no later than a stream that has been forgotten")
            rejects.append(Reject(job.gateway, report_json(report, catalog), refusal))
    return rejects


def decode_message(
    gateway: str, payload: bytes, catalog: Catalog, jobs: list[Job], rejects: list[Reject]
) -> None:
    try:
        items = split_message(payload)
    except Refusal as refusal:
        rejects.append(Reject(gateway, payload, refusal))
        return
    for item in items:
        try:
            report = read_report(item, catalog)
        except Refusal as refusal:
            rejects.append(Reject(gateway, item, refusal))
        else:
            jobs.append(Job(report.subscriber, gateway, report))
