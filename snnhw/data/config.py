"""The `data:` keys of an experiment."""

import re
from typing import Any, Literal

from pydantic import ConfigDict, Field, PositiveInt, field_validator, model_validator

from snnhw.settings import Settings
from snnhw.signals.config import Colour, Resize, TimeUnit
from snnhw.signals.limits import MAX_FEATURES

BuiltinName = Literal["mnist", "fashion-mnist", "yinyang", "yinyang-published", "fsdd", "qtdb"]
Task = Literal["auto", "classification", "regression", "detection"]
Layout = Literal["features", "events", "camera", "series", "stream"]


class Source(Settings):
    """The files of one split."""

    path: str
    labels: str | None = None  # where the labels are a file of their own
    targets: str | None = None  # target spike trains, in place of labels


class ReadOptions(Settings):
    """What a file may leave open. Each is found out from the file where that is safe."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # columns may be named by numbers

    label: str | None = None  # the label's column, or its array in an archive
    task: Task = "auto"  # whether the labels are classes or quantities
    exact_labels: bool = False  # whether "a", "A" and "NA" are three classes
    ignore: tuple[str, ...] = ()  # columns that are not features, or names in a folder
    layout: Layout | None = None  # what a table's row is
    header_line: int | None = Field(default=None, ge=0)  # 0: no header
    delimiter: str | None = Field(default=None, pattern=r'^[^\r\n"\x00]$')
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: Literal["refuse", "drop"] = "refuse"  # a table's rows with a missing value
    array: str | None = None  # the samples' array in an archive, or the recording in a NIR file
    image_shape: tuple[PositiveInt, PositiveInt] | None = None
    channels: int | None = Field(default=None, ge=1, le=MAX_FEATURES)  # of events
    time_unit: TimeUnit | None = None  # of events, or of the time column of series
    group: str | None = None  # the column, array or part of a path whose groups stay in one split
    sheet: str | None = None  # of a workbook
    categories: tuple[str, ...] = ()  # columns that are categories, whatever they look like
    keep: tuple[str, ...] = ()  # columns of numbers that are features, whatever they look like

    # Tables in which a recording has many rows
    sample_column: tuple[str, ...] = ()  # together they name the recording
    time_column: str | None = None
    channel_column: str | None = None
    x_column: str | None = None
    y_column: str | None = None
    polarity_column: str | None = None
    time_zero: Literal["file", "first"] | None = None  # what the times of events count from
    rate: float | None = Field(default=None, ge=1e-12, le=1e12)  # of series, in points a second

    # Images
    colour: Colour | None = None
    resize: Resize | None = None  # how those of other proportions are fitted to image_shape

    @field_validator("sample_column", "categories", "keep", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int) else value

    @field_validator("colour", mode="before")
    @classmethod
    def _either_spelling(cls, value: Any) -> Any:
        return "grey" if value == "gray" else value


class LaterOptions(ReadOptions):
    """The options for reading a file that is given to a trained network."""

    labels: str | None = None


class DataConfig(ReadOptions):
    """A built-in set by `name`, or the user's files by `path`."""

    name: BuiltinName | None = None
    path: str | None = None  # with `name`, the folder that holds that set's files
    url: str | None = None  # with `name`, a mirror to download from
    labels: str | None = None
    targets: str | None = None
    validation: float | Source = 0.15  # a share of `path`, or files of its own
    test: float | Source = 0.2
    seed: int = Field(default=0, ge=0)  # of the split, and of generated data
    folds: int | None = Field(default=None, ge=2, le=1000)  # of a cross-validation
    train_limit: int | None = Field(default=None, ge=1)
    validation_limit: int | None = Field(default=None, ge=1)
    test_limit: int | None = Field(default=None, ge=1)
    held_out_speaker: str | None = None  # of fsdd: whose recordings are the test split

    def source(self) -> Source:
        return Source(path=str(self.path), labels=self.labels, targets=self.targets)

    @field_validator("validation", "test", mode="before")
    @classmethod
    def _share_or_files(cls, value: Any) -> Any:
        if isinstance(value, str) and re.fullmatch(r"\d*\.?\d+", value):
            value = float(value)
        if isinstance(value, str):
            return Source(path=value)
        if isinstance(value, Source | dict):
            return Source.model_validate(value)
        if not isinstance(value, int | float) or not 0 <= value < 1:
            raise ValueError(f"expected a share from 0 to below 1, or a file, got {value!r:.60}")
        return value

    @model_validator(mode="after")
    def _check(self) -> "DataConfig":
        if self.name is None and self.path is None:
            raise ValueError("give `name` (a built-in set) or `path` (your own file)")
        if sum(share for share in (self.validation, self.test) if isinstance(share, float)) >= 1:
            raise ValueError("validation and test leave nothing to train on; lower them")
        if self.held_out_speaker is not None and self.name != "fsdd":
            raise ValueError("held_out_speaker needs `name: fsdd`; remove it")
        if self.name is not None:
            for key in (*ReadOptions.model_fields, "labels", "targets", "validation", "test"):
                if getattr(self, key) != DataConfig.model_fields[key].default:
                    raise ValueError(f"{key} has no effect on the built-in {self.name}; remove it")
        return self
