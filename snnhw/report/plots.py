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

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.graph.network import INPUT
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

History = Sequence[Mapping[str, Any]]
Pairs = Mapping[str, tuple[ArrayLike, ArrayLike]]

NAMED_CLASSES = 30  # past this, names no longer fit beside an axis
_SPARSE_RASTER, _SPARSE_TRACE = 150, 64  # marks that fit a panel at their full size
_MANY_MARKS = 1500  # past this, a bitmap is smaller than the marks


def _curve(axes: Axes, history: History, x: str, y: str, colour: str) -> Any:
    points = [(entry[x], entry[y]) for entry in history if y in entry]
    marker = "o" if len(points) <= 30 else ""
    (line,) = axes.plot(*np.reshape(points, (-1, 2)).T, color=colour, marker=marker, ms=3.5, lw=1.8)
    axes.grid(axis="y", color=FAINT)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if y.endswith("accuracy"):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return line


def _measures(history: History, *keys: str) -> list[str]:
    found = [key for key in keys if any(key in entry for entry in history)]
    if not found:
        raise InputError(f"history: no entry has any of {', '.join(keys)}")
    return found


def learning_curves(history: History, *, kept: int | None = None) -> Figure:
    """Loss and validation score by epoch, from a `history` of `report.json`. Marks epoch `kept`."""
    keys = _measures(history, "loss", "validation_accuracy", "validation_loss")
    figure, grid = panels(1, len(keys), 3.0)
    for axes, key in zip(grid, keys, strict=True):
        _curve(axes, history, "epoch", key, HOST)
        title(axes, "training loss" if key == "loss" else key.replace("_", " "))
        axes.set_xlabel("epoch")
        if kept is not None:
            mark = axes.axvline(kept, color=MUTED, lw=1, ls=":")
    if kept is not None:
        legend(figure, [(mark, f"epoch {kept}, which was kept")])
    return finished(figure)


def accuracy_against_samples(
    history: History, *, levels: Mapping[str, float] | None = None
) -> Figure:
    """Validation accuracy, or else loss, against the samples run on the chip.

    `history` is that of fine-tuning in `report.json`. Each of `levels` is a horizontal line.
    """
    key = _measures(history, "validation_accuracy", "validation_loss")[0]
    figure, (axes,) = panels(1, 1, 3.2)
    entries = [(_curve(axes, history, "samples", key, CHIP), f"{key.replace('_', ' ')}, chip")]
    for index, (name, level) in enumerate((levels or {}).items()):
        colour, dashes = ((HOST, "--"), (MUTED, ":"), (INK, "-."))[index % 3]
        entries.append((axes.axhline(level, color=colour, ls=dashes, lw=1.2), name))
    axes.set_xlim(left=0)
    axes.set_xlabel("samples run on the chip")
    axes.xaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))
    legend(figure, entries)
    return finished(figure)


def _pair(what: str, name: str, pair: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    first, second = (np.asarray(values, float) for values in pair)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError(
            f"{what}[{name!r}]: expected two lists of one length, got the shapes {first.shape} "
            f"and {second.shape}"
        )
    return first, second


def _names(host: Mapping[str, Any], chip: Mapping[str, Any] | None = None) -> list[str]:
    names = list({**host, **(chip or {})})
    if not names:
        raise InputError("there is nothing to plot; give at least one entry")
    return names


def rasters(
    host: Pairs,
    chip: Pairs | None = None,
    *,
    duration: float | None = None,
    sizes: Mapping[str, int] | None = None,
    classes: Sequence[str] = (),
    targets: tuple[ArrayLike, ArrayLike] | None = None,
    chip_name: str = "emulator",
) -> Figure:
    """One trial's spikes, a panel a layer. Each layer's name maps to `(times, neurons)`.

    `classes` names the neurons of the last layer, and `targets` are the spikes wanted of it.
    """
    names, sizes = _names(host, chip), dict(sizes or {})
    if classes:
        sizes[names[-1]] = len(classes)
    heights = [0.9 if sizes.get(name, 9) <= 5 else 1.6 for name in names]
    if len(classes) <= NAMED_CLASSES:
        heights[-1] = max(heights[-1], 0.2 * len(classes))
    figure, grid = panels(
        len(names), 1, sum(heights) + 0.3 * len(names) + 0.8, sharex=True, height_ratios=heights
    )
    wanted = {} if targets is None else {names[-1]: targets}
    sides: list[tuple[str, Pairs, dict[str, Any]]] = [
        ("host", host, {"marker": "o", "ms": 6, "mfc": "none", "mec": HOST, "mew": 1}),
        (chip_name, chip or {}, {"marker": "o", "ms": 3, "mfc": CHIP, "mew": 0}),
        ("target", wanted, {"marker": "|", "ms": 13, "mec": INK, "mew": 1.2}),
    ]
    entries = {}
    for axes, name in zip(grid, names, strict=True):
        most = max(np.size(layers[name][0]) for _, layers, _ in sides if name in layers)
        for index, (side, layers, look) in enumerate(sides):
            if name in layers:
                times, neurons = _pair(side, name, layers[name])
                (marks,) = axes.plot(times, neurons, ls="", **_thinned(look, most, _SPARSE_RASTER))
                marks.set_rasterized(len(times) > _MANY_MARKS)
                entries[index] = marks, side
        title(axes, name)
        axes.set_ylabel("channel" if name == INPUT else "neuron")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        if name in sizes:
            margin = max(0.6, 0.05 * sizes[name])
            axes.set_ylim(-margin, sizes[name] - 1 + margin)
    if 0 < len(classes) <= NAMED_CLASSES:
        grid[-1].set_yticks(range(len(classes)), [printable(name, 16) for name in classes])
        grid[-1].set_ylabel("class")
        grid[-1].grid(axis="y", color=FAINT, lw=0.6)
    if duration is not None:
        grid[-1].set_xlim(-0.01 * duration, 1.01 * duration)
    grid[-1].set_xlabel("time")
    figure.align_ylabels()
    legend(figure, [entries[index] for index in sorted(entries)])
    return finished(figure)


def _thinned(look: dict[str, Any], count: int, room: int) -> dict[str, Any]:
    """Smaller marks where there are more than `room`, as in a long trial."""
    factor = max(0.2, min(1, math.sqrt(room / max(count, 1))))
    return look | {key: look[key] * factor for key in look.keys() & {"ms", "mew"}}


def _grid(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure, grid = panels(rows, columns, height * rows + 0.5, **options)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def voltage_traces(
    host: Pairs,
    chip: Pairs | None = None,
    *,
    limits: tuple[float, float] | None = None,
    chip_name: str = "emulator",
) -> Figure:
    """A panel a neuron. Each neuron's name maps to `(times, voltages)`.

    The voltage of a theta or QIF neuron is infinite at a spike, so give those `limits`.
    """
    names = _names(host, chip)
    figure, grid = _grid(len(names), 2, 1.9)
    sides: list[tuple[str, Pairs, dict[str, Any]]] = [
        ("host", host, {"color": HOST, "lw": 1.2, "zorder": 3}),
        (chip_name, chip or {}, {"color": CHIP, "ls": "", "marker": "o", "ms": 4.2, "mew": 0}),
    ]
    entries = {}
    for axes, name in zip(grid, names, strict=True):
        for index, (side, neurons, look) in enumerate(sides):
            if name in neurons:
                times, values = _pair(side, name, neurons[name])
                (line,) = axes.plot(times, values, **_thinned(look, len(times), _SPARSE_TRACE))
                entries[index] = line, side
        title(axes, name)
        axes.set(xlabel="time", ylabel="voltage", ylim=limits)
        axes.grid(axis="y", color=FAINT)
    legend(figure, [entries[index] for index in sorted(entries)])
    return finished(figure)


def spike_time_error(errors: Mapping[str, ArrayLike], *, unit: str = "steps") -> Figure:
    """A histogram a layer of the chip's spike times minus the host's."""
    figure, grid = _grid(len(_names(errors)), 3, 2.2)
    for axes, (name, given) in zip(grid, errors.items(), strict=True):
        values = np.asarray(given, float).ravel()
        if not np.isfinite(values).all():
            raise InputError(f"errors[{name!r}]: must be finite; leave out spikes with no partner")
        title(axes, name)
        axes.set(xlabel=f"chip − host ({unit})", ylabel="spikes")
        if not len(values):
            axes.text(0.5, 0.5, "no pairs of spikes", ha="center", color=MUTED)
            continue
        # A few far-off spikes would squeeze the rest into one bar.
        reach = 1.5 * float(np.quantile(np.abs(values), 0.97)) or float(np.abs(values).max()) or 1
        counts, edges = np.histogram(values, 41, (-reach, reach))
        axes.stairs(counts, edges, fill=True, color=CHIP)
        axes.axvline(0, color=INK, lw=0.8)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        if beyond := len(values) - counts.sum():
            axes.set_title(f"{beyond:,} off the axis", loc="right", fontsize=8.5, color=MUTED)
    return finished(figure)


def confusion_matrix(labels: ArrayLike, predictions: ArrayLike, classes: Sequence[str]) -> Figure:
    """Labels and predictions are indices into `classes`; a prediction of -1 is "no spike"."""
    truth, guess = (a.astype(int) for a in _pair("samples", "labels", (labels, predictions)))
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
    axes.set_xticks(
        range(count + 1), [*names, "no\nspike" if short else "no spike"], **{} if short else slant
    )
    axes.set_yticks(range(count), names)
    axes.set(xlabel="predicted class", ylabel="true class")
    for row, column in np.argwhere(cells) if count <= 15 else ():
        colour = "white" if shares[row, column] > 0.15 else INK
        number = f"{cells[row, column]:,}"
        text = axes.text(column, row, number, ha="center", va="center", size=8.5, color=colour)
        text.set_in_layout(False)
    return finished(figure)


def core_use(shares: Mapping[str, ArrayLike], layers: Sequence[str] = ()) -> Figure:
    """Each resource's name maps to the share of it that each core uses; 1 is full.

    `layers` names the layer that each core holds.
    """
    names = _names(shares)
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
