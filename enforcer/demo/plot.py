"""The picture of `enforcer demo --packets --plot FILE`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from enforcer.catalog.units import speed_text
from enforcer.demo.downloads import Sample
from enforcer.errors import EnforcerError

_LOWEST_BPS = 8000  # a second with nothing has no place on a logarithmic scale


def draw(samples: Mapping[str, Sequence[Sample]], events: Mapping[int, str], path: Path) -> None:
    figure = Figure((8, 3.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, series in samples.items():
        speeds = [max(sample.speed_bps, _LOWEST_BPS) for sample in series]
        axes.stairs(speeds, baseline=None, label=name, linewidth=2)
    every = [sample for series in samples.values() for sample in series]
    top_bps = round(max((sample.speed_bps for sample in every), default=1e6) / 1e6) * 10**6
    marks = sorted({sample.limit_bps or top_bps for sample in every})
    axes.set(yscale="log", xlabel="Seconds", ylabel="Measured TCP download speed")
    axes.set(xlim=(0, None), ylim=(_LOWEST_BPS, 4 * top_bps))
    axes.set_yticks(marks, [speed_text(mark) for mark in marks])
    axes.minorticks_off()
    axes.grid(axis="y", linestyle=":")
    for second, text in events.items():
        axes.axvline(second, color="grey", linewidth=0.8)
        label = text.rstrip(".").replace(" ", "\n", 2).replace("\n", " ", 1) + " "
        axes.text(second - 0.2, 3.5 * top_bps, label, ha="right", va="top", fontsize=9)
    axes.legend(loc="lower left")
    try:
        figure.savefig(path)
    except (OSError, ValueError) as error:
        raise EnforcerError(f"--plot: {error}") from error
