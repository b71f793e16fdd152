"""What training's input was like, and the warning of input that is not. See docs/verdict.md."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt

from snnhw.arrays import Array, Floats
from snnhw.messages import quote, warn
from snnhw.settings import Settings

Form = Literal["values", "pixels", "series", "sound", "events"]
OF_A_SENSOR = ("mean", "spread", "change from point to point")
_OF_PIXELS = ("its mean", "its spread", "the mean of its steadiest values")
_FIXES = {
    "values": "give it in training's units",
    "pixels": "give it in training's range of values, and do not invert it",
    "series": "give it in training's units, and check that the sensor is connected",
    "sound": "record it at a lower gain",
    "events": "record it as in training",
}
_CLIPPED = 0.999  # of the peak
_FAINTEST = 2**-8  # below this peak, rounding alone makes flat tops
_BATCH = 10  # samples, from which they are judged together too
_FAR_LESS = 1 / 50  # of training's spread from sample to sample


class Bounds(NamedTuple):
    """Of one statistic."""

    floor: float  # one sample below it, or above the ceiling, is unlike training's
    lowest: float  # that training had
    highest: float
    ceiling: float
    spread: float


def of_a_series(points: Array) -> Floats:
    """`OF_A_SENSOR` for each sensor, of points × sensors."""
    points = points.astype(np.float64)
    steps = np.sqrt(np.square(np.diff(points, axis=0)).sum(axis=0) / max(len(points) - 1, 1))
    spread = (points - points[0]).std(axis=0)  # exactly 0 for a flat sensor
    return np.column_stack([points.mean(axis=0), spread, steps]).ravel()


def of_a_sound(points: Array) -> Floats:
    sizes = np.abs(points)
    peak = sizes.max(initial=0)
    return np.array([np.mean(sizes >= _CLIPPED * peak) if peak > _FAINTEST else 0.0])


def of_pixels(rows: Array, steadiest: Iterable[int]) -> Floats:
    rows = rows.astype(np.float32)
    steady = rows[:, list(steadiest)].mean(axis=1)
    return np.column_stack([rows.mean(axis=1), rows.std(axis=1), steady])


class Usual(Settings):
    form: Form
    bounds: tuple[Bounds | None, ...] = Field(min_length=1, repr=False)  # None: not judged
    steadiest: tuple[NonNegativeInt, ...] = Field(default=(), repr=False)  # of pixels
    window: int | None = Field(default=None, ge=2, le=2**24)  # of a stream: the points of a sample

    def __hash__(self) -> int:
        return hash(self.bounds[:8])  # it is hashed for every batch

    def _name(self, column: int, names: tuple[str, ...]) -> str:
        if self.form == "series":
            sensor, which = divmod(column, len(OF_A_SENSOR))
            return f"the {OF_A_SENSOR[which]} of sensor {quote(names[sensor]) if names else sensor}"
        if self.form == "values":
            return f"feature {quote(names[column]) if names else column}"
        if self.form == "pixels":
            return _OF_PIXELS[column]
        return "its share of clipped points" if self.form == "sound" else "its number of events"

    def unlike(self, statistics: Floats) -> Array:
        """For each sample and statistic, whether that alone sets it apart."""
        floor, _, _, ceiling, _ = self._table
        return np.asarray((statistics < floor) | (statistics > ceiling))

    @property
    def _table(self) -> Floats:
        unjudged = -np.inf, -np.inf, np.inf, np.inf, 0
        return np.array([x or unjudged for x in self.bounds]).T

    def warn_of(
        self, statistics: Floats, place: Callable[[int], str], names: tuple[str, ...] = ()
    ) -> bool:
        """Warn once if any of these samples is unlike training's. Returns whether it did."""
        _, lowest, highest, _, spread = self._table
        count, unlike = len(statistics), self.unlike(statistics)
        if count >= _BATCH and not unlike.any():
            beyond = 0.1 * np.nan_to_num(highest - lowest, posinf=0)
            outside = (statistics < lowest - beyond) | (statistics > highest + beyond)
            shrunk = statistics.std(axis=0) < _FAR_LESS * spread
            near_zero = np.abs(statistics).max(axis=0) < 5 * _FAR_LESS * spread
            unlike = outside & (outside.mean(axis=0) > 0.5)
            unlike |= shrunk & near_zero & (self.form == "values")
        if not unlike.any():
            return False
        column = int(unlike.sum(axis=0).argmax())
        sample, samples = int(unlike[:, column].argmax()), int(unlike.any(axis=1).sum())
        more = f" ({samples:,} of {count:,} samples)" * (count > 1)
        warn(
            f"{place(sample)}: is unlike the training data, so its answer may be wrong{more}: "
            f"{self._name(column, names)} is {statistics[sample, column]:.5g}, where training had "
            f"{lowest[column]:.5g} to {highest[column]:.5g}; {_FIXES[self.form]}"
        )
        return True


class Watch:
    """Judges each window of a stream as a sample, and warns once."""

    def __init__(self, usual: Usual | None, rate: float, name: object, sensors: tuple[str, ...]):
        self._usual, self._rate, self._name, self._sensors = usual, rate, name, sensors
        self._held: list[Array] = []
        self._seconds = 0.0

    def _place(self, _: int) -> str:
        return f"{self._name}, at {self._seconds:g} s"

    def feed(self, points: Array) -> bool:
        """Returns whether it warned."""
        if not ((usual := self._usual) and (window := usual.window) and len(points)):
            return False
        self._held.append(points.copy())  # the caller may fill its array again
        if sum(map(len, self._held)) < window:
            return False
        *whole, rest = windows(np.concatenate(self._held), window)
        self._held = [rest]
        for part in whole:
            found = of_a_sound(part) if usual.form == "sound" else of_a_series(part)
            if usual.warn_of(found[None], self._place, self._sensors):
                self._usual = None
                return True
            self._seconds += window / self._rate
        return False


def windows(points: Array, window: int) -> list[Array]:
    """The whole ones, and then what is left."""
    return np.split(points, range(window, len(points) + 1, window))
