"""What the front ends for time series share, where each series is one sample."""

from abc import abstractmethod

import numpy as np
from pydantic import Field, model_validator

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.settings import Settings
from snnhw.signals.causal import Filters, Sensors
from snnhw.signals.events import Events
from snnhw.signals.listener import Listener
from snnhw.signals.recordings import step_events
from snnhw.signals.sampled import Signal


class SeriesCoder(Settings):
    interval: float = Field(gt=0)  # between two points, in the data's time
    points: int | None = Field(default=None, ge=2)  # of a row; None if trained on signals
    columns: tuple[str, ...] = Field(default=(), repr=False)  # of the training table
    lengths: tuple[int, int] | None = None  # in points: training's shortest and longest signal

    @property
    @abstractmethod
    def sensors(self) -> int: ...

    @property
    @abstractmethod
    def channels(self) -> int: ...

    @property
    def tick(self) -> float:
        """Its events lie on multiples of this."""
        return self.interval

    @property
    def row_length(self) -> int | None:
        return None if self.points is None else self.points * self.sensors

    @property
    def row_shape(self) -> tuple[int, int]:
        return self.points or -1, self.sensors

    @model_validator(mode="after")
    def _check_columns(self) -> "SeriesCoder":
        if len(self.columns) not in (0, self.row_length):
            raise ValueError("columns must hold a name for each point and sensor, or none")
        return self

    def in_time(self, rows: Array) -> Array:
        """As samples × points × sensors."""
        return rows.reshape(len(rows), *self.row_shape)

    @abstractmethod
    def series_events(self, series: Array) -> Events:
        """The events of finite series, which come as samples × points × sensors."""

    def events(self, signal: Signal) -> Events:
        return self.series_events(series_of(signal, self.sensors, self.interval))


class FromRest(SeriesCoder):
    """A front end of the streams, which starts anew for each sample."""

    causal: Filters | Sensors
    time_last: bool = False  # a row is sensors × points

    @property
    def sensors(self) -> int:
        return self.causal.sensors

    @property
    def channels(self) -> int:
        return self.causal.channels

    @property
    def tick(self) -> float:
        return self.causal.step

    @property
    def row_shape(self) -> tuple[int, int]:
        points, sensors = super().row_shape
        return (sensors, points) if self.time_last else (points, sensors)

    def in_time(self, rows: Array) -> Array:
        series = super().in_time(rows)
        return series.swapaxes(1, 2) if self.time_last else series

    def series_events(self, series: Array) -> Events:
        rest = (0, 0), (0, -series.shape[1] % self.causal.hop), (0, 0)
        whole = np.pad(series, rest, "edge")  # the last point holds until its step ends
        rasters = (Listener(self.causal).feed(points)[None] for points in whole)
        return Events.joined([step_events(self.causal, raster) for raster in rasters])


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
            f"{signal.name}: has a rate of {signal.rate:g}, but the encoder is fitted at "
            f"{1 / interval:g}; resample it"
        )
    return values[None]
