"""What a reader is asked for, and what it gives back."""

from dataclasses import dataclass, field

from snnhw.arrays import Array
from snnhw.data.config import ReadOptions, TimeUnit
from snnhw.data.dataset import Split


@dataclass(frozen=True)
class Request:
    """The user's options, and what a model or the training file has already settled."""

    options: ReadOptions = field(default_factory=ReadOptions)
    labelled: bool = True  # whether to read labels, where there are any
    part: str = "train"  # which split to take from an archive that holds several
    features: int | None = None
    feature_names: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    skip_text: bool = False  # whether to leave out columns of text, or refuse them
    quantities: tuple[str, ...] = ()  # that the model predicts, in place of classes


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
