"""A batch of samples, and a split that reads its batches on demand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.reprs import counted
from snnhw.signals.config import TimeUnit
from snnhw.signals.events import Events
from snnhw.signals.reading import Reading
from snnhw.signals.recordings import Recording
from snnhw.signals.sampled import Signals

Samples = Array | Events | Signals
"""A batch: samples × features, as the data set stores them; spike events; or sampled signals."""

StreamTask = Literal["classification", "regression", "detection"]
ROWS, EVENTS, SIGNALS = "rows of values", "spike events", "sound or sampled signals"


def describe(samples: Samples) -> str:
    """Which kind of batch this is: `ROWS`, `EVENTS` or `SIGNALS`."""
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
    groups: Array | None = None  # each sample's speaker, patient or the like
    reading: Reading | None = None  # how its file was read, where that gives features a meaning
    recordings: tuple[Recording, ...] | None = None  # of a stream, with their labels over time
    task: StreamTask | None = None  # what those labels are
    balanced: bool = False  # whether each class counts the same in its score

    @classmethod
    def of_recordings(cls, recordings: Sequence[Recording], task: StreamTask | None) -> "Split":
        signals = Signals(tuple(recording.signal() for recording in recordings))
        names = [recording.name for recording in recordings]
        return cls(
            len(names), signals.take, place=names.__getitem__, recordings=(*recordings,), task=task
        )

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        known = {"labels": self.labels, "values": self.values, "target times": self.target_times}
        parts = [counted(self.size, "sample" if self.recordings is None else "recording")]
        parts += [f"with {name}" for name, array in known.items() if array is not None]
        if self.groups is not None:
            parts.append(f"in {counted(len(set(self.groups)), 'group')}")
        return f"<Split: {' '.join(parts)}>"

    @property
    def targets(self) -> Array | None:
        """What is to be predicted: the labels, the values or the target times."""
        known = (self.target_times, self.values, self.labels)
        return next((array for array in known if array is not None), None)

    @property
    def labelled(self) -> bool:
        return self.targets is not None or self.task is not None

    def batches(self, size: int = 1000, limit: int | None = None) -> Iterator[tuple[Ints, Samples]]:
        """Indices and samples in order, of the whole split or its first `limit` samples."""
        count = self.size if limit is None else min(limit, self.size)
        for start in range(0, count, size):
            indices = np.arange(start, min(start + size, count))
            yield indices, self.take(indices)

    def first(self, count: int = 1) -> Samples:
        """Read the first `count` samples, or all if there are fewer."""
        return self.take(np.arange(min(count, self.size)))

    def limited(self, count: int | None) -> "Split":
        """At most the first `count` samples, as a split. Nothing is read."""
        return self if count is None or count >= self.size else self.subset(np.arange(count))

    def spread(self, most: int) -> "Split":
        """At most so many samples from all over it, in case it is sorted. Nothing is read."""
        picks = np.linspace(0, self.size - 1, min(self.size, most))
        return self.subset(picks.astype(np.int64))

    def subset(self, indices: Ints) -> "Split":
        """The samples at `indices` as a split, in that order. Nothing is read."""
        return replace(
            self,
            size=len(indices),
            take=lambda chosen: self.take(indices[chosen]),
            labels=None if self.labels is None else self.labels[indices],
            target_times=None if self.target_times is None else self.target_times[indices],
            place=lambda sample: self.place(int(indices[sample])),
            ids=indices if self.ids is None else self.ids[indices],
            values=None if self.values is None else self.values[indices],
            groups=None if self.groups is None else self.groups[indices],
            recordings=self.recordings and tuple(self.recordings[n] for n in indices),
        )


def joined(splits: Sequence[Split]) -> Split:
    """The samples of one split after another's. Nothing is read."""
    splits = [split for split in splits if len(split)]
    starts = np.cumsum([0, *map(len, splits)])

    def owners(indices: Any) -> Any:
        return np.searchsorted(starts, indices, side="right") - 1

    def take(indices: Ints) -> Samples:
        order, owner = np.argsort(owners(indices), kind="stable"), owners(indices)
        parts: Any = [splits[n].take(indices[owner == n] - starts[n]) for n in np.unique(owner)]
        if not parts or isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)[np.argsort(order)] if parts else splits[0].take(indices)
        if isinstance(parts[0], Events):
            return Events.joined(parts).take(np.argsort(order))
        return Signals(tuple(signal for part in parts for signal in part)).take(np.argsort(order))

    def of_all(name: str) -> Any:
        arrays = [getattr(split, name) for split in splits]
        if any(x is None for x in arrays) or len({x.shape[1:] for x in arrays}) > 1:
            return None
        return np.concatenate(arrays)

    return replace(
        splits[0],
        size=int(starts[-1]),
        take=take,
        place=lambda at: splits[owners(at)].place(at - int(starts[owners(at)])),
        recordings=splits[0].recordings and tuple(x for y in splits for x in y.recordings or ()),
        **{name: of_all(name) for name in ("labels", "target_times", "ids", "values", "groups")},
    )
