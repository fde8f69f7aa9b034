"""The words that every protocol's examples and advice share."""

from enforcer.catalog.network import HOME, INTERNET, RATS
from enforcer.catalog.speed import Speed
from enforcer.catalog.units import size_text
from enforcer.gateways.health.findings import OUT_OF_PLAN, RATED_BYTES
from enforcer.gateways.health.watch import Watch
from enforcer.pipeline.jobs import Job
from enforcer.rating.events import LEFT_OUT
from enforcer.rating.streams import find_stream


def subscriber_text(name: str) -> str:
    kind, is_alias, value = name.partition(":")
    if not is_alias:
        return name or "no subscriber"
    return {"imsi": "IMSI ", "user_name": "user "}.get(kind, "") + repr(value)


def usage_text(up_bytes: int, down_bytes: int) -> str:
    return f"{size_text(down_bytes)} down, {size_text(up_bytes)} up"


def overrun_text(up_bytes: int, down_bytes: int, span_ms: int, speed: Speed) -> str:
    limit = "while blocked" if speed.is_blocked else f"at {speed.text()}"
    return f"used {usage_text(up_bytes, down_bytes)} in {span_ms // 1000} s {limit}"


def context_parts(rat: int, plmn: str | None, apn: str | None) -> list[str]:
    parts = [] if apn is None else [f"APN {apn or 'internet'!r}"]
    parts += [] if rat == LEFT_OUT else [f"radio {RATS[rat]}"]
    return parts + ([f"network {plmn!r}"] if plmn else [])


def charge_text(job: Job) -> str:
    """How a job that was not refused was rated."""
    who = f"SIM {job.scope.sim.number}" if job.scope else f"SIM {job.name}"
    if not job.rated_bytes:
        return f"{who}, with no new bytes to charge"
    where = "out of plan" if job.out_of_plan_bytes else "charged"
    return f"{who}, with {size_text(job.out_of_plan_bytes or job.rated_bytes)} {where}"


def unknown_advice(name: str) -> str:
    if name.startswith(("imsi:", "user_name:")):
        kind = name.partition(":")[0]
        return f"Give each SIM its `{kind}` with the command add_alias."
    return "Check that its accounts are open, and that it sends the numbers which they have."


def note_rated(
    watch: Watch, rated_bytes: int, out_of_plan: Job | None, size: int, cure: str
) -> None:
    """`size` is the bytes out of plan, and `cure` says how this protocol's APN is set right."""
    if rated_bytes:
        watch.count(RATED_BYTES, rated_bytes)
    if out_of_plan is not None:
        watch.note(OUT_OF_PLAN, *_why_out_of_plan(out_of_plan, cure), size)


def _why_out_of_plan(job: Job, cure: str) -> tuple[str, str]:
    apn_advice = f"{cure}, or list the APN in the offer's `apns`."
    scope, report = job.scope, job.report
    if scope is None or not scope.reports:
        said = context_parts(LEFT_OUT, report.plmn, report.apn) if report else []
        advice = "Check the `apn`, `plmn` and `service` that it sends against the offer."
        return ", ".join([f"SIM {job.name}", *said]), advice
    sim, terms = scope.sim, scope.account.period.terms
    if not scope.account.shares(sim):
        return f"SIM {sim.number} does not share its pool", "Check the account's SIMs."
    for report, _ in scope.reports:
        stream = find_stream(sim, report.session, report.service)
        if stream is None or terms.covers(stream.apn, stream.service, stream.zone):
            continue
        if not terms.covers_apn(stream.apn):
            apn = "internet" if stream.apn == INTERNET else stream.apn
            return f"plan {terms.plan.name} does not cover the APN {apn!r}", apn_advice
        if stream.zone not in (HOME, terms.roaming_zone):
            example = f"SIM {sim.number} is in the zone {stream.zone}"
            return example, "If it is at home, add its network's country code to zones.toml."
        return f"the service {stream.service!r}", "Check `rating_groups`."
    return f"SIM {sim.number}", "Check the APN and network that it sends against the offer."
