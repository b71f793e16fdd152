"""The plot of accuracy against steps and bits."""

from operator import attrgetter
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from snnhw.report.style import CHIP, FAINT, INK, finished, legend, panels, title
from snnhw.scoring.budget import Tradeoff

_MARKERS = "osD^vP*X"


def plot_tradeoff(tradeoff: Tradeoff) -> Figure:
    """A line for each weight width. The right panel enlarges the part near the budget."""
    figure, (whole, near) = panels(1, 2, 4.0)
    # A stepped network has its one number of steps, so its bits take that axis.
    steps_vary = len({point.steps for point in tradeoff.points}) > 1
    place = attrgetter("steps" if steps_vary else "weight_bits")
    ticks = sorted(set(map(place, tradeoff.points)))
    chosen, required = tradeoff.chosen, 100 * tradeoff.required
    entries: dict[str, Any] = {}
    for axes in whole, near:
        for bits in sorted({point.weight_bits for point in tradeoff.points}, reverse=True):
            points = (point for point in tradeoff.points if point.weight_bits == bits)
            line = sorted((place(point), 100 * point.accuracy) for point in points)
            look: dict[str, Any] = {
                "color": colormaps["viridis"]((9 - bits) / 8),
                "marker": _MARKERS[bits - 2],
            }
            (entries[f"{bits} bits"],) = axes.plot(*zip(*line, strict=True), markersize=4, **look)
        entries["budget"] = axes.axhline(required, color=INK, linestyle="--", linewidth=1)
        (entries["chosen"],) = axes.plot(
            place(chosen), 100 * chosen.accuracy, "o", color=CHIP, fillstyle="none", ms=13, mew=2
        )
        axes.set_xscale("log")
        axes.set_xticks(ticks, [str(count) for count in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel("steps a trial" if steps_vary else "bits a weight")
        axes.grid(color=FAINT)
    best = 100 * max(tradeoff.reference, *(point.accuracy for point in tradeoff.points))
    span = max(best - required, 0.3)
    near.set_ylim(min(required, 100 * chosen.accuracy) - 2 * span, best + span / 3)
    what = "R²" if tradeoff.measure == "r2" else "accuracy"
    whole.set_ylabel(f"{what} on {tradeoff.samples:,} samples (%)")
    title(whole, "All settings tried")
    title(near, f"Chosen: {chosen.steps} steps, {chosen.weight_bits} bits")
    legend(figure, [(artist, name) for name, artist in entries.items()])
    return finished(figure)
