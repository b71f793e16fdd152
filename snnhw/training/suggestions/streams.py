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
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import data_events
from snnhw.training.suggestions.entries import Entry, voltage_network

_TAIL = 1.2  # the trial over the samples' length: the last events need time to reach the outputs
# Each is 16 below a power of two, for the steps that the taps and the layers add.
# The outputs' voltage builds up in every step, so a long trial leaves their weights few levels.
_USUAL_STEPS, _FEWEST_STEPS, _MOST_STEPS = 112, 48, 240
TAU_STEPS, _TAP_STEPS = 5, (0, 4, 8, 12)
_MOST_TAPPED = 256  # channels; taps on a camera's many would only overfit
_FEWEST_POINTS = 8


@dataclass(frozen=True)
class Stream:
    """The time scale of sound, a time series or events, all in the data's own time."""

    kind: str
    channels: int
    steps: int
    dt: float
    long_frames: bool  # whether sound would take too many steps of its usual frame
    sensors: int | None  # how many take turns along a row; None if the samples are no rows
    cuts: bool  # whether a few samples outlast the trial

    @classmethod
    def of(cls, dataset: Dataset, kind: str, given: Mapping[str, Any]) -> "Stream":
        """Measure the training data's time scale. `given` are keys of the encoder."""
        sensors = given.get("sensors") or _sensors_of_rows(dataset)
        keys = {**given, "kind": kind} | ({"sensors": sensors} if sensors else {})
        encoder = fit_encoder(EncoderConfig.model_validate(keys), dataset, 1.0)
        ends: list[float] = []
        for _, samples in dataset.train.batches(250, limit=5000):
            events = data_events(encoder, samples)
            latest = np.zeros(len(events))
            np.maximum.at(latest, events.owners(), events.times)
            ends += latest.tolist()
        usual = float(np.quantile(ends, 0.99, method="higher"))
        length = _TAIL * (usual if max(ends) > 1.5 * usual > 0 else max(ends)) or 1.0
        steps, dt, long_frames = _USUAL_STEPS, _rounded_up(length / _USUAL_STEPS), False
        if tick := encoder.tick:
            ticks = math.ceil(length / tick / _MOST_STEPS)
            dt, long_frames = tick * ticks, ticks > 1 and encoder.audio is not None
            needed = math.ceil(length / dt)
            steps = _FEWEST_STEPS if needed <= _FEWEST_STEPS else max(needed, _USUAL_STEPS)
        return cls(kind, encoder.features, steps, dt, long_frames, sensors, max(ends) >= steps * dt)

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
        if self.long_frames:
            entries.append(("frame", self.time(1), "seconds between the filter bank's outputs"))
        if self.kind == "events":
            entries += [
                ("window", self.time(1), "so much of the data's time"),
                ("span", self.time(1), "is so much of the model's; all times below are the data's"),
            ]
        if self.cuts or self.kind == "audio":  # a new recording may be of any length
            entries.append(("outside", "drop", "what outlasts the trial is cut, with a warning"))
        return entries

    def network(self, model: str) -> list[Entry]:
        taps = [self.time(steps) for steps in _TAP_STEPS]
        tau, duration = self.time(TAU_STEPS), self.time(self.steps)
        entries = voltage_network(model, tau, duration, self.steps, 128)
        tapped = ("taps", taps, "the input arrives once at each of these delays")
        return [*entries, tapped] if self.channels <= _MOST_TAPPED else entries


def _sensors_of_rows(dataset: Dataset) -> int | None:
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
