"""Labels over time. Times are seconds from the recording's start."""

from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Array, Floats, Ints

UNLABELLED = -1


@dataclass(frozen=True, eq=False)
class Intervals:
    """Stretches of one class each, or the events to detect. They are sorted by their start."""

    starts: Floats
    ends: Floats
    labels: Ints

    @classmethod
    def none(cls) -> "Intervals":
        return cls(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))

    @classmethod
    def of_points(cls, labels: Ints, rate: float) -> "Intervals":
        cuts = np.flatnonzero(np.diff(labels, prepend=-2, append=-2))
        runs = cls(cuts[:-1] / rate, cuts[1:] / rate, np.asarray(labels[cuts[:-1]], np.int64))
        return runs.chosen(runs.labels != UNLABELLED)

    def __len__(self) -> int:
        return len(self.labels)

    def chosen(self, which: Array) -> "Intervals":
        return Intervals(self.starts[which], self.ends[which], self.labels[which])

    def at(self, times: Floats) -> Ints:
        found = np.searchsorted(self.starts, times, side="right") - 1
        inside = times < np.append(self.ends, -np.inf)[found]
        return np.where(inside, np.append(self.labels, UNLABELLED)[found], UNLABELLED)

    def part(self, start: float, end: float) -> "Intervals":
        inside = (self.starts < end) & ((self.ends > start) | (self.starts >= start))
        kept = self.chosen(inside)
        starts, ends = (np.clip(x, start, end) - start for x in (kept.starts, kept.ends))
        return Intervals(starts, ends, kept.labels)


@dataclass(frozen=True, eq=False)
class Curve:
    """Quantities, as points × quantities. NaN stands where a point has no label."""

    values: Floats
    rate: float

    def at(self, times: Floats) -> Floats:
        return self.values[np.minimum((times * self.rate).astype(np.int64), len(self.values) - 1)]

    def part(self, start: float, end: float) -> "Curve":
        return replace(self, values=self.values[round(start * self.rate) : round(end * self.rate)])


Track = Intervals | Curve
