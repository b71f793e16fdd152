"""Users' files as splits: samples joined with their labels, and held to what training saw."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.config import DataConfig, ReadOptions, Source
from snnhw.data.contents import Contents, Request
from snnhw.data.dataset import Dataset
from snnhw.data.formats.arrays import series_contents
from snnhw.data.formats.readers import (
    is_table,
    labels_beside,
    read_contents,
    read_labels,
    read_targets,
    recording_kind,
)
from snnhw.data.groups import FLATTERS, NO_GROUP, group_keys, group_name
from snnhw.data.labels import find_classes, index_labels
from snnhw.data.leaks import guard, in_time
from snnhw.data.quantities import (
    is_regression,
    label_decimal,
    quantity_names,
    read_quantities,
    require_quantities,
)
from snnhw.data.splitting import divide
from snnhw.errors import InputError
from snnhw.messages import listing, warn
from snnhw.signals.config import TimeUnit
from snnhw.signals.events import Events
from snnhw.signals.reading import Reading
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import EVENTS, SIGNALS, Split, describe
from snnhw.signals.time_units import in_unit


@dataclass(frozen=True)
class Shape:
    """What later files must have in common with the training data."""

    holds: str  # as `describe` says it
    features: int | None  # or channels
    feature_names: tuple[str, ...]
    classes: tuple[str, ...]
    time_unit: TimeUnit | None
    sensors: int | None = None  # where a row is a time series
    stepped: bool = False  # it takes events, and arrays as rasters
    quantities: tuple[str, ...] = ()
    reading: Reading | None = None
    rate: float | None = None  # of series, which may then come as tables


def read_source(source: Source, base: Path, request: Request) -> Contents:
    """A file with its labels or targets, wherever those are."""
    path, labels, targets = (
        None if name is None else base / Path(name).expanduser()
        for name in (source.path, source.labels, source.targets)
    )
    assert path is not None
    options = request.options
    if labels and targets:
        raise InputError("data: give labels or targets, not both")
    apart = labels or targets
    if apart and path.resolve() in apart.resolve().parents:
        ignore = (*options.ignore, apart.name)  # it is no recording
        request = replace(request, options=options.model_copy(update={"ignore": ignore}))
    grouping = base / Path(options.group or "").expanduser()
    if in_a_file := os.path.isfile(grouping):
        unnamed = request.options.model_copy(update={"group": NO_GROUP})
        request = replace(request, options=unnamed)
    contents = read_contents(path, replace(request, labelled=request.labelled and not apart))
    if in_a_file and not request.trained:
        members = read_labels(grouping, contents, options.model_copy(update={"label": None}))
        check_lengths(members, len(contents.samples), grouping)
        groups = group_keys(members, contents.samples.place)
        contents = replace(contents, samples=replace(contents.samples, groups=groups))
    if apart and contents.dropped:
        raise InputError(
            f"{path}: rows cannot be dropped when {apart} must match them; remove "
            "them from both files"
        )
    if request.labelled and targets:
        times = read_targets(targets, contents, options)
        check_lengths(times, len(contents.samples), targets)
        contents = replace(contents, samples=replace(contents.samples, target_times=times))
    elif request.labelled and contents.labels is not None:
        check_lengths(contents.labels, len(contents.samples), path, contents.sensors is not None)
    elif request.labelled and (labels := labels or labels_beside(path)):
        found = read_labels(labels, contents, options)
        check_lengths(found, len(contents.samples), labels)
        contents = replace(contents, labels=found, decimal=None)
    if group_name(options.group) and contents.samples.groups is None and not request.trained:
        raise InputError(
            f"{path}: has no place for the groups that data.group names; set it to a file that "
            "has a line for each sample, with its group"
        )
    if contents.series and contents.sensors is None:  # its time column's unit has been dealt with
        return replace(contents, samples=replace(contents.samples, time_unit=contents.time_unit))
    samples = replace(contents.samples, time_unit=contents.time_unit or options.time_unit)
    if options.time_unit and contents.time_unit not in (None, options.time_unit):
        if describe(contents.samples.first()) == SIGNALS:
            raise InputError(f"{path}: sound is timed in seconds; remove data.time_unit")
        samples = in_unit(samples, options.time_unit)
    return replace(
        contents,
        samples=samples,
        time_unit=options.time_unit or contents.time_unit,
        channels=options.channels or contents.channels,
        image_shape=options.image_shape or contents.image_shape,
    )


def read_like(source: Source, base: Path, request: Request, shape: Shape) -> Split:
    """A further file, checked against the training data and in its time unit."""
    path = base / Path(source.path).expanduser()
    if shape.holds == SIGNALS and not shape.rate and path.is_file() and not recording_kind(path):
        raise InputError(
            f"{source.path}: is not sound, which the network takes; give a WAV file or a folder "
            "of them"
        )
    if shape.reading and shape.reading.image and path.is_file() and is_table(path):
        raise InputError(f"{source.path}: is no image, which the network takes; give images")
    layout = {EVENTS: "events", SIGNALS: "series"}.get(shape.holds, "features")
    table = shape.reading.table if shape.reading else None
    of_camera = "camera" in (request.options.layout, table and table.layout)
    layout = "camera" if layout == "events" and of_camera else layout
    request = replace(
        request,
        options=request.options.model_copy(update={"layout": layout}),
        reading=shape.reading,
        rate=shape.rate,
        features=shape.features,
        feature_names=shape.feature_names,
        classes=shape.classes,
        quantities=shape.quantities,
    )
    contents = read_source(source, base, request)
    if shape.rate and contents.sensors:  # an array of series, for a network that takes any length
        contents = _as_signals(contents, request)
    first = contents.samples.first()
    raster = shape.stepped and isinstance(first, np.ndarray)
    if describe(first) != shape.holds and not raster:
        if SIGNALS in (describe(first), shape.holds):
            raise unsuited(source.path, describe(first), shape.holds)
        wanted = "events" if shape.holds == EVENTS else "features"
        raise InputError(f"{source.path}: holds no {wanted}, as the training data did")
    if contents.series and contents.sensors is None and shape.rate is None:
        raise unsuited(source.path, "time series", "sound")
    if shape.sensors and contents.sensors not in (None, shape.sensors):
        raise InputError(
            f"{source.path}: has {contents.sensors} sensors, but training had {shape.sensors}; "
            "give samples × time × sensors"
        )
    if isinstance(first, np.ndarray) and first.shape[1] != shape.features and not raster:
        raise InputError(
            f"{source.path}: has {first.shape[1]} features, but training had {shape.features}"
        )
    split = contents.samples
    if (
        shape.holds == EVENTS
        and shape.time_unit
        and contents.time_unit not in (None, shape.time_unit)
    ):
        split = in_unit(split, shape.time_unit)
    elif contents.time_unit and not (shape.time_unit or shape.stepped):
        warn(f"{source.path}: times are taken as they stand, since the network states no unit")
    if contents.labels is not None and shape.quantities:
        mark = label_decimal(contents.labels, request.options.decimal, contents.decimal)
        values = read_quantities(contents.labels, split.place, mark)
        return replace(split, values=require_quantities(values, shape.quantities, source.path))
    if contents.labels is None or not shape.classes:
        return split
    exact = request.options.exact_labels
    return replace(split, labels=index_labels(contents.labels, shape.classes, split.place, exact))


def _as_signals(contents: Contents, request: Request) -> Contents:
    split = contents.samples
    rows = np.asarray(split.first(len(split))).reshape(len(split), -1, contents.sensors or 1)
    found = series_contents(list(rows.astype(np.float32)), split.place, request)
    return replace(found, samples=replace(split, take=found.samples.take), labels=contents.labels)


def unsuited(source: object, holds: str, wanted: str) -> InputError:
    return InputError(
        f"{source}: holds {holds}, but the network takes {wanted}; give it data like that it was "
        "trained on"
    )


def load_files(config: DataConfig, base: Path, contents: Contents | None = None) -> Dataset:
    """Load and split the user's files. `contents` spare reading `config.path` a second time."""
    source = config.source()
    contents = contents or read_source(source, base, Request(config))
    if contents.labels is None and config.targets is None:
        if (path := base / Path(source.path).expanduser()).is_dir() or recording_kind(path):
            raise InputError(
                f"{config.path}: has no labels; give a folder with a folder for each class, or "
                "set data.labels to a table of `sample` and `label`"
            )
        raise InputError(
            f"{config.path}: has no labels; set data.label to their column or array, or "
            "data.labels to their file"
        )
    _warn_of_idle_keys(config, contents)
    if contents.test and "test" not in config.model_fields_set:
        warn(f"{contents.test}: is taken as the test split; data.test chooses another")
        config = config.model_copy(update={"test": Source(path=str(contents.test.absolute()))})
    apart = {
        part: value if isinstance(value, Source) else source
        for part, value in (("validation", config.validation), ("test", config.test))
        if isinstance(value, Source) or part in contents.parts
    }
    shares = [0 if part in apart else getattr(config, part) for part in ("validation", "test")]
    dataset = assemble(contents, shares[0], shares[1], config.seed, config)
    first = dataset.train.first()
    shape = Shape(
        describe(first),
        first.shape[1] if isinstance(first, np.ndarray) else dataset.channels,
        dataset.feature_names,
        dataset.classes,
        dataset.time_unit,
        quantities=dataset.quantities,
        reading=dataset.reading,
        rate=first.rates[0] if isinstance(first, Signals) and dataset.series else None,
    )
    ignore = config.ignore if contents.feature_names else (*config.ignore, *contents.unused)
    label = config.label or contents.label_name
    options = config.model_copy(update={"label": label, "ignore": ignore})
    splits: dict[str, Any] = {}
    for part, files in apart.items():
        splits[part] = split = read_like(files, base, Request(options, part=part), shape)
        key = "labels" if dataset.train.target_times is None else "targets"
        if (split.targets if key == "labels" else split.target_times) is None:
            fix = f"set data.{part}.{key} to their file"
            if files is source and contents.files:
                fix = "give it a folder for each class, or list its name in data.ignore"
                raise InputError(f"{files.path}: its {part} folder has no {key}; {fix}")
            raise InputError(f"{files.path}: has no {key}; {fix}")
        if split.groups is not None and dataset.train.groups is not None:
            shared = sorted(set(split.groups) & set(dataset.train.groups))
            if shared:
                warn(
                    f"{files.path}: the {part} split shares groups with training "
                    f"({listing(shared)}), {FLATTERS}; move each group into one split"
                )
    return dataset.changed(lambda data: replace(data, **splits))


def _warn_of_idle_keys(config: DataConfig, contents: Contents) -> None:
    if config.rate and not (contents.series and contents.sensors is None):
        warn("data.rate: is only for tables of time series; remove it (sound has encoder.rate)")
    if not (contents.reading and contents.reading.image) and (config.colour or config.resize):
        warn("data.colour and data.resize are only for image files; remove them")


def assemble(
    contents: Contents, validation: float, test: float, seed: int, options: ReadOptions
) -> Dataset:
    """Find the classes or quantities, and split."""
    whole = replace(contents.samples, time_unit=contents.time_unit, reading=contents.reading)
    classes: tuple[str, ...] = ()
    quantities: tuple[str, ...] = ()
    name, exact_labels = contents.label_name, options.exact_labels
    if contents.named_classes and options.task == "regression":
        raise InputError(
            "data.task: the names of folders are classes; for regression, set data.labels to a "
            "table of `sample` (each file's path from the folder) and `label`"
        )
    named = (exact_labels or contents.named_classes) and options.task == "auto"
    task = "classification" if named else options.task
    task = contents.task if task == "auto" else task
    mark = label_decimal(contents.labels, options.decimal, contents.decimal)
    if contents.labels is not None and is_regression(contents.labels, task, name, mark):
        values = read_quantities(contents.labels, whole.place, mark)
        if not np.ptp(values, axis=0).all():
            raise InputError(f"{whole.place(0)}: every label is the same; check data.label")
        whole, quantities = replace(whole, values=values), quantity_names(name, values.shape[1])
    elif contents.labels is not None:
        classes = find_classes(contents.labels, whole.place, exact_labels)
        labels = index_labels(contents.labels, classes, whole.place, exact_labels)
        whole = replace(whole, labels=labels)
        sizes = np.bincount(labels)
        if (lone := np.flatnonzero(sizes[labels] == 1)).size and sizes.max() >= 5:
            names = listing(classes[label] for label in labels[lone])
            warn(f"{whole.place(int(lone[0]))}: only one sample has the label {names}; a typo?")
    if contents.image_shape is not None and not (contents.reading and contents.reading.image):
        first = whole.first()
        if isinstance(first, Events):
            if not contents.channels or contents.channels % np.prod(contents.image_shape):
                raise InputError(
                    "data.image_shape: for events, set data.channels to polarities × height × width"
                )
        elif not isinstance(first, np.ndarray) or not _are_images(contents, first.shape[1]):
            raise InputError(
                "data.image_shape: height × width must be the number of features, or the array "
                "must be samples × height × width × colours"
            )
    dataset = Dataset(
        *divide(whole, validation, test, seed),
        classes,
        contents.feature_names,
        contents.image_shape,
        contents.time_unit,
        contents.channels,
        contents.sensors,
        quantities,
        contents.series and not (options.image_shape and contents.sensors),
        contents.reading,
    )
    if options.group == NO_GROUP:
        return dataset
    return _guarded(dataset, whole, (validation, test), seed, options.keep)


def _guarded(
    dataset: Dataset, whole: Split, shares: tuple[float, float], seed: int, kept: tuple[str, ...]
) -> Dataset:
    sensors = dataset.sensors if dataset.series else None
    found = guard(whole, dataset.feature_names, kept, sensors, shares, dataset.series)
    if found.groups is None and not found.counters:
        return replace(dataset, doubt=found.doubt)
    splits = dataset.train, dataset.validation, dataset.test
    if found.groups is not None:
        whole = replace(whole, groups=found.groups)
        if found.order is None:
            splits = divide(whole, *shares, seed)
        else:
            splits = tuple(map(whole.subset, in_time(found.order, *shares)))  # type: ignore[assignment]
    return replace(
        dataset, train=splits[0], validation=splits[1], test=splits[2], counters=found.counters,
        in_order=found.order is not None, doubt=found.doubt, unguarded=dataset,
    )  # fmt: skip


def check_lengths(values: Array, samples: int, source: object, has_time: bool = False) -> None:
    if len(values) != samples:
        raise InputError(
            f"{source}: has {len(values):,} labels or targets for {samples:,} samples; give one "
            "for each" + ", and put samples on the first axis, before time" * has_time
        )


def _are_images(contents: Contents, features: int) -> bool:
    height, width = contents.image_shape or (0, 0)
    row = contents.sensors or 0  # all that lies behind an array's second axis
    return features == height * width or (features == height * row and row % width == 0)
