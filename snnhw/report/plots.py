"""The report's plots. Each takes plain data and returns a Matplotlib figure; none uses pyplot."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from snnhw.errors import InputError
from snnhw.report.plot_data import NAMED_CLASSES, checked_pair, entry_names
from snnhw.report.spike_plots import rasters, spike_time_error, voltage_traces
from snnhw.report.style import (
    CHIP,
    FAINT,
    HOST,
    INK,
    MUTED,
    SERIES,
    finished,
    legend,
    panels,
    printable,
    title,
)

__all__ = [
    "accuracy_against_samples",
    "confusion_matrix",
    "core_use",
    "learning_curves",
    "rasters",
    "spike_time_error",
    "voltage_traces",
]

_OTHER_SCORES = "validation_r2", "validation_loss", "validation_detected"
History = Sequence[Mapping[str, Any]]


def _curve(axes: Axes, history: History, x: str, y: str, colour: str) -> Any:
    points = [(entry[x], entry[y]) for entry in history if y in entry]
    marker = "o" if len(points) <= 30 else ""
    (line,) = axes.plot(*np.reshape(points, (-1, 2)).T, color=colour, marker=marker, ms=3.5, lw=1.8)
    axes.grid(axis="y", color=FAINT)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if y.endswith(("accuracy", "detected")):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return line


def _named(key: str) -> str:
    return key.replace("_", " ").replace("r2", "R²")


def _measures(history: History, *keys: str) -> list[str]:
    found = [key for key in keys if any(key in entry for entry in history)]
    if not found:
        raise InputError(f"history: no entry has any of {', '.join(keys)}")
    return found


def learning_curves(history: History, *, kept: int | None = None) -> Figure:
    """Plot the training loss and the validation score against the epoch.

    Args:
        history: A training's `history`, or that in `report.json`. Each entry has an `epoch` and
            any of `loss`, `validation_accuracy`, `validation_r2` and `validation_loss`.
        kept: An epoch to mark as the one that was kept.

    Returns:
        A figure with a panel for each of those measures.

    Examples:
        >>> from snnhw.report import plots
        >>> history = [{"epoch": n, "loss": 1 / n, "validation_accuracy": n / 4} for n in (1, 2, 3)]
        >>> [axes.get_title("left") for axes in plots.learning_curves(history, kept=3).axes]
        ['training loss', 'validation accuracy']
    """
    keys = _measures(history, "loss", "validation_accuracy", *_OTHER_SCORES)
    figure, grid = panels(1, len(keys), 3.0)
    for axes, key in zip(grid, keys, strict=True):
        _curve(axes, history, "epoch", key, HOST)
        title(axes, "training loss" if key == "loss" else _named(key))
        axes.set_xlabel("epoch")
        if kept is not None:
            mark = axes.axvline(kept, color=MUTED, lw=1, ls=":")
    if kept is not None:
        legend(figure, [(mark, f"epoch {kept}, which was kept")])
    return finished(figure)


def accuracy_against_samples(
    history: History, *, levels: Mapping[str, float] | None = None
) -> Figure:
    """Plot how fine-tuning went, against the number of samples that its backend ran.

    Args:
        history: A fine-tuning's `history`. Each entry has `samples`, and `validation_accuracy`,
            `validation_r2` or `validation_loss`.
        levels: Named values to draw as horizontal lines.

    Returns:
        A figure with one panel.

    Examples:
        >>> from snnhw.report import plots
        >>> history = [{"samples": 100 * n, "validation_accuracy": 0.7 + n / 10} for n in range(3)]
        >>> figure = plots.accuracy_against_samples(history, levels={"as trained": 0.95})
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['validation accuracy, chip', 'as trained']
    """
    key = _measures(history, "validation_accuracy", *_OTHER_SCORES)[0]
    figure, (axes,) = panels(1, 1, 3.2)
    entries = [(_curve(axes, history, "samples", key, CHIP), f"{_named(key)}, chip")]
    for index, (name, level) in enumerate((levels or {}).items()):
        colour, dashes = ((HOST, "--"), (MUTED, ":"), (INK, "-."))[index % 3]
        entries.append((axes.axhline(level, color=colour, ls=dashes, lw=1.2), name))
    axes.set_xlim(left=0)
    axes.set_xlabel("samples run on the chip")
    axes.xaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))
    legend(figure, entries)
    return finished(figure)


def confusion_matrix(labels: ArrayLike, predictions: ArrayLike, classes: Sequence[str]) -> Figure:
    """Plot how often each class is taken for each other.

    Args:
        labels: Each sample's true class, as an index into `classes`.
        predictions: Each sample's predicted class, likewise, or -1 for "no spike".
        classes: The names of the classes.

    Returns:
        A figure with a row for each true class.

    Examples:
        >>> from snnhw.report import plots
        >>> figure = plots.confusion_matrix([0, 0, 1, 1], [0, 1, 1, -1], ["cat", "dog"])
        >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
        ['cat', 'dog', 'no spike']
    """
    truth, guess = (a.astype(int) for a in checked_pair("samples", "labels", (labels, predictions)))
    count = len(classes)
    if not count or np.any((truth < 0) | (truth >= count) | (guess < -1) | (guess >= count)):
        raise InputError(f"labels and predictions must be indices into the {count} classes")
    group = math.ceil(count / 500)  # classes to a cell, so that a cell is at least a pixel
    rows = math.ceil(count / group)
    cells = np.zeros((rows, rows + 1), int)
    np.add.at(cells, (truth // group, guess // group), 1)  # -1 lands in the last column
    shares = cells / np.maximum(cells.sum(axis=1, keepdims=True), 1)

    side = min(7.0, 3.0 + 0.25 * count)
    figure, (axes,) = panels(1, 1, side, side + 2.2)
    shades = LinearSegmentedColormap.from_list("shades", ["white", HOST, "#0c2d57"])
    extent = (-0.5, (rows + 1) * group - 0.5, rows * group - 0.5, -0.5)
    image = axes.imshow(
        shares, shades, PowerNorm(0.5, 0, 1), aspect="auto", interpolation="none", extent=extent
    )
    bar = figure.colorbar(image, format=PercentFormatter(1), ticks=[0, 0.01, 0.1, 0.25, 0.5, 1])
    bar.set_label("share of the true class", color=MUTED, fontsize=9.5)
    bar.ax.tick_params(labelsize=9, labelcolor=MUTED)
    bar.ax.spines[:].set_visible(False)
    if count > NAMED_CLASSES:
        axes.set(xlabel="predicted class, by number; last: no spike", ylabel="true class")
        return finished(figure)
    names = [printable(name, 16) for name in classes]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    short = max(map(len, names)) <= 2 and count <= 12
    silent = "no\nspike" if short else "no spike"
    axes.set_xticks(range(count + 1), [*names, silent], **{} if short else slant)
    axes.set_yticks(range(count), names)
    axes.set(xlabel="predicted class", ylabel="true class")
    for row, column in np.argwhere(cells) if count <= 15 else ():
        colour = "white" if shares[row, column] > 0.15 else INK
        number = f"{cells[row, column]:,}"
        text = axes.text(column, row, number, ha="center", va="center", size=8.5, color=colour)
        text.set_in_layout(False)
    return finished(figure)


def core_use(shares: Mapping[str, ArrayLike], layers: Sequence[str] = ()) -> Figure:
    """Plot how full each core of a chip would be.

    Args:
        shares: Each resource's name maps to the share of it that each core uses; 1 is full.
        layers: The name of the layer that each core holds.

    Returns:
        A figure with one panel.

    Examples:
        >>> from snnhw.report import plots
        >>> figure = plots.core_use({"neurons": [0.5, 0.1]}, layers=["hidden", "output"])
        >>> [text.get_text() for text in figure.axes[0].texts]
        ['50.0%', '10.0%']
    """
    names = entry_names(shares)
    used = [np.asarray(shares[name], float) for name in names]
    cores = len(layers) or used[0].size
    if any(values.shape != (cores,) for values in used):
        raise InputError(f"shares: expected one number for each of {cores} cores under every name")
    figure, (axes,) = panels(1, 1, 2.9)
    width = 0.8 / len(names)
    entries: list[tuple[Any, str]] = []
    for index, (name, values) in enumerate(zip(names, used, strict=True)):
        colour = SERIES[index % len(SERIES)]
        if cores > 32:
            edges = np.arange(cores + 1) - 0.5
            entries.append((axes.stairs(values, edges, color=colour, lw=1.5), name))
            continue
        bars: Any = axes.bar(np.arange(cores) - 0.4 + (index + 0.5) * width, values, width * 0.92)
        for patch in bars:
            patch.set_color(colour)
        if cores * len(names) <= 20:
            axes.bar_label(bars, fmt="{:.1%}", size=8.5, color=MUTED, padding=2)
        entries.append((bars, name))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if layers and cores <= 12:
        axes.set_xticks(range(cores), [f"{n}\n{printable(v, 12)}" for n, v in enumerate(layers)])
    entries.append((axes.axhline(1, color=MUTED, lw=1, ls="--"), "full"))
    axes.set(xlabel="core", ylim=(0, 1.1 * np.max(used, initial=1)))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", color=FAINT)
    legend(figure, entries)
    return finished(figure)
