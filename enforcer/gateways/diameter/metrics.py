"""The Diameter metrics. A `peer` label is a listed peer's host, or "unknown"."""

import logging
import time
from functools import cache

from prometheus_client import Counter, Gauge

from enforcer.gateways.diameter.codes import APPLICATION_NAMES
from enforcer.gateways.diameter.results import Result
from enforcer.gateways.diameter.settings import Peer
from enforcer.pipeline.metrics import SECONDS, Metrics

_LOG_EVERY_SECONDS = 10
_log = logging.getLogger(__name__)


class DiameterMetrics:
    def __init__(self, metrics: Metrics, peers: list[Peer]) -> None:
        def counter(name: str, text: str, *labels: str) -> Counter:
            return metrics.counter(f"diameter_{name}", text, "peer", *labels)

        def gauge(name: str, text: str) -> Gauge:
            return Gauge(f"enforcer_diameter_{name}", text, ["peer"], registry=metrics.registry)

        self._requests = counter("requests", "Requests answered", "application", "result")
        self._bad_messages = counter("bad_messages", "Messages and connections refused", "cause")
        self.repeats = counter("repeats", "Requests answered again and not charged")
        self.unknown_subscribers = counter("unknown_subscribers", "Requests for no known SIM")
        self.ended_sessions = counter("ended_sessions", "Gx and Gy sessions ended", "usage")
        self.held_answers = counter("held_answers", "Answers that waited for recalled grants")
        self.changes = counter("changes", "RARs and SNRs sent", "application", "outcome")
        self.connected = gauge("connected", "1 if the peer is connected to this worker")
        self.pending = gauge("pending_changes", "Changes that the peer has yet to acknowledge")
        self.pending_age = gauge("oldest_pending_seconds", "How long the oldest has waited")
        self._seconds = metrics.histogram("diameter_answer_seconds", "Time to answer", SECONDS)
        self._request_counter = cache(self._requests.labels)
        self._logged_at: dict[tuple[str, str], float] = {}
        for peer in peers:
            self._start_at_zero(peer.host)

    def _start_at_zero(self, host: str) -> None:
        """Prometheus sees no increase in a series' first value."""
        for each in (self.repeats, self.unknown_subscribers, self.held_answers):
            each.labels(host)
        for usage in ("some", "none"):
            self.ended_sessions.labels(host, usage)

    def count_request(self, peer: str, application: int, result: Result, seconds: float) -> None:
        self._request_counter(peer, APPLICATION_NAMES.get(application, "other"), result.label).inc()
        self._seconds.observe(seconds)

    def count_bad_message(self, peer: str, address: str, cause: str, text: str) -> None:
        """Also logs it, but not so often that one peer could flood the log."""
        self._bad_messages.labels(peer, cause).inc()
        now = time.monotonic()
        if now - self._logged_at.get((peer, cause), -_LOG_EVERY_SECONDS) >= _LOG_EVERY_SECONDS:
            self._logged_at[peer, cause] = now
            _log.warning("diameter: refused input from %s (%s): %s", address, peer, text)
