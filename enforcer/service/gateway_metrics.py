"""When each gateway was last heard, and how old its reports are: one sample a gateway a second."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from enforcer.gateways.health.labels import label_among
from enforcer.gateways.health.tally import tally_by_gateway
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger

_FORGET_AFTER_MS = 3_600_000
_AGES_SECONDS = (1, 2.5, 5, 15, 30, 60, 120, 300, 900, 3600)


@dataclass(slots=True)
class _Sample:
    heard_ms: int = 0
    age_seconds: float = 0


class GatewayMetrics(Collector):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._samples: dict[str, _Sample] = {}
        self._ages = ledger.metrics.histogram(
            "report_age_seconds", "From a report's stamp to its commit, sampled", _AGES_SECONDS
        )
        ledger.metrics.registry.register(self)
        ledger.job_listeners.append(self.note)

    def note(self, jobs: list[Job], now_ms: int) -> None:
        for name, tally in tally_by_gateway(jobs).items():
            job, sample = tally.latest, self._samples.get(name)
            report = job.scope.reports[-1][0] if job.scope and job.scope.reports else job.report
            if report is None:
                continue
            sample = sample or self._samples.setdefault(label_among(self._samples, name), _Sample())
            if sample.heard_ms != now_ms:
                sample.heard_ms = now_ms
                sample.age_seconds = self._ledger.clock() - report.stamped_ms / 1000
                self._ages.observe(max(0.0, sample.age_seconds))

    def collect(self) -> Iterator[Metric]:
        # Forgetting makes room for new names. Prometheus still remembers the silent ones.
        since_ms = self._ledger.clock() * 1000 - _FORGET_AFTER_MS
        self._samples = {name: s for name, s in self._samples.items() if s.heard_ms > since_ms}
        heard = GaugeMetricFamily(
            "enforcer_gateway_last_report_timestamp_seconds",
            "When this worker last took a report from the gateway",
            labels=["gateway"],
        )
        ages = GaugeMetricFamily(
            "enforcer_gateway_report_age_seconds",
            "How old that report was; below zero, the gateway's clock is ahead",
            labels=["gateway"],
        )
        for name, sample in self._samples.items():
            heard.add_metric([name], sample.heard_ms / 1000)
            ages.add_metric([name], sample.age_seconds)
        yield from (heard, ages)
