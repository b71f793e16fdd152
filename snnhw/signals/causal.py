"""Causal front ends, which turn an endless signal into a row of whole numbers for each step.

After the readings are rounded, all is integer arithmetic, so a device can compute just what the
host trained on. docs/streams.md defines each one.
"""

from abc import abstractmethod
from functools import lru_cache
from itertools import combinations
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, FiniteFloat, PositiveInt, model_validator

from snnhw.arrays import Array, Ints
from snnhw.settings import Settings
from snnhw.signals.limits import (
    MAX_BANDS,
    MAX_FEATURES,
    MAX_FILTERS,
    MAX_SERIES_VALUES,
    SOUND_RATES,
)

VALUE_UNIT = 1 / 64  # the real input that a graded value of 1 stands for
LARGEST_VALUE = 255
SPIKE_CHARGE = 128  # of a value that is sent as spikes, so much makes one
MEL_BINS = 16  # a band's edges count in sixteenths of a bin
SENSOR_FEATURES = ("level", "slope", "envelope", "activity")
READING_SPREAD = 1024  # a sensor's standard deviation in training, in its whole readings
TAPS, MOST_MIXED = 9, 4  # of a filter, and the sensors that it sums
# MiniRocket's 84 kernels, which sum to zero; then a moving sum and the reading, for the level.
KERNELS = np.array(
    [[3 * (tap in high) - 1 for tap in range(TAPS)] for high in combinations(range(TAPS), 3)]
    + [[1] * TAPS, [1] + [0] * (TAPS - 1)],
    np.int32,
)


class Causal(Settings):
    rate: float = Field(gt=0, lt=np.inf)  # points a second
    hop: int = Field(default=1, ge=1, le=2**16)  # points a step
    graded: bool = True  # else each value drives a spiking channel for either sign

    resamples: ClassVar[bool] = False  # whether it takes a signal of another rate
    fires: ClassVar[bool] = False  # whether its values are spikes already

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
        return self.values * (1 if self.graded or self.fires else 2)

    @property
    def operations(self) -> int:
        """Its taps and comparisons in a step, where those do work that a network would."""
        return 0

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
        mel_steps(readings[:, 0], state, values, *options, *mel_tables(self.window, self.edges))
        # Any onset after digital silence reaches the end of the range, and is no fault to warn of.
        return np.clip(values, -LARGEST_VALUE, LARGEST_VALUE)


@lru_cache(maxsize=8)
def mel_tables(window: int, edges: tuple[int, ...]) -> tuple[Ints, ...]:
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


class Scaled(Causal):
    """For sensors, each of which is brought from its own unit to whole readings."""

    offsets: tuple[FiniteFloat, ...] = Field(min_length=1, max_length=MAX_FEATURES, repr=False)
    units: tuple[Annotated[FiniteFloat, Field(gt=0)], ...] = Field(repr=False)  # of a reading

    largest_reading: ClassVar[int]

    @model_validator(mode="after")
    def _check_units(self) -> "Scaled":
        if len(self.units) != self.sensors:
            raise ValueError("each sensor needs an offset and a unit")
        return self

    @property
    def sensors(self) -> int:
        return len(self.offsets)

    def readings(self, points: Array) -> tuple[Array, int]:
        whole = np.rint((points - np.array(self.offsets)) / np.array(self.units))
        return whole, self.largest_reading


class Sensors(Scaled):
    """Each sensor's `SENSOR_FEATURES`, over its running spread unless `memory` is 0."""

    kind: Literal["sensors"] = "sensors"
    scales: tuple[Annotated[PositiveInt, Field(lt=2**31)], ...] = Field(repr=False)  # become 1.0
    memory: int = Field(default=0, ge=0, le=16)  # the mean and the spread look back 2**memory steps

    largest_reading = 2**23

    @model_validator(mode="after")
    def _check(self) -> "Sensors":
        if len(self.scales) != self.values:
            raise ValueError("each sensor needs four scales")
        return self

    @property
    def values(self) -> int:
        return len(SENSOR_FEATURES) * self.sensors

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


class Filter(NamedTuple):
    kernel: Annotated[int, Field(ge=0, lt=len(KERNELS))]
    dilation: Annotated[int, Field(ge=1, le=2**16)]  # points between two taps
    threshold: Annotated[int, Field(gt=-(2**31), lt=2**31)]
    # Numbered from 1. One that is negative is subtracted.
    sensors: Annotated[tuple[int, ...], Field(min_length=1, max_length=MOST_MIXED)]


class Filters(Scaled):
    """A channel fires once for every `hop` points at which its filter is above its threshold.

    So its count of spikes is a feature of MiniRocket (Dempster et al., arXiv 2012.08791).
    """

    kind: Literal["filters"] = "filters"
    graded: Literal[False] = False
    filters: tuple[Filter, ...] = Field(min_length=1, max_length=MAX_FILTERS, repr=False)

    fires, largest_reading = True, 2**15

    @model_validator(mode="after")
    def _check_filters(self) -> "Filters":
        if not all(0 < abs(n) <= self.sensors for x in self.filters for n in x.sensors):
            raise ValueError(f"filters must name sensors from 1 to {self.sensors}")
        if self._history * self.sensors > MAX_SERIES_VALUES:
            raise ValueError(f"filters must reach back over at most {MAX_SERIES_VALUES:,} values")
        return self

    def __hash__(self) -> int:
        return hash(self.filters[:8])  # it is hashed for every batch

    @property
    def values(self) -> int:
        return len(self.filters)

    @property
    def operations(self) -> int:
        taps = sum(np.count_nonzero(KERNELS[x.kernel]) * len(x.sensors) for x in self.filters)
        return self.hop * int(taps + self.values)

    @property
    def _history(self) -> int:
        return (TAPS - 1) * int(_filter_tables(self)[1].max())

    def start(self) -> Ints:
        state = np.zeros(self.values + self._history * self.sensors, np.int64)
        state[: self.values] = self.hop // 2
        return state

    def advance(self, state: Ints, readings: Ints) -> Ints:
        from snnhw.signals.causal_kernel import filter_steps

        past = state[self.values :].reshape(self.sensors, -1)
        heard = np.ascontiguousarray(np.hstack([past, readings.T]), np.int32)
        past[:] = heard[:, len(readings) :]
        spikes = np.zeros((len(readings) // self.hop, self.values), np.int16)
        filter_steps(heard, state, spikes, self.hop, *_filter_tables(self))
        return spikes


@lru_cache(maxsize=8)
def _filter_tables(front_end: Filters) -> tuple[Ints, ...]:
    """Each filter's taps, dilation, threshold and sensors, the last filled up with 0."""
    kernels, dilations, thresholds, sensors = zip(*front_end.filters, strict=True)
    filled = [x + (0,) * (MOST_MIXED - len(x)) for x in sensors]
    return KERNELS[list(kernels)], *(np.array(x, np.int32) for x in (dilations, thresholds, filled))


class Raster(Causal):
    """Spikes that the data has already, as a 0 or a 1 for each step and channel."""

    kind: Literal["raster"] = "raster"
    hop: Literal[1] = 1
    graded: Literal[False] = False
    width: int = Field(ge=1, le=MAX_FEATURES)

    fires = True

    @property
    def sensors(self) -> int:
        return self.width

    @property
    def values(self) -> int:
        return self.width

    def readings(self, points: Array) -> tuple[Array, int]:
        return points, 1

    def start(self) -> Ints:
        return np.zeros(0, np.int64)

    def advance(self, state: Ints, readings: Ints) -> Ints:
        return readings


AnyCausal = Mel | Sensors | Filters | Raster
