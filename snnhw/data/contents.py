"""What a reader is asked for, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from snnhw.arrays import Array
from snnhw.data.config import ReadOptions, Task
from snnhw.signals.config import TimeUnit
from snnhw.signals.reading import Reading, TableForm
from snnhw.signals.samples import Split


@dataclass(frozen=True)
class Request:
    """The user's options, and what a model or the training file has already settled."""

    options: ReadOptions = field(default_factory=ReadOptions)
    labelled: bool = True  # whether to read labels, where there are any
    part: str = "train"  # which split to take from an archive that holds several
    features: int | None = None
    feature_names: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    quantities: tuple[str, ...] = ()  # that the model predicts, in place of classes
    reading: Reading | None = None  # of the training files
    rate: float | None = None  # of the series that the model takes

    @property
    def table(self) -> TableForm | None:
        return self.reading.table if self.reading else None

    @property
    def trained(self) -> bool:
        """Whether the file is read for a model, or after the training file."""
        return self.features is not None or self.rate is not None


@dataclass(frozen=True, eq=False)
class Contents:
    samples: Split  # without labels
    labels: Array | None = None  # as the file has them, one for each sample
    label_name: str | None = None  # their column, in a table
    feature_names: tuple[str, ...] = ()
    image_shape: tuple[int, int] | None = None
    channels: int | None = None
    time_unit: TimeUnit | None = None
    parts: tuple[str, ...] = ()  # the splits that an archive holds
    unused: tuple[str, ...] = ()  # a table's columns that are neither feature nor label
    dropped: bool = False  # whether samples with missing values were left out
    sensors: int | None = None  # of an array of samples × time × sensors
    named_classes: bool = False  # whether the labels are folders' names, and so no quantities
    files: bool = False  # whether each sample is a file, which its id names
    decimal: str | None = None  # the mark that the numbers beside the labels show
    series: bool = False  # whether the samples are the readings of sensors
    reading: Reading | None = None
    task: Task = "auto"  # where the format states it
    test: Path | None = None  # the file that the format's custom makes its test split
    # Keys of `data:` that state what was guessed. With them, the file is read without those notes.
    found: Mapping[str, Any] = field(default_factory=dict)
