"""The front end for time series: an event whenever a sensor has moved by its threshold."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.settings import Settings
from snnhw.signals.events import Events
from snnhw.signals.sampled import Signal


class SendOnDelta(Settings):
    """A send-on-delta coder. Sensor `s` has the channels `2 * s` (up) and `2 * s + 1` (down)."""

    thresholds: tuple[PositiveFloat, ...] = Field(min_length=1, repr=False)
    interval: float = Field(gt=0)  # between two points, in the data's time
    change: float = Field(default=1.5, gt=0)  # the thresholds over training's usual steps
    points: int | None = Field(default=None, ge=2)  # of a row; None if trained on signals
    columns: tuple[str, ...] = Field(default=(), repr=False)  # of the training table
    lengths: tuple[int, int] | None = None  # in points: training's shortest and longest signal

    @property
    def sensors(self) -> int:
        return len(self.thresholds)

    @property
    def row_length(self) -> int | None:
        return None if self.points is None else self.points * self.sensors

    @model_validator(mode="after")
    def _check_columns(self) -> "SendOnDelta":
        if len(self.columns) not in (0, self.row_length):
            raise ValueError("columns must hold a name for each point and sensor, or none")
        return self

    def series_events(self, series: Array) -> Events:
        """The events of finite series, which come as samples × points × sensors."""
        from snnhw.signals.delta_kernel import send_on_delta

        values = np.ascontiguousarray(series, np.float32)
        return Events(*send_on_delta(values, np.array(self.thresholds), self.interval))

    def events(self, signal: Signal) -> Events:
        return self.series_events(series_of(signal, self.sensors, self.interval))


def series_of(signal: Signal, sensors: int, interval: float) -> Array:
    """A signal's values as 1 × points × sensors. It must have training's sensors and rate."""
    values = signal.read()
    if values.shape[1] != sensors:
        raise InputError(
            f"{signal.name}: has {values.shape[1]} sensors, but training had {sensors}; give "
            "points × sensors"
        )
    if abs(signal.rate * interval - 1) > 1e-6:
        raise InputError(
            f"{signal.name}: has a rate of {signal.rate:g}, but the delta encoder is fitted at "
            f"{1 / interval:g}; resample it"
        )
    return values[None]


def usual_steps(batches: Iterable[Array]) -> Array:
    """Each sensor's root-mean-square step, over samples × points × sensors."""
    squares, count = np.zeros(1), 0
    for series in batches:
        steps = np.diff(series.astype(np.float64), axis=1)
        squares = squares + (steps**2).sum(axis=(0, 1))
        count += steps.shape[0] * steps.shape[1]
    return np.sqrt(squares / max(count, 1))


def fit_thresholds(batches: Iterable[Array], change: float) -> list[float]:
    return [change * float(step) if step > 1e-30 else 1.0 for step in usual_steps(batches)]
