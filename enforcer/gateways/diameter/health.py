"""Counts committed requests, and names the likely setting for what looks wrong in them."""

from functools import partial

from enforcer.catalog.units import size_text
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.requests import INITIAL, TERMINATION, UPDATE, Request
from enforcer.gateways.diameter.transaction import Outcome
from enforcer.gateways.health import findings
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
from enforcer.pipeline.jobs import Job

_KINDS = {
    (application, stage): f"{name.capitalize()} {word}"
    for application, name in codes.APPLICATION_NAMES.items()
    for stage, word in ((INITIAL, "initial"), (UPDATE, "update"), (TERMINATION, "termination"))
}
_APN_CURE = "Check the Called-Station-Id that it sends"
_NOT_ENFORCED_ADVICE = (
    "Check that it has a Gx session or a PCRF on Sy, and applies APN-Aggregate-Max-Bitrate. "
    "Open5GS and Magma acknowledge a rate and do not enforce it."
)
_NOT_BLOCKED_ADVICE = {
    codes.GX: "If it cannot hold a rate of 1 bit/s, name a rule that it has as `blocked_rule`.",
    codes.GY: "Check that it stops a rating group's traffic when that gets the result 4012.",
}
_OVER_GRANT_ADVICE = (
    "It was charged as sent. Check that it reports what is new, not its running total; "
    "if it only reports slowly, raise `min_grant`."
)


def count_outcome(metrics: DiameterMetrics, request: Request, job: Job, outcome: Outcome) -> None:
    host, session = request.gateway.host, outcome.session
    watch = _count_request(metrics, request, job, outcome)
    if outcome.is_repeat:
        metrics.repeats.labels(host).inc()
        return
    size = job.out_of_plan_bytes
    note_rated(watch, job.rated_bytes, job if size else None, size, _APN_CURE)
    who = f"session {request.session_id!r} of {outcome.number}"
    if outcome.over_grant:
        reported, granted = map(size_text, outcome.over_grant)
        example = f"{who} reported {reported} on a grant of {granted}"
        watch.note(findings.IMPOSSIBLE_SIZE, example, _OVER_GRANT_ADVICE)
    if outcome.over_limit:
        is_blocked = outcome.over_limit[-1].is_blocked
        advice = _NOT_BLOCKED_ADVICE[request.application] if is_blocked else _NOT_ENFORCED_ADVICE
        watch.note(findings.NOT_ENFORCED, f"{who} {overrun_text(*outcome.over_limit)}", advice)
    if request.uncounted:
        watch.note(findings.USAGE_NOT_COUNTED, f"{who} reported bytes", request.uncounted)
    should_have_usage = request.application != codes.SY and request.gateway.usage != "none"
    if request.stage == TERMINATION and should_have_usage:
        metrics.ended_sessions.labels(host, "some" if session.has_usage else "none").inc()
        if not session.has_usage:
            watch.note(findings.NO_USAGE, f"{who} ended with none", _usage_advice(request))


def count_unknown(metrics: DiameterMetrics, request: Request, names: list[str]) -> None:
    metrics.unknown_subscribers.labels(request.gateway.host).inc()
    watch = _count_request(metrics, request, None, None)
    if names:
        example = f"no SIM is called {' or '.join(map(subscriber_text, names))}"
        watch.note(findings.UNKNOWN_SUBSCRIBER, example, unknown_advice(names[0]))
    else:
        advice = "Have it send a Subscription-Id of type E.164 or IMSI."
        watch.note(findings.UNKNOWN_SUBSCRIBER, "a request names no number or IMSI", advice)


def _count_request(
    metrics: DiameterMetrics, request: Request, job: Job | None, outcome: Outcome | None
) -> Watch:
    watch = metrics.watch(request.gateway.host)
    kind = _KINDS[request.application, request.stage]
    watch.received(kind, 1, partial(_sample, kind, request, job, outcome))
    if request.peer != request.gateway.host:
        metrics.watch(request.peer).passed_on()
    if request.called_address:
        example = f"{request.called_address!r} counts as no APN"
        watch.note(findings.ADDRESS_AS_APN, example, "Have it send the APN, or nothing.")
    return watch


def _usage_advice(request: Request) -> str:
    if request.gateway.usage == "gx":
        return 'If it has no usage monitoring on Gx, as Open5GS has none, set `usage = "gy"`.'
    return 'Check that its online charging is on, or set `usage = "gx"`.'


def _sample(
    kind: str, request: Request, job: Job | None, outcome: Outcome | None
) -> tuple[str, str]:
    through = f" through {request.peer}" if request.peer != request.origin_host.lower() else ""
    parts = [f"{kind} from {request.origin_host}{through}", f"session {request.session_id!r}"]
    parts += map(subscriber_text, request.names)
    if reported := [each for each in request.credits if each.up or each.down]:
        parts += [usage_text(sum(it.up for it in reported), sum(it.down for it in reported))]
    sent = ", ".join(parts + context_parts(request.rat, request.plmn, request.apn))
    if job is None or outcome is None:
        return sent, "no SIM, so nothing was charged"
    parts = [charge_text(job), *["a repeat"] * outcome.is_repeat]
    if request.stage != TERMINATION and (speed := outcome.speed) is not None:
        if speed.is_blocked:
            parts.append("blocked")
        elif outcome.session.has_speed():
            parts.append(f"given {speed.text()}")
    if grants := outcome.session.grants.values():
        parts.append(f"granted {size_text(sum(each.size_bytes for each in grants))}")
    if outcome.final_key is not None:
        parts.append("the final grant")
    return sent, "; ".join(parts)
