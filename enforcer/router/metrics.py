"""The gateway's Prometheus metrics. No label is a subscriber."""

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from enforcer.addresses import split_address
from enforcer.errors import EnforcerError


class Metrics:
    def __init__(self) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.addresses = self._gauge("addresses", "Addresses and prefixes in the table")
        self.sims = self._gauge("sims", "SIMs in the table")
        self.limited_sims = self._gauge("limited_sims", "SIMs with a limit in the table")
        self.ended_sessions = self._gauge("ended_sessions", "Final reports still being repeated")
        self.connected = self._gauge("broker_connected", "1 while it is subscribed to decisions")
        self.file_ok = self._gauge("file_ok", "0 while the subscribers file is refused")
        self.table_ok = self._gauge("table_ok", "0 while the table cannot be read or written")
        self.rebuilds = self._counter("table_rebuilds", "Times that the table was lost under it")
        self.rounds = self._counter("rounds", "Rounds of reports by outcome", "outcome")
        self.decisions = self._counter("decisions", "Decisions received by outcome", "outcome")
        self.applied = self._counter("decisions_applied", "New decisions now in the table")
        self.bytes = self._counter("bytes", "IP bytes counted for all SIMs", "direction")
        # A series that first appears with its first count hides that count from `rate`.
        for outcome in ("sent", "unheard", "failed"):
            self.rounds.labels(outcome)
        for outcome in ("new", "old", "unlisted", "invalid"):
            self.decisions.labels(outcome)

    def serve(self, address: str) -> None:
        host, port = split_address(address, "--metrics")
        try:
            prometheus_client.start_http_server(port, host, self.registry)
        except OSError as error:
            raise EnforcerError(f"--metrics: cannot listen on {address}: {error}") from error

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"enforcer_router_{name}", text, registry=self.registry)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"enforcer_router_{name}", text, labels, registry=self.registry)
