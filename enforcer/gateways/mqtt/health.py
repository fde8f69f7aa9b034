"""Tells each MQTT gateway's watch how its reports fared."""

from collections import Counter
from functools import partial

from enforcer.gateways.health import findings
from enforcer.gateways.health.registry import Health
from enforcer.gateways.health.tally import tally_by_gateway
from enforcer.gateways.health.wording import (
    charge_text,
    context_parts,
    note_rated,
    unknown_advice,
    usage_text,
)
from enforcer.gateways.mqtt.decoding import Reject
from enforcer.pipeline.jobs import Job


def watch_reports(health: Health, jobs: list[Job], rejects: list[Reject]) -> None:
    """`rejects` are all the refused reports, the jobs' too."""
    for gateway, tally in tally_by_gateway(jobs).items():
        watch = health.unlisted("mqtt", gateway)
        watch.received("report", tally.jobs, partial(_sample, tally.latest))
        note_rated(watch, tally.rated_bytes, tally.latest_out_of_plan, tally.out_of_plan_bytes, "")
    counts = Counter((each.gateway, each.refusal.error) for each in rejects)
    latest = {(each.gateway, each.refusal.error): each.refusal.message for each in rejects}
    for (gateway, error), count in counts.items():
        watch, example = health.unlisted("mqtt", gateway), latest[gateway, error]
        if error == "unknown_subscriber":
            watch.note(findings.UNKNOWN_SUBSCRIBER, example, unknown_advice(""), count)
        else:
            advice = "The topic of rejected reports has each one with its cause."
            watch.note(findings.REFUSED, example, advice, count, error)


def count_foreign(health: Health, jobs: list[Job]) -> None:
    """Reports of numbers that are not ours, where those are expected and so no problem."""
    for gateway, count in Counter(job.gateway for job in jobs).items():
        health.unlisted("mqtt", gateway).count(findings.UNKNOWN_SUBSCRIBER.name, count)


def _sample(job: Job) -> tuple[str, str]:
    report = job.report
    assert report is not None
    parts = [f"report for {job.name}", f"session {report.session!r}"]
    parts += usage_text(report.up, report.down), *context_parts(report.rat, report.plmn, report.apn)
    return ", ".join(parts), job.refusal.message if job.refusal else charge_text(job)
