"""Causal front ends, which turn an endless signal into a row of whole numbers for each step.

After the readings are rounded, all is integer arithmetic, so a device can compute just what the
host trained on. docs/streams.md defines each one.
"""

from abc import abstractmethod
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, FiniteFloat, PositiveInt, model_validator

from snnhw.arrays import Array, Ints
from snnhw.settings import Settings
from snnhw.signals.limits import MAX_BANDS, MAX_FEATURES, SOUND_RATES

VALUE_UNIT = 1 / 64  # the real input that a graded value of 1 stands for
LARGEST_VALUE = 255
MEL_BINS = 16  # a band's edges count in sixteenths of a bin
SENSOR_FEATURES = ("level", "slope", "envelope", "activity")
READING_SPREAD = 1024  # a sensor's standard deviation in training, in its whole readings
QUIET_STEPS = 128
_FAINT = 1 / 3  # of the quietest activity in training
_SPIKE_CHARGE = 128  # of a value that is sent as spikes, so much makes one


class Causal(Settings):
    rate: float = Field(gt=0, lt=np.inf)  # points a second
    hop: int = Field(default=1, ge=1, le=2**16)  # points a step
    graded: bool = True  # else each value drives a spiking channel for either sign

    resamples: ClassVar[bool] = False  # whether it takes a signal of another rate

    @property
    def step(self) -> float:
        """In seconds."""
        return self.hop / self.rate

    @property
    @abstractmethod
    def sensors(self) -> int: ...

    @property
    @abstractmethod
    def values(self) -> int:
        """How many it makes in a step."""

    @property
    def channels(self) -> int:
        return self.values * (1 if self.graded else 2)

    @property
    def unit(self) -> float:
        """The real input that an entry of its raster stands for."""
        return VALUE_UNIT if self.graded else 1.0

    @abstractmethod
    def readings(self, points: Array) -> tuple[Array, int]:
        """The points as whole numbers, and the size from which those are clipped."""

    @abstractmethod
    def start(self) -> Ints:
        """Its state before the first point."""

    @abstractmethod
    def advance(self, state: Ints, readings: Ints) -> Ints:
        """Steps × values, for the readings of whole steps. It changes `state`."""


class Mel(Causal):
    """Logarithmic mel bands, less their running mean, which takes any gain out."""

    kind: Literal["mel"] = "mel"
    rate: float = Field(ge=SOUND_RATES[0], le=SOUND_RATES[1])
    window: int = Field(ge=16, le=4096)  # points, a power of two
    edges: tuple[int, ...] = Field(min_length=3, max_length=MAX_BANDS + 2, repr=False)
    memory: int = Field(ge=0, le=16)  # the mean looks back 2**memory steps
    each_band: bool = True  # else all lose the same mean, so that a steady spectrum still shows

    resamples = True

    @model_validator(mode="after")
    def _check(self) -> "Mel":
        if self.window.bit_count() > 1 or self.hop > self.window:
            raise ValueError("window must be a power of two, and at least hop")
        highest = self.window // 2 * MEL_BINS
        if self.edges[0] < 0 or self.edges[-1] > highest or min(np.diff(self.edges)) <= 0:
            raise ValueError(f"edges must rise from 0 or more to at most {highest}")
        return self

    @property
    def sensors(self) -> int:
        return 1

    @property
    def values(self) -> int:
        return len(self.edges) - 2

    def readings(self, points: Array) -> tuple[Array, int]:
        return np.rint(points * np.float32(2**15)), 2**15

    def start(self) -> Ints:
        return np.zeros(1 + self.values + self.window, np.int64)

    def advance(self, state: Ints, readings: Ints) -> Ints:
        from snnhw.signals.causal_kernel import mel_steps

        values = np.empty((len(readings) // self.hop, self.values), np.int32)
        options = self.hop, self.memory, self.each_band
        mel_steps(readings[:, 0], state, values, *options, *_mel_tables(self.window, self.edges))
        # Any onset after digital silence reaches the end of the range, and is no fault to warn of.
        return np.clip(values, -LARGEST_VALUE, LARGEST_VALUE)


@lru_cache(maxsize=8)
def _mel_tables(window: int, edges: tuple[int, ...]) -> tuple[Ints, ...]:
    """The Hann window, cosines and sines; the bit-reversed order; each bin's band and share."""
    angles, half = 2 * np.pi * np.arange(window) / window, window // 2
    hann, cosines, sines = (
        np.rint(2**14 * x) for x in ((1 - np.cos(angles)) / 2, np.cos(angles), np.sin(angles))
    )
    order = [int(f"{n:0{half.bit_length() - 1}b}"[::-1], 2) for n in range(half)]
    places, corners = np.arange(half) * MEL_BINS, np.array(edges)
    band = np.clip(np.searchsorted(corners, places, side="right") - 1, 0, len(edges) - 2)
    share = (places - corners[band]) * 256 // np.diff(corners)[band]
    band[(places < edges[0]) | (places >= edges[-1])] = len(edges)  # a place that nothing reads
    return tuple(np.asarray(x, np.int64) for x in (hann, cosines, sines, order, band, share))


class Sensors(Causal):
    """Each sensor's `SENSOR_FEATURES`, over its running spread unless `memory` is 0."""

    kind: Literal["sensors"] = "sensors"
    offsets: tuple[FiniteFloat, ...] = Field(min_length=1, max_length=MAX_FEATURES, repr=False)
    units: tuple[Annotated[FiniteFloat, Field(gt=0)], ...] = Field(repr=False)  # of a reading
    scales: tuple[Annotated[PositiveInt, Field(lt=2**31)], ...] = Field(repr=False)  # become 1.0
    memory: int = Field(default=0, ge=0, le=16)  # the mean and the spread look back 2**memory steps
    # Each sensor's least mean activity over `QUIET_STEPS` of training, if it keeps that gain.
    quietest: tuple[FiniteFloat, ...] = Field(default=(), repr=False)

    @model_validator(mode="after")
    def _check(self) -> "Sensors":
        if len(self.units) != self.sensors or len(self.scales) != self.values:
            raise ValueError("each sensor needs an offset, a unit and four scales")
        if len(self.quietest) not in (0, self.sensors):
            raise ValueError("quietest needs a number for each sensor, or none")
        return self

    @property
    def sensors(self) -> int:
        return len(self.offsets)

    @property
    def values(self) -> int:
        return len(SENSOR_FEATURES) * self.sensors

    def readings(self, points: Array) -> tuple[Array, int]:
        return np.rint((points - np.array(self.offsets)) / np.array(self.units)), 2**23

    def start(self) -> Ints:
        return np.zeros(1 + 3 * self.sensors, np.int64)

    def features(self, state: Ints, readings: Ints) -> Ints:
        """As `advance`, before the scales."""
        from snnhw.signals.causal_kernel import sensor_steps

        values = np.empty((len(readings) // self.hop, self.values), np.int64)
        sensor_steps(readings, state, values, self.hop, self.memory, READING_SPREAD)
        return values

    def advance(self, state: Ints, readings: Ints) -> Ints:
        scales = np.array(self.scales)
        return np.asarray((self.features(state, readings) * 64 + scales // 2) // scales)


def activities(values: Ints) -> Ints:
    """Steps × sensors, of the values of `Sensors`."""
    return values[:, SENSOR_FEATURES.index("activity") :: len(SENSOR_FEATURES)]


class Raster(Causal):
    """Spikes that the data has already, as a 0 or a 1 for each step and channel."""

    kind: Literal["raster"] = "raster"
    hop: Literal[1] = 1
    graded: Literal[False] = False
    width: int = Field(ge=1, le=MAX_FEATURES)

    @property
    def sensors(self) -> int:
        return self.width

    @property
    def values(self) -> int:
        return self.width

    @property
    def channels(self) -> int:
        return self.width

    def readings(self, points: Array) -> tuple[Array, int]:
        return points, 1

    def start(self) -> Ints:
        return np.zeros(0, np.int64)

    def advance(self, state: Ints, readings: Ints) -> Ints:
        return readings


AnyCausal = Mel | Sensors | Raster


class Listener:
    """A front end at work. Any split of the same points into chunks gives the same raster."""

    def __init__(self, front_end: Causal) -> None:
        self._front_end, self._state = front_end, front_end.start()
        self._waiting = np.zeros((0, front_end.sensors), np.int32)  # for their step to end
        self._charges = np.zeros(front_end.channels, np.int64)
        self.clipped_points = self.clipped_steps = self.steps = 0
        self._quietest = np.array(front_end.quietest if isinstance(front_end, Sensors) else ())
        self._activity = np.zeros(len(self._quietest))

    def faint_sensors(self) -> Ints:
        """Those that have so far moved much less than at any time in training."""
        faint = self._activity < _FAINT * self._quietest * self.steps
        return np.flatnonzero(faint & (self.steps >= QUIET_STEPS))

    def feed(self, points: Array) -> Ints:
        """Steps × channels in int16, for finite points × sensors."""
        front_end, spiking = self._front_end, isinstance(self._front_end, Raster)
        whole, limit = front_end.readings(points)
        if not spiking and len(whole) and not -limit <= whole.min() <= whole.max() < limit:
            self.clipped_points += int((np.abs(whole) > limit).any(axis=1).sum())
            whole = np.clip(whole, -limit, limit - 1)
        readings = np.concatenate([self._waiting, whole], dtype=np.int32, casting="unsafe")
        done = len(readings) - len(readings) % front_end.hop
        self._waiting = readings[done:]
        values: Any = front_end.advance(self._state, readings[:done])
        if len(values) and np.abs(values).max() > LARGEST_VALUE:
            self.clipped_steps += int((np.abs(values) > LARGEST_VALUE).any(axis=1).sum())
            values = np.clip(values, -LARGEST_VALUE, LARGEST_VALUE)
        values, self.steps = values.astype(np.int16), self.steps + len(values)
        if len(self._activity):
            self._activity += activities(values).sum(axis=0)
        if front_end.graded or spiking:
            return np.asarray(values)
        from snnhw.signals.causal_kernel import fire

        return fire(values, self._charges, _SPIKE_CHARGE)
