"""Usage messages into jobs. A bad report fails alone."""

from enforcer.catalog.model import Catalog
from enforcer.pipeline.jobs import Job
from enforcer.rating.refusal import Refusal
from enforcer.wire.documents import split_message
from enforcer.wire.reports import read_report


class Reject:
    def __init__(self, gateway: str, item: object, refusal: Refusal) -> None:
        self.gateway = gateway
        self.item = item
        self.refusal = refusal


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
