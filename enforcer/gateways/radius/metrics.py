"""The RADIUS adapter's metrics, and what it tells each gateway's watch."""

from prometheus_client import Gauge

from enforcer.gateways.health import findings
from enforcer.gateways.health.labels import UNKNOWN
from enforcer.gateways.health.registry import Health
from enforcer.gateways.health.watch import Watch
from enforcer.gateways.radius.roster import Gateway
from enforcer.pipeline.metrics import SECONDS, Metrics

_ADVICE_BY_DROP = {
    "malformed": "Capture a packet, and check the gateway's or proxy's dictionary.",
    "wrong_code": "Send only accounting and Status-Server here; authentication stays elsewhere.",
    "bad_authenticator": "Check `secret`, or for a CoA's answer `coa_secret`.",
    "bad_message_authenticator": "Check `secret`. A Status-Server needs a Message-Authenticator.",
    "overloaded": "Check that Redis is up and keeping pace.",
    "wrong_clock": "Check the clocks of this worker and of Redis.",
    "unreadable_record": "The record is damaged, or a newer release wrote it.",
}
_UNKNOWN_SENDER_ADVICE = "Give a [[radius.gateways]] table this `address`, or block the sender."
_ADVICE_BY_COA = {
    "timeout": (
        "Check `coa_port`, `coa_address`, `coa_secret`, and that the gateway takes CoA from us. "
        "If it takes none at all, set `coa = false`."
    ),
    "nak": (
        "Check `identify`: Error-Cause 401 or 403 means an attribute too many, 402 one too few. "
        "A proxy may need `coa_names_gateway = true`, and gateways that send NAS-IP-Address."
    ),
    "unsendable": "Check the gateway's `address`, `coa_address` and `identify`.",
}
_NOT_FOUND_ADVICE = "It probably cannot match an attribute in `identify`."


class RadiusMetrics:
    def __init__(self, metrics: Metrics, health: Health, gateways: list[Gateway]) -> None:
        counter = metrics.counter
        self.answers = counter("radius_answers", "Accounting-Requests answered", "gateway")
        self._early_answers = counter(
            "radius_early_answers", "Requests answered before their commit", "gateway"
        )
        self.unknown = counter(
            "radius_unknown_subscribers", "Requests whose SIM was not found", "gateway"
        )
        self.wrong_stamps = counter(
            "radius_wrong_timestamps", "Event-Timestamps over five minutes out", "gateway"
        )
        self.not_enforced = counter(
            "radius_unenforced_reports", "Reports of far more than the limit allows", "gateway"
        )
        self._dropped = counter("radius_dropped_packets", "Packets dropped", "gateway", "cause")
        self._coa = counter("radius_coa_attempts", "CoA attempts by outcome", "gateway", "outcome")
        self.answer_seconds = metrics.histogram(
            "radius_answer_seconds", "The longest wait for an answer in each batch", SECONDS
        )
        self.pending = _gauge(metrics, "radius_coa_pending", "Speeds not yet acknowledged")
        self.oldest = _gauge(metrics, "radius_coa_oldest_seconds", "The oldest one's wait")
        self.count_refusals = metrics.count_refusals
        self._health = health
        self._watches = {it.name: health.listed("radius", it.name, it.setup()) for it in gateways}
        self._start_at_zero()

    def _start_at_zero(self) -> None:
        """Prometheus sees no increase in a series that is born at one."""
        self._dropped.labels(UNKNOWN, "unknown_sender")
        plain = (
            self.answers,
            self._early_answers,
            self.unknown,
            self.wrong_stamps,
            self.not_enforced,
        )
        for gateway in self._watches:
            for counter in plain:
                counter.labels(gateway)
            for cause in _ADVICE_BY_DROP:
                self._dropped.labels(gateway, cause)
            for outcome in ("ack", "session_gone", *_ADVICE_BY_COA):
                self._coa.labels(gateway, outcome)

    def watch(self, gateway: str) -> Watch:
        return self._watches.get(gateway) or self._health.unlisted("radius", UNKNOWN)

    def drop(self, gateway: str, cause: str, sender: str, detail: object) -> None:
        self._dropped.labels(gateway, cause).inc()
        if cause != "unexpected_answer":  # a late one, whose CoA has been counted as a timeout
            example = f"dropped a packet from {sender}: {detail}"
            advice = _ADVICE_BY_DROP.get(cause, _UNKNOWN_SENDER_ADVICE)
            self.watch(gateway).note(findings.REFUSED, example, advice, cause=cause)

    def count_early_answer(self, gateway: str) -> None:
        self._early_answers.labels(gateway).inc()
        advice = "Check Redis. The usage is stored when it is back."
        self.watch(gateway).note(findings.ANSWERED_EARLY, "Redis took over a second", advice)

    def count_coa(self, gateway: str, outcome: str, example: str) -> None:
        self._coa.labels(gateway, outcome).inc()
        watch = self.watch(gateway)
        watch.pushed(outcome)
        if outcome == "session_gone":
            watch.note(findings.PUSH_NOT_FOUND, example, _NOT_FOUND_ADVICE)
        elif outcome != "ack":
            watch.note(findings.PUSH_FAILED, example, _ADVICE_BY_COA[outcome], cause=outcome)


def _gauge(metrics: Metrics, name: str, text: str) -> Gauge:
    return Gauge(f"enforcer_{name}", text, ["gateway"], registry=metrics.registry)
