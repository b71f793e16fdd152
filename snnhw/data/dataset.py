"""A data set: three splits of samples, with labels or target spike trains."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.data.config import TimeUnit
from snnhw.data.events import Events
from snnhw.data.signals import Signals

Samples = Array | Events | Signals
"""A batch: samples × features, as the data set stores them; spike events; or sampled signals."""

ROWS, EVENTS, SIGNALS = "rows of values", "spike events", "sound or sampled signals"


def describe(samples: Samples) -> str:
    """Which of the three a batch is."""
    if isinstance(samples, Events):
        return EVENTS
    return SIGNALS if isinstance(samples, Signals) else ROWS


@dataclass(frozen=True, eq=False)
class Split:
    size: int
    take: Callable[[Ints], Samples]  # reads only those samples, so a split may exceed memory
    labels: Ints | None = None  # indices into `Dataset.classes`
    target_times: Floats | None = None  # samples × outputs × spikes, padded with inf
    place: Callable[[int], str] = "sample {}".format  # a sample's file and row, for messages
    ids: Array | None = None  # the samples' own names, or their positions in the whole file
    time_unit: TimeUnit | None = None  # of events, where the data states it
    width: int | None = None  # of rows that were samples × steps × channels: the channels
    values: Floats | None = None  # samples × quantities, in the user's units: for regression

    def __len__(self) -> int:
        return self.size

    @property
    def targets(self) -> Array | None:
        """What is to be predicted: the labels, the values or the target times."""
        known = (self.target_times, self.values, self.labels)
        return next((own for own in known if own is not None), None)

    def batches(self, size: int = 1000, limit: int | None = None) -> Iterator[tuple[Ints, Samples]]:
        """Indices and samples in order, of the whole split or its first `limit` samples."""
        count = self.size if limit is None else min(limit, self.size)
        for start in range(0, count, size):
            indices = np.arange(start, min(start + size, count))
            yield indices, self.take(indices)

    def subset(self, indices: Ints) -> "Split":
        """Those samples, in that order. Nothing is read."""
        return Split(
            len(indices),
            lambda chosen: self.take(indices[chosen]),
            None if self.labels is None else self.labels[indices],
            None if self.target_times is None else self.target_times[indices],
            lambda sample: self.place(int(indices[sample])),
            indices if self.ids is None else self.ids[indices],
            self.time_unit,
            self.width,
            None if self.values is None else self.values[indices],
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    train: Split
    validation: Split
    test: Split
    classes: tuple[str, ...] = ()  # the users' own label names, if the labels are classes
    feature_names: tuple[str, ...] = ()
    image_shape: tuple[int, int] | None = None
    time_unit: TimeUnit | None = None  # of events, where the data states it
    channels: int | None = None  # of events
    sensors: int | None = None  # of an array of samples × time × sensors
    quantities: tuple[str, ...] = ()  # the names of what is predicted by regression
    series: bool = False  # whether its `Signals` are the readings of sensors, and not sound
