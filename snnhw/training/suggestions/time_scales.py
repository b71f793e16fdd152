"""A first network for sound, time series and events, from the data's time scale."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.errors import InputError
from snnhw.neurons.registry import NEURONS
from snnhw.settings import validate
from snnhw.signals.config import TIME_SCALE, EncoderConfig
from snnhw.signals.encoders import data_events
from snnhw.signals.reductions import Patches
from snnhw.training.suggestions.entries import Entry, Named, voltage_network

_TAIL = 1.2  # the trial over the samples' length: the last events need time to reach the outputs
# Each is 16 below a power of two, for the steps that the taps and the layers add.
# The outputs' voltage builds up in every step, so a long trial leaves their weights few levels.
_USUAL_STEPS, _FEWEST_STEPS, _MOST_STEPS = 112, 48, 240
TAU_STEPS, _TAPS, _TAP_STEPS = 5, 4, 4
_MOST_TAP_STEPS = 20  # between two taps, so that the last is a delay that a Loihi has
_MODEL_DURATION = 2.0
_OF_THE_TRIAL = {*TIME_SCALE, "bias_times"}
_MOST_TAPPED = 256  # channels; taps on a camera's many would only overfit
_FEWEST_POINTS = 8
_MOST_PIXELS = 2**15  # with their polarities: a camera of 128 × 128


@dataclass(frozen=True)
class TimeScale:
    """The time scale of sound, a time series or events."""

    kind: str
    channels: int
    steps: int
    dt: float  # in the model's time, which is the data's unless the user has scaled it
    scaling: Mapping[str, float]  # the encoder's `window` and `span`, where it needs them
    frame: float | None  # of sound that would take too many steps of its usual frame
    sensors: int | None  # how many take turns along a row; None if the samples are no rows
    cuts: bool  # whether a few samples outlast the trial
    patch: int | None  # for a camera that has too many pixels

    @classmethod
    def of(cls, dataset: Dataset, kind: str, named: Named) -> "TimeScale":
        """Measure the training data's time scale."""
        given = {key: x for key, x in named.encoder.items() if key not in _OF_THE_TRIAL}
        sensors = given.get("sensors") or (sensors_of_rows(dataset) if kind == "delta" else None)
        keys = {**given, "kind": kind} | ({"sensors": sensors} if sensors else {})
        encoder = fit_encoder(validate(EncoderConfig, keys, "encoder"), dataset, 1.0)
        ends: list[float] = []
        for _, samples in dataset.train.batches(250, limit=5000):
            events = data_events(encoder, samples)
            latest = np.zeros(len(events))
            np.maximum.at(latest, events.owners(), events.times)
            ends += latest.tolist()
        usual = float(np.quantile(ends, 0.99, method="higher"))
        length = _TAIL * (usual if max(ends) > 1.5 * usual > 0 else max(ends)) or 1.0
        steps, dt = _grid(length, encoder.tick)
        frame = dt if encoder.audio and dt > encoder.audio.frame else None
        cuts = max(ends) >= steps * dt

        start, duration = named.encoder.get("start", 0.0), named.duration
        tau = named.neuron.get("tau", dt)
        if named.encoder.get("kind") == "events" and not dt <= tau <= 10 * length:
            duration = duration or _MODEL_DURATION  # such a tau is not in the data's time
        scale, scaling = _scaling(named.encoder, kind, length, max(ends) or 1.0, dt, duration)
        tick = encoder.tick and scale * (frame or encoder.tick)
        if duration:
            steps = _steps_in(duration, tick)
            dt = duration / steps
        elif TIME_SCALE & named.encoder.keys():
            window = named.encoder.get("window") or 0.0
            steps, dt = _grid(start + scale * max(length, _TAIL * window), tick)
        return cls(
            kind, encoder.features, steps, dt, scaling, frame, sensors, cuts, _patch(dataset, named)
        )

    def time(self, steps: float) -> float:
        return float(f"{steps * self.dt:.12g}")

    def encoder(self) -> list[Entry]:
        meaning = {
            "audio": "mel bands that drive spiking channels; times are in seconds",
            "delta": "a spike for each rise or fall of a sensor; times are in the data's unit",
            "events": "the data's own spikes",
        }
        entries: list[Entry] = [("kind", self.kind, meaning[self.kind])]
        if self.sensors:
            entries.append(("sensors", self.sensors, "take turns along a row: x0, y0, x1, y1, ..."))
        if self.frame:
            frame = float(f"{self.frame:.12g}")
            entries.append(("frame", frame, "seconds between the filter bank's outputs"))
        if self.patch:
            entries.append(("patch", self.patch, "a square of so many pixels a side is one input"))
        entries += self.scaling_entries()
        if self.cuts or self.kind == "audio":  # a new recording may be of any length
            entries.append(("outside", "drop", "what outlasts the trial is cut, with a warning"))
        return entries

    def scaling_entries(self) -> list[Entry]:
        meaning = {
            "window": "so much of the data's time",
            "span": "is so much of the model's; all times below are the data's",
        }
        return [(key, time, meaning[key]) for key, time in self.scaling.items()]

    def network(self, model: str, named: Named) -> list[Entry]:
        steps = named.steps or self.steps
        step = self.steps / steps  # of the grid that is trained on, in those that were measured
        gap = step * np.clip(round(_TAP_STEPS / step), 1, _MOST_TAP_STEPS)
        taps = [self.time(n * gap) for n in range(_TAPS) if n * gap < self.steps / 3]
        tau = self.time(max(TAU_STEPS, 2 * step))
        if named.depth > 1 and NEURONS[model].diverges and NEURONS[model].has_current:
            # Such a neuron takes about a tau to fire, in each layer.
            tau = self.time(max(TAU_STEPS / named.depth, 1.5 * step))
        entries = voltage_network(model, tau, self.time(self.steps), steps, 128)
        tapped = ("taps", taps, "the input arrives once at each of these delays")
        return [*entries, tapped] if self.channels <= _MOST_TAPPED else entries


def _patch(dataset: Dataset, named: Named) -> int | None:
    channels, camera = dataset.channels or 0, dataset.image_shape
    if not camera or channels <= _MOST_PIXELS or named.earlier or named.images:
        return None
    sizes = (Patches(camera=camera, size=2**power) for power in range(1, 13))
    return next((x.size for x in sizes if x.count(channels) <= _MOST_PIXELS // 4), None)


def _grid(length: float, tick: float | None) -> tuple[int, float]:
    """The steps of a trial of at least this length, and their length."""
    if not tick:
        return _USUAL_STEPS, _rounded_up(length / _USUAL_STEPS)
    dt = tick * math.ceil(length / tick / _MOST_STEPS)
    needed = math.ceil(length / dt)
    return _FEWEST_STEPS if needed <= _FEWEST_STEPS else max(needed, _USUAL_STEPS), dt


def _steps_in(duration: float, tick: float | None) -> int:
    if not tick:
        return _USUAL_STEPS
    return max(2, round(duration / tick / math.ceil(duration / tick / _MOST_STEPS)))


def _scaling(
    given: Mapping[str, Any],
    kind: str,
    length: float,
    latest: float,
    dt: float,
    duration: float | None,
) -> tuple[float, dict[str, float]]:
    """The model's time for a unit of the data's, and the encoder's keys that are missing for it."""
    span, window = given.get("span"), given.get("window")
    if span:
        return span / (window or latest), {}
    if duration and (window or kind == "events"):
        window, span = window or length / _TAIL, abs(duration - given.get("start", 0.0)) / _TAIL
        return span / window, {"window": window, "span": span}
    unit = window or dt
    return 1.0, {"window": unit, "span": unit} if window or kind == "events" else {}


def sensors_of_rows(dataset: Dataset) -> int | None:
    """Count a row's sensors, by the array's shape or by column names that differ only in digits."""
    first = dataset.train.take(np.arange(1))
    if not isinstance(first, np.ndarray):
        return None
    stems = [re.sub(r"\d+", "", name) for name in dataset.feature_names]
    kinds = list(dict.fromkeys(stems))
    sensors = dataset.sensors or len(kinds) or 1
    if (points := first.shape[1] // sensors) < _FEWEST_POINTS:
        raise InputError(
            f"--series: a sample would be {sensors:,} sensors of {points} points each. Give a "
            "whole series in each row, with columns such as x0, y0, x1, y1, ..., or an array of "
            "samples × time × sensors; or a row for each point in time, with a column of recordings"
        )
    if stems and stems != kinds * points:
        raise InputError(
            f"--series: the columns {', '.join(kinds):.60} do not take turns; order them by time, "
            "as in x0, y0, x1, y1, ..., and put any others into data.ignore"
        )
    return sensors


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
