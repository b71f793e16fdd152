"""Arrays as samples, whether they are in memory or on disk, alone or in an archive."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.config import ReadOptions
from snnhw.data.contents import Contents, Request
from snnhw.data.groups import group_keys, group_name
from snnhw.data.labels import label_column
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, listing, quote
from snnhw.signals import limits
from snnhw.signals.front_ends import finite
from snnhw.signals.sampled import Signal, Signals
from snnhw.signals.samples import Split

_SAMPLE_NAMES = ("x", "samples", "features", "data", "images", "inputs", "input", "arr 0")
_LABEL_NAMES = ("y", "labels", "label", "target", "targets", "classes", "arr 1")
_PARTS = {"train": "train", "test": "test"} | dict.fromkeys(
    ("val", "valid", "validation"), "validation"
)


class Stored(Protocol):
    """An array that may be on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, rows: slice, /) -> Array: ...


def stored_bytes(array: Stored) -> int:
    return math.prod(array.shape) * array.dtype.itemsize


def read_whole(array: Stored, source: object) -> Array:
    if not array.shape:
        raise InputError(f"{source}: is a single value; expected one entry for each sample")
    check_sample_count(array.shape[0], source)
    if stored_bytes(array) > limits.MAX_BYTES_IN_MEMORY:
        raise InputError(f"{source}: is over the limit of {limits.MAX_BYTES_IN_MEMORY:,} bytes")
    return array[:]


def read_rows(array: Stored, indices: Ints) -> Array:
    """Read the rows at `indices`, with one read for each run of neighbours."""
    if isinstance(array, np.ndarray):
        return np.asarray(array[indices])
    rows, order = np.unique(indices, return_inverse=True)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
    parts = [array[int(run[0]) : int(run[-1]) + 1] for run in runs]
    return np.concatenate(parts or [array[:0]])[order]


def check_sample_count(samples: int, source: object) -> None:
    if not 1 <= samples <= limits.MAX_SAMPLES:
        raise InputError(
            f"{source}: has {samples:,} samples; expected 1 to the limit of {limits.MAX_SAMPLES:,}"
        )


def array_contents(array: Stored, source: object) -> Contents:
    """Samples along the first axis. An array too large to hold is read a batch at a time."""
    if array.dtype.kind not in "biuf" or len(array.shape) < 2:
        raise InputError(
            f"{source}: expected numbers of the shape samples × features, got {array.shape} of "
            f"{quote(array.dtype)}"
        )
    count, features = array.shape[0], math.prod(array.shape[1:])
    check_sample_count(count, source)
    if not 1 <= features <= limits.MAX_FEATURES:
        raise InputError(
            f"{source}: has {features:,} features; expected 1 to the limit of "
            f"{limits.MAX_FEATURES:,}"
        )
    if stored_bytes(array) <= limits.STREAM_FROM_BYTES:
        array = array[:]

    def take(indices: Ints) -> Array:
        values = read_rows(array, indices).reshape(len(indices), features)
        if values.dtype == np.uint8:
            return values
        with np.errstate(over="ignore", invalid="ignore"):
            values = values.astype(np.float32, copy=False)
        if np.isnan(values.min(initial=0)):
            raise InputError(f"{source}: row {indices[np.isnan(values).any(1)][0]}: {NOT_FINITE}")
        return values

    sides = [side for side in array.shape[1:] if side > 1]
    coloured = len(sides) == 3 and sides[2] == 3
    width = math.prod(array.shape[2:]) if len(array.shape) > 2 else None
    return Contents(
        Split(count, take, place=lambda row: f"{source}: row {row}", width=width),
        image_shape=(sides[0], sides[1]) if len(sides) == 2 or coloured else None,
        sensors=width,
        series=len(array.shape) == 3
        and array.dtype != np.uint8
        and any(is_series_shape(*x) for x in (array.shape[1:], array.shape[:0:-1])),
    )


def is_series_shape(points: int, sensors: int) -> bool:
    """Images are seldom so long and narrow."""
    return points >= max(16, 3 * sensors)


def _named(names: Collection[str], given: str, key: str, source: object) -> str:
    if given not in names:
        raise InputError(
            f"{source}: has no array {quote(given)}, which data.{key} names; it has "
            f"{listing(names)}"
        )
    return given


def archive_names(
    names: Collection[str], source: object, options: ReadOptions, wanted: str, labelled: bool = True
) -> tuple[str, str | None, tuple[str, ...]]:
    """The arrays of one split's samples and labels, such as `x` and `y_train`; and all splits."""
    parsed = {name: _parse_name(name) for name in names}
    parts = () if options.array else tuple({part for _, part in parsed.values() if part})
    part = wanted if wanted in parts else parts[0] if len(parts) == 1 else None
    if options.array in parsed:
        part = parsed[options.array][1]

    def choose(given: str | None, usual: tuple[str, ...], key: str) -> str | None:
        found = (name for stem in usual for name in names if parsed[name] == (stem, part))
        return next(found, None) if given is None else _named(names, given, key, source)

    samples = choose(options.array, _SAMPLE_NAMES, "array")
    if samples is None and len(names) != 1:
        raise InputError(f"{source}: holds {listing(names)}; set data.array to the samples' array")
    samples = samples or next(iter(names))
    label = choose(options.label, _LABEL_NAMES, "label") if labelled else None
    return samples, None if label == samples else label, parts


def archive_contents(
    names: Collection[str], get: Callable[[str], Stored], source: object, request: Request
) -> Contents:
    options = request.options
    samples, label, parts = archive_names(names, source, options, request.part, request.labelled)
    contents = replace(array_contents(get(samples), f"{source}: {quote(samples)}"), parts=parts)
    contents = with_groups(contents, names, get, source, request)
    if label is None:
        return contents
    where = f"{source}: {quote(label)}"
    labels = label_column(read_whole(get(label), where), where)
    return replace(contents, labels=labels)


def with_groups(
    contents: Contents,
    names: Collection[str],
    get: Callable[[str], Stored],
    source: object,
    request: Request,
) -> Contents:
    """With those of the array that `data.group` names. A later file need not have it."""
    group = group_name(request.options.group)
    if not group or (request.trained and group not in names):
        return contents
    where = f"{source}: {quote(_named(names, group, 'group', source))}"
    groups = read_whole(get(group), where).reshape(-1)
    if len(groups) == len(contents.samples):
        keys = group_keys(groups, contents.samples.place)
        return replace(contents, samples=replace(contents.samples, groups=keys))
    if not request.trained:
        raise InputError(f"{where}: has {len(groups):,} groups; give one for each sample")
    return contents


def series_contents(
    series: Sequence[Array], place: Callable[[int], str], request: Request
) -> Contents:
    """Of series without a rate of their own, each as points × sensors. NaN may pad their ends."""
    check_sample_count(len(series), place(0))
    rate, signals = request.rate or request.options.rate or 1.0, []
    for at, points in enumerate(series):
        filled = np.flatnonzero(~np.isnan(points).all(axis=1))
        if not len(filled) or points.shape[1] != series[0].shape[1]:
            raise InputError(
                f"{place(at)}: has {len(filled)} points of {points.shape[1]} sensors, and the "
                f"first series has {series[0].shape[1]} sensors; correct it"
            )
        values = finite(points[None, : filled[-1] + 1], lambda _, n=at: place(n))[0]  # type: ignore[misc]
        signals.append(Signal(values.view, rate, place(at)))
    if request.features and not request.rate and len({x.read().shape for x in signals}) == 1:
        contents = array_contents(np.stack([x.read() for x in signals]), place(0))  # as in training
        return replace(contents, samples=replace(contents.samples, place=place))
    split = Split(len(signals), Signals(tuple(signals)).take, place=place)
    return Contents(split, time_unit="s", series=True)


def _parse_name(name: str) -> tuple[str, str | None]:
    """Split an array's name into its stem and its split: `X_train` gives ("x", "train")."""
    words = re.split(r"[_/\- ]", name.lower())
    part = next((_PARTS[word] for word in words if word in _PARTS), None)
    return " ".join(word for word in words if word not in _PARTS), part
