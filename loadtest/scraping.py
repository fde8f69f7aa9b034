"""Reads a worker's `/metrics`."""

from prometheus_client.parser import text_string_to_metric_families


def metric_sum(exposition: str, name: str, /, **labels: str) -> float:
    """The sum of the samples that have this name and at least these labels."""
    lines = "\n".join(line for line in exposition.splitlines() if line.startswith(name))
    return sum(
        sample.value
        for family in text_string_to_metric_families(lines)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )
