"""The plots of spikes and voltages. `snnhw.report.plots` offers them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from snnhw.errors import InputError
from snnhw.graph.network import INPUT
from snnhw.report.plot_data import NAMED_CLASSES, checked_pair, entry_names
from snnhw.report.style import (
    CHIP,
    FAINT,
    HOST,
    INK,
    MUTED,
    finished,
    legend,
    panels,
    printable,
    title,
)

Pairs = Mapping[str, tuple[ArrayLike, ArrayLike]]

_SPARSE_RASTER, _SPARSE_TRACE = 150, 64  # marks that fit a panel at their full size
_MANY_MARKS = 1500  # past this, a bitmap is smaller than the marks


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
    """Plot one trial's spikes, to compare a trained network with its compiled form.

    Args:
        host: The trained network's spikes: each layer's name maps to `(times, neurons)`. It may
            be empty.
        chip: The compiled network's, likewise and in the same unit of time.
        duration: The length of the trial, for the time axis.
        sizes: Each layer's number of neurons, so that silent ones show too.
        classes: Names for the neurons of the last layer.
        targets: The spikes that are wanted of the last layer, as `(times, neurons)`.
        chip_name: What the legend calls the spikes of `chip`.

    Returns:
        A figure with a panel for each layer.

    Examples:
        >>> from snnhw.report import plots
        >>> spikes = {"hidden": ([0.5, 0.7], [0, 2]), "output": ([1.2], [1])}
        >>> figure = plots.rasters(spikes, duration=4.0, classes=["cat", "dog"])
        >>> [axes.get_title("left") for axes in figure.axes]
        ['hidden', 'output']
    """
    names, sizes = entry_names(host, chip), dict(sizes or {})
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
                times, neurons = checked_pair(side, name, layers[name])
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
    """Plot neurons' voltages over a trial: lines for `host`, and dots for `chip`.

    Args:
        host: Of the trained network: each neuron's name maps to `(times, voltages)`.
        chip: Of the compiled network, likewise.
        limits: The lowest and highest voltage to show. Give them for theta and QIF neurons, whose
            voltage is infinite at a spike.
        chip_name: What the legend calls the voltages of `chip`.

    Returns:
        A figure with a panel for each neuron.

    Examples:
        >>> from snnhw.report import plots
        >>> figure = plots.voltage_traces({"cat": ([0, 1, 2], [0.0, 0.8, 0.3])}, limits=(-1, 2))
        >>> figure.axes[0].get_title("left")
        'cat'
    """
    names = entry_names(host, chip)
    figure, grid = _grid(len(names), 2, 1.9)
    sides: list[tuple[str, Pairs, dict[str, Any]]] = [
        ("host", host, {"color": HOST, "lw": 1.2, "zorder": 3}),
        (chip_name, chip or {}, {"color": CHIP, "ls": "", "marker": "o", "ms": 4.2, "mew": 0}),
    ]
    entries = {}
    for axes, name in zip(grid, names, strict=True):
        for index, (side, neurons, look) in enumerate(sides):
            if name in neurons:
                times, values = checked_pair(side, name, neurons[name])
                (line,) = axes.plot(times, values, **_thinned(look, len(times), _SPARSE_TRACE))
                entries[index] = line, side
        title(axes, name)
        axes.set(xlabel="time", ylabel="voltage", ylim=limits)
        axes.grid(axis="y", color=FAINT)
    legend(figure, [entries[index] for index in sorted(entries)])
    return finished(figure)


def spike_time_error(errors: Mapping[str, ArrayLike], *, unit: str = "steps") -> Figure:
    """Plot how far the compiled network's spikes lie from the trained one's.

    Args:
        errors: Each layer's name maps to its compiled spike times minus its trained ones. Leave
            out spikes that have no partner.
        unit: That of the errors, for the axis.

    Returns:
        A figure with a histogram for each layer.

    Examples:
        >>> from snnhw.report import plots
        >>> figure = plots.spike_time_error({"hidden": [-0.4, 0.1, 0.3], "output": [0.2]})
        >>> [axes.get_title("left") for axes in figure.axes]
        ['hidden', 'output']
    """
    figure, grid = _grid(len(entry_names(errors)), 3, 2.2)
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
