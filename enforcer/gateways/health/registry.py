"""Every gateway's watch on this worker, and their metrics."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from enforcer.gateways.health.findings import FINDINGS, OUT_OF_PLAN, RATED_BYTES
from enforcer.gateways.health.labels import label_among
from enforcer.gateways.health.watch import Watch
from enforcer.pipeline.metrics import Metrics
from enforcer.wire.gateways import GatewayView

_LABELS = ["protocol", "gateway"]


class Health(Collector):
    def __init__(self, metrics: Metrics, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._listed: dict[tuple[str, str], Watch] = {}
        self._unlisted: dict[str, dict[str, Watch]] = {}  # by protocol and label
        metrics.registry.register(self)

    def listed(self, protocol: str, name: str, setup: str) -> Watch:
        """For a gateway of the settings, which is shown even if it is silent."""
        watch = self._listed[protocol, name] = Watch(protocol, name, setup, self._clock)
        return watch

    def unlisted(self, protocol: str, name: str) -> Watch:
        """It is forgotten once it is idle, so it must be asked for at each use."""
        watches = self._unlisted.setdefault(protocol, {})
        label = label_among(watches, name)
        if label not in watches:
            watches[label] = Watch(protocol, label, "", self._clock)
        return watches[label]

    def _watches(self) -> list[Watch]:
        for protocol, watches in self._unlisted.items():
            self._unlisted[protocol] = {
                n: each for n, each in watches.items() if not each.is_idle()
            }
        unlisted = [each for watches in self._unlisted.values() for each in watches.values()]
        return [*self._listed.values(), *unlisted]

    def drop_samples(self) -> None:
        for watch in self._watches():
            watch.drop_samples()

    def views(self) -> list[GatewayView]:
        return [watch.view() for watch in self._watches()]

    def collect(self) -> Iterator[Metric]:
        findings = CounterMetricFamily(
            "enforcer_gateway_findings", "Oddities in its traffic", labels=[*_LABELS, "finding"]
        )
        rated = CounterMetricFamily(
            "enforcer_gateway_rated_bytes", "Its bytes, as rated", labels=[*_LABELS, "destination"]
        )
        problems = GaugeMetricFamily(
            "enforcer_gateway_problem",
            "1 while a finding looks like a wrong setting",
            labels=[*_LABELS, "finding"],
        )
        for watch in self._watches():
            labels, totals = [watch.protocol, watch.name], watch.totals
            found = {problem.finding for problem in watch.problems()}
            rated.add_metric([*labels, "in_plan"], totals[RATED_BYTES] - totals[OUT_OF_PLAN.name])
            rated.add_metric([*labels, "out_of_plan"], totals[OUT_OF_PLAN.name])
            for finding in FINDINGS:
                if finding is not OUT_OF_PLAN and (watch.setup or totals[finding.name]):
                    findings.add_metric([*labels, finding.name], totals[finding.name])
                if finding.name in found:
                    problems.add_metric([*labels, finding.name], 1)
        yield from (findings, rated, problems)
