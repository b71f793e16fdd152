"""The page's sections on a stream: all on one time axis, misses against false alarms, and work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from snnhw.arrays import Array, Floats
from snnhw.graph.readouts.detector import Detector
from snnhw.report import plots
from snnhw.report.record import Detection, Record
from snnhw.report.sections import Section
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
from snnhw.scoring.answers import Answers, step_labels
from snnhw.scoring.detection import detection_text

_MOST_LINES, _MOST_POINTS = 10, 4000
_STAGES = {
    "host": "host",
    "deployed": "emulator",
    "before_finetune": "chip before",
    "after_finetune": "chip after",
}
_WORK = {
    "footprint_bytes": "Footprint in bytes",
    "weights": "Weights",
    "connection_sparsity": "Connection sparsity",
    "activation_sparsity": "Activation sparsity",
    "effective_macs": "Effective multiply-adds a step, on graded input",
    "effective_acs": "Effective additions a step, on spikes",
    "steps_per_second": "Steps a second",
}


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some steps of the first of the test recordings."""

    answers: Answers  # on all of those
    names: tuple[str, ...]  # of the outputs
    first: int
    last: int
    spikes: Mapping[str, tuple[Array, Array]]  # steps and neurons by layer; none on the host


def stream_sections(record: Record, stretch: Stretch | None) -> Iterator[Section]:
    where = "emulator" if stretch and stretch.spikes else "host"
    if stretch:
        text = f"A stretch of {stretch.answers.recordings[0].name}, on the {where}."
        yield Section("Signal, labels, spikes and scores", text, _timeline(stretch))
    if stretch and record.accuracy:
        split, said = stretch.answers.labelled()
        assert split.labels is not None
        text = f"{len(split):,} labelled steps of the test split, on the {where}."
        yield Section(
            "Confusion matrix", text, plots.confusion_matrix(split.labels, said, stretch.names)
        )
    if record.detection:
        lines = (
            f"On the {_STAGES[k]}, {detection_text(x.model_dump())}."
            for k, x in record.detection.items()
        )
        text = "Each threshold's result on the test split. The dots are the stored one, which was "
        yield Section(
            "Misses and false alarms",
            f"{text}chosen on validation data. {' '.join(lines)}",
            _curve(record.detection),
        )
    if work := record.neurobench:
        rows = [[name, f"{work[key]:,.6g}"] for key, name in _WORK.items() if key in work]
        text = "As NeuroBench defines them, counted on the emulator over test data."
        yield Section("Size and work", text, table=[["Measure", "Value"], *rows])


def _timeline(stretch: Stretch) -> Figure:
    answers, first, last = stretch.answers, stretch.first, stretch.last
    recording, step, readout = answers.recordings[0], answers.front_end.step, answers.readout
    times = (np.arange(first, last) + 1) * step
    heights = [2, 1.2, *[2] * len(stretch.spikes), 2]
    figure, grid = panels(
        len(heights), 1, 0.7 * sum(heights) + 0.6, sharex=True, height_ratios=heights
    )
    start, end = (round(n * step * recording.rate) for n in (first, last))
    _signal(grid[0], recording.part(start, end).whole(), start, recording.rate)
    names, labels = stretch.names[:_MOST_LINES], None
    if recording.track is not None:
        labels = step_labels(recording, answers.front_end, first, last)
    scores = readout.step_scores(answers.voltages[0][first:last])
    lines = [grid[-1].plot(times, x, lw=1.2)[0] for x in scores.T[:_MOST_LINES]]
    for n, line in enumerate(lines if labels is not None else ()):
        assert labels is not None
        if labels.ndim > 1:
            grid[1].plot(times, labels[:, n], lw=1.2, color=line.get_color())
        else:
            grid[1].fill_between(times, 0, labels == n, step="pre", lw=0, color=line.get_color())
            grid[1].set_yticks([])
    entries = list(zip(lines, map(printable, names), strict=True))
    if isinstance(readout, Detector):
        entries.append((grid[-1].axhline(readout.threshold, color=MUTED, ls=":"), "threshold"))
    for axes, (name, (steps, neurons)) in zip(grid[2:], stretch.spikes.items(), strict=False):
        axes.plot((steps + first + 1) * step, neurons, ".", ms=1.5, color=INK, rasterized=True)
        title(axes, f"spikes of {name}")
    title(grid[1], "labels")
    title(grid[-1], "predictions" if readout.quantities else "scores")
    grid[-1].set(xlabel="seconds", xlim=(first * step, last * step))
    legend(figure, entries)
    return finished(figure)


def _signal(axes: Axes, points: Floats, start: int, rate: float) -> None:
    """Several sensors lie above each other, each scaled to its range."""
    size = 1 + len(points) // _MOST_POINTS
    cuts = np.arange(0, len(points), size)
    for n, values in enumerate(points.T[:_MOST_LINES].astype(float)):
        values = n + 0.9 * (values - values.min()) / (np.ptp(values) or 1)
        low, high = np.minimum.reduceat(values, cuts), np.maximum.reduceat(values, cuts)
        axes.fill_between((start + cuts) / rate, low, high, color=HOST, lw=0.6, rasterized=True)
    axes.set_yticks([])
    title(axes, "signal")


def _curve(found: Mapping[Any, Detection]) -> Figure:
    figure, (axes,) = panels(1, 1, 3.4)
    entries = []
    for (stage, detection), colour in zip(found.items(), (HOST, CHIP, MUTED, INK), strict=False):
        points = [(x.false_alarms_per_hour, x.missed) for x in detection.curve]
        (line,) = axes.plot(*np.reshape(points, (-1, 2)).T, drawstyle="steps-post", color=colour)
        axes.plot(
            detection.false_alarms_per_hour, detection.missed, "o", color=colour, clip_on=False
        )
        entries.append((line, _STAGES[stage]))
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="false alarms an hour", ylabel="missed", ylim=(0, 1))
    axes.set_xlim(left=0)
    axes.grid(color=FAINT)
    legend(figure, entries)
    return finished(figure)
