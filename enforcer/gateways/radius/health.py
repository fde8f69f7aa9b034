"""Counts committed accounting, and names the likely setting for what looks wrong in it."""

from functools import partial

from enforcer.catalog.speed import Speed
from enforcer.catalog.units import size_text
from enforcer.gateways.health import findings
from enforcer.gateways.health.tally import tally_by_gateway
from enforcer.gateways.health.watch import Watch
from enforcer.gateways.health.wording import (
    charge_text,
    context_parts,
    note_rated,
    overrun_text,
    subscriber_text,
    unknown_advice,
    usage_text,
)
from enforcer.gateways.radius.batches import (
    Batch,
    count_by_status,
    is_unknown,
    is_unreadable,
    receipt_of,
)
from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.reporting import Receipt
from enforcer.gateways.radius.requests import (
    INTERIM,
    NO_NUMBER,
    OFF,
    ON,
    START,
    STOP,
    Request,
)
from enforcer.pipeline.jobs import Job
from enforcer.rating.events import LEFT_OUT

_CHILD = 0
_STATUS_NAMES = {
    _CHILD: "child session's record",
    START: "Start",
    STOP: "Stop",
    INTERIM: "Interim",
    ON: "Accounting-On",
    OFF: "Accounting-Off",
}
_FIXED_APN = 'Set `apn = "internet"` if Called-Station-Id holds no APN'
_OTHER_ATTRIBUTE = (
    'Choose another attribute, as with `subscriber = "User-Name"`, or the `profile` for this make '
    "of gateway, and give the SIMs their aliases."
)


def count_requests(metrics: RadiusMetrics, requests: list[Request], batches: list[Batch]) -> None:
    for (gateway, status), (count, latest) in count_by_status(requests).items():
        kind = _STATUS_NAMES.get(status, "other")
        metrics.watch(gateway).received(
            kind, count, partial(_sample, latest, _job_of(latest, batches))
        )
    for batch in batches:
        for gateway, tally in tally_by_gateway(batch.jobs).items():
            example, size = tally.latest_out_of_plan, tally.out_of_plan_bytes
            note_rated(metrics.watch(gateway), tally.rated_bytes, example, size, _FIXED_APN)


def _job_of(request: Request, batches: list[Batch]) -> Job | None:
    for batch in batches:
        if request in batch.requests:
            return batch.jobs[batch.requests.index(request)]
    return None


def count_irregular(metrics: RadiusMetrics, request: Request, job: Job) -> None:
    """To be called after `count_requests`, against whose counts a finding is weighed."""
    gateway, receipt = request.dialect.name, receipt_of(job)
    watch = metrics.watch(gateway)
    _note_reading(metrics, watch, request)
    if job.refusal is not None:
        metrics.count_refusals([job.refusal])
    if is_unknown(job):
        metrics.unknown.labels(gateway).inc()
        watch.note(findings.UNKNOWN_SUBSCRIBER, *_why_unknown(request))
    elif is_unreadable(job):
        detail = f"the stored record of {request.name!r} cannot be read"
        metrics.drop(gateway, "unreadable_record", request.sender, detail)
    elif receipt is not None:
        if receipt.exceeded and request.dialect.takes_coa:
            metrics.not_enforced.labels(gateway).inc()
        _note_usage(watch, request, receipt)


def _note_reading(metrics: RadiusMetrics, watch: Watch, request: Request) -> None:
    if request.called_address:
        example = f"{request.called_address!r} counts as no APN"
        watch.note(findings.ADDRESS_AS_APN, example, f"{_FIXED_APN}.")
    if request.has_wrong_time:
        example = "an Acct-Delay-Time of over a month"
        if request.stamp_ms != LEFT_OUT and not request.stamped:
            metrics.wrong_stamps.labels(watch.name).inc()
            example = f"an Event-Timestamp {abs(request.stamp_ms - request.time_ms) // 1000} s out"
        watch.note(findings.WRONG_CLOCK, example, "Check the gateway's clock, and ours.")


def _why_unknown(request: Request) -> tuple[str, str]:
    attribute = request.dialect.subscriber_attribute
    if not request.name:
        return f"a request has no {attribute}, and no known session", _OTHER_ATTRIBUTE
    if request.name.startswith(NO_NUMBER):
        return f"{attribute} {subscriber_text(request.name)} is no phone number", _OTHER_ATTRIBUTE
    advice = f"{unknown_advice(request.name)} The setting `subscriber` is {attribute}."
    return f"no SIM is called {subscriber_text(request.name)}", advice


def _note_usage(watch: Watch, request: Request, receipt: Receipt) -> None:
    gains, dialect = receipt.gains, request.dialect
    session = f"session {request.session_id!r} of {subscriber_text(request.name)}"
    span = f"in {receipt.span_ms // 1000} s"
    if receipt.exceeded and dialect.takes_coa:
        overrun = overrun_text(gains.up, gains.down, receipt.span_ms, receipt.exceeded)
        advice = _enforcing_advice(receipt.exceeded, dialect.disconnects_blocked)
        watch.note(findings.NOT_ENFORCED, f"{session} {overrun}", advice)
    if gains.impossible_bytes:
        example = f"{session} gained {size_text(gains.impossible_bytes)} {span}"
        advice = (
            "The charge was cut to `top_rate`. Raise that if the gateway is so fast."
            if dialect.caps_at_top_rate
            else "It was charged as sent. Check `top_rate` and `counter_bits`; if sessions inherit "
            "each other's totals, set `cap_at_top_rate = true`."
        )
        watch.note(findings.IMPOSSIBLE_SIZE, example, advice)
    if gains.fell:
        example = f"{session} is down to {usage_text(request.up, request.down)}"
        advice = (
            "Have the gateway send Acct-Session-Time, which tells a wrap from a late report."
            if dialect.wraps_at_32_bits
            else "If the gateway sends no Gigawords, set `counter_bits = 32`."
        )
        watch.note(findings.COUNTERS_FELL, example, advice)
    if receipt.ended_unused:
        advice = "Have the gateway send Acct-Input-Octets and Acct-Output-Octets."
        watch.note(findings.NO_USAGE, f"{session} stopped with no bytes", advice)


def _enforcing_advice(speed: Speed, disconnects: bool) -> str:
    if speed.is_blocked and disconnects:
        return "Check that a Disconnect-Request with the attributes in `identify` ends a session."
    if speed.is_blocked:
        return (
            "If the gateway cannot hold its lowest rate, give its `profile` [[blocked]] "
            "attributes, or set `disconnect_blocked = true`."
        )
    advice = "Check that `profile` fits the gateway, and that its shaper is on."
    if speed.slower_up_bps():
        advice += " A profile that names policies needs {up_tier} for the upload."
    return advice


def _sample(request: Request, job: Job | None) -> tuple[str, str]:
    nas = " ".join(filter(None, [request.nas.identifier, request.nas.address]))
    parts = [f"{_STATUS_NAMES.get(request.status, 'other')} from {request.sender}"]
    parts += [f"gateway {nas!r}"] if nas else []
    if request.status > INTERIM:
        does = "the end of that gateway's sessions" if request.status in (ON, OFF) else "nothing"
        return ", ".join(parts), does
    name = subscriber_text(request.name) if request.name else "missing"
    parts += f"session {request.session_id!r}", f"{request.dialect.subscriber_attribute} {name}"
    parts += [usage_text(request.up, request.down)]
    parts += [f"after {request.session_seconds} s"] if request.session_seconds > 0 else []
    sent = ", ".join(parts + context_parts(request.rat, request.plmn, request.apn))
    if job is None:
        return sent, "part of another session, which has its bytes"
    if job.refusal is not None:
        return sent, "no SIM, so nothing was charged" if is_unknown(job) else job.refusal.message
    return sent, charge_text(job)
