"""The RADIUS adapter's metrics, and its log lines, which a flood of packets must not multiply."""

import logging
import time

from prometheus_client import Gauge

from enforcer.gateways.radius.roster import UNKNOWN
from enforcer.pipeline.metrics import SECONDS, Metrics

_DROP_CAUSES = (
    "malformed",
    "wrong_code",
    "bad_authenticator",
    "bad_message_authenticator",
    "overloaded",
    "unreadable_record",
)
_COA_OUTCOMES = ("ack", "session_gone", "nak", "timeout", "unsendable")
_QUIET_SECONDS = 60
_log = logging.getLogger(__name__)


class RadiusMetrics:
    def __init__(self, metrics: Metrics, gateways: list[str]) -> None:
        counter = metrics.counter
        self.answers = counter("radius_answers", "Accounting-Requests answered", "gateway")
        self.early_answers = counter(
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
        self.coa = counter("radius_coa_attempts", "CoA attempts by outcome", "gateway", "outcome")
        self.answer_seconds = metrics.histogram(
            "radius_answer_seconds", "The longest wait for an answer in each batch", SECONDS
        )
        self.pending = _gauge(metrics, "radius_coa_pending", "Speeds not yet acknowledged")
        self.oldest = _gauge(metrics, "radius_coa_oldest_seconds", "The oldest one's wait")
        self.count_refusal = metrics.count_refusal
        self._logged_at: dict[tuple[str, str], float] = {}
        self._start_at_zero(gateways)

    def _start_at_zero(self, gateways: list[str]) -> None:
        """Prometheus sees no increase in a series that is born at one."""
        self._dropped.labels(UNKNOWN, "unknown_sender")
        plain = self.answers, self.early_answers, self.unknown, self.wrong_stamps, self.not_enforced
        for gateway in gateways:
            for counter in plain:
                counter.labels(gateway)
            for cause in _DROP_CAUSES:
                self._dropped.labels(gateway, cause)
            for outcome in _COA_OUTCOMES:
                self.coa.labels(gateway, outcome)

    def drop(self, gateway: str, cause: str, sender: str, detail: object) -> None:
        self._dropped.labels(gateway, cause).inc()
        self.warn(gateway, cause, f"dropped a packet from {sender}: {detail}")

    def warn(self, gateway: str, kind: str, message: str) -> None:
        """Logs at most one of each kind a minute for a gateway."""
        now, last = time.monotonic(), self._logged_at.get((gateway, kind))
        if last is None or now - last >= _QUIET_SECONDS:
            self._logged_at[gateway, kind] = now
            _log.warning("radius gateway %s: %s", gateway, message)


def _gauge(metrics: Metrics, name: str, text: str) -> Gauge:
    return Gauge(f"enforcer_{name}", text, ["gateway"], registry=metrics.registry)
