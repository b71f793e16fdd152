"""A front end for time series: an event whenever a sensor has moved by its threshold."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field, PositiveFloat

from snnhw.arrays import Array
from snnhw.signals.events import Events
from snnhw.signals.series import SeriesCoder


class SendOnDelta(SeriesCoder):
    """A send-on-delta coder. Sensor `s` has the channels `2 * s` (up) and `2 * s + 1` (down)."""

    thresholds: tuple[PositiveFloat, ...] = Field(min_length=1, repr=False)
    change: float = Field(default=1.5, gt=0)  # the thresholds over training's usual steps

    @property
    def sensors(self) -> int:
        return len(self.thresholds)

    @property
    def channels(self) -> int:
        return 2 * self.sensors

    def series_events(self, series: Array) -> Events:
        from snnhw.signals.delta_kernel import send_on_delta

        values = np.ascontiguousarray(series, np.float32)
        return Events(*send_on_delta(values, np.array(self.thresholds), self.interval))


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
