"""The plot of predicted against true values."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from snnhw.arrays import Array
from snnhw.report.style import CHIP, MUTED, finished, panels, title

_MOST_PANELS = 3


def plot_predictions(names: Sequence[str], values: Array, predictions: Array) -> Figure:
    """A panel for each of the first quantities."""
    count = min(len(names), _MOST_PANELS)
    figure, grid = panels(1, count, 3.8, width=min(9.6, 5.0 * count))
    for axes, name, true, predicted in zip(grid, names, values.T, predictions.T, strict=False):
        ends = [true.min(), true.max()]
        axes.plot(ends, ends, color=MUTED, lw=1)
        axes.plot(true, predicted, ".", color=CHIP, alpha=0.6, rasterized=len(true) > 1500)
        axes.set(xlabel="true", ylabel="predicted")
        title(axes, name)
    return finished(figure)
