"""A data set: three splits of samples, with labels or target spike trains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from snnhw.data.folds import fold_splits
from snnhw.reprs import counted, listed
from snnhw.signals.config import TimeUnit
from snnhw.signals.reading import Reading
from snnhw.signals.samples import Split, describe, joined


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
    series: bool = False  # whether its samples are the readings of sensors, and not sound or images
    reading: Reading | None = None  # how its files were read, which a model must remember
    # The keys of the encoder for sound or series of the experiment that it came from.
    front_end: Mapping[str, Any] = field(default_factory=dict)
    counters: tuple[int, ...] = ()  # features that only hold the time or name the rows
    in_order: bool = False  # whether it is a log of samples, which was split by time
    doubt: tuple[str, str] | None = None  # why no score on it can be believed, and what to do
    unguarded: "Dataset | None" = None  # split at random, if that would differ

    def changed(self, change: Callable[["Dataset"], "Dataset"]) -> "Dataset":
        """With the same change to its unguarded form."""
        return replace(change(self), unguarded=self.unguarded and change(self.unguarded))

    def folds(self, count: int, seed: int = 0) -> list["Dataset"]:
        """So many data sets, whose test splits together hold each sample of all splits once."""
        whole, held_out = joined([self.train, self.validation, self.test]), len(self.validation)
        share = min(held_out / (len(self.train) + held_out), 0.25)
        return [
            replace(self, train=train, validation=validation, test=test, unguarded=None)
            for train, validation, test in fold_splits(whole, count, share, seed, self.in_order)
        ]

    def __repr__(self) -> str:
        sizes = " + ".join(f"{len(split):,}" for split in (self.train, self.validation, self.test))
        parts = [f"{sizes} samples to train, validate and test"]
        if self.train.task:
            parts = [
                f"{sizes} recordings to train, validate and test",
                f"{self.train.task} in time",
            ]
        elif self.channels:
            parts.append(f"events on {counted(self.channels, 'channel')}")
        elif self.series:
            parts.append("time series")
        elif self.image_shape:
            parts.append("images of {}×{}".format(*self.image_shape))
        elif self.feature_names:
            names = listed(self.feature_names, width=20)
            parts.append(f"{counted(len(self.feature_names), 'feature')} ({names})")
        elif self.time_unit or (self.reading and self.reading.table):
            parts.append(describe(self.train.first()))
        if self.classes:
            parts.append(f"{len(self.classes):,} classes ({listed(self.classes, width=20)})")
        elif self.quantities:
            parts.append(f"regression of {listed(self.quantities, width=20)}")
        elif self.train.target_times is not None:
            parts.append("target spike trains")
        return f"<Dataset: {'; '.join(parts)}>"
