"""Data that is already in Python: arrays, data frames, signals and spike events."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from snnhw.arrays import Array
from snnhw.data.config import DataConfig, Task
from snnhw.data.contents import Contents
from snnhw.data.dataset import Dataset
from snnhw.data.formats.arrays import array_contents, check_sample_count, is_series_shape
from snnhw.data.formats.readers import as_targets
from snnhw.data.groups import NO_GROUP, group_keys
from snnhw.data.labels import index_labels, label_column
from snnhw.data.own_files import assemble, check_lengths, unsuited
from snnhw.data.quantities import read_quantities, require_quantities
from snnhw.data.streams.arrays import array_labels, array_recordings, has_labels_in_time
from snnhw.data.streams.splitting import assemble_streams, shares
from snnhw.data.tables.frames import fit_frame, frame_like, is_frame
from snnhw.data.tonic import are_structured, camera_reading, events_from_tonic, tonic_split
from snnhw.errors import InputError, naming
from snnhw.messages import warn
from snnhw.python_names import called_from_python
from snnhw.settings import validate
from snnhw.signals.config import TimeUnit
from snnhw.signals.encoders import Encoder, suited
from snnhw.signals.events import Events
from snnhw.signals.front_ends import finite
from snnhw.signals.limits import SOUND_RATES
from snnhw.signals.reading import Reading
from snnhw.signals.sampled import Signal, Signals
from snnhw.signals.samples import Split, describe

_TONIC_FIX = "for Tonic's recordings, give sensor_size, and for signals, rate"


@called_from_python("make_dataset")
def make_dataset(
    samples: Any,
    labels: ArrayLike | None = None,
    *,
    targets: ArrayLike | None = None,
    feature_names: Sequence[str] = (),
    sensor_size: tuple[int, int, int] | None = None,
    channels: int | None = None,
    time_unit: TimeUnit | None = None,
    rate: ArrayLike | None = None,
    validation: float | tuple[Any, Any] = 0.15,
    test: float | tuple[Any, Any] = 0.2,
    seed: int = 0,
    task: Task = "auto",
    groups: ArrayLike | None = None,
) -> Dataset:
    """Make a data set of samples that are in memory, split for training, validation and test.

    The split is random, keeps the classes' proportions, and is the same for the same `seed`. Copies
    of a sample stay in one split, and the rows of a log are split by time. With labels over time it
    is a stream, which is split by recording or, if those are few, by time.

    Args:
        samples: An array with a sample in each row, a data frame, or `Events`. A frame's columns
            of text are encoded as categories. With `sensor_size`, it is a list of Tonic's
            structured arrays. With `rate`, it is a list of waveforms or time series of any
            lengths, each as points or as points × sensors.
        labels: What to predict for each sample: a class, as a name, a number or a one-hot row; or
            one or several quantities, for regression. For a stream, each recording has such a label
            for each point, with -1 or NaN for none; or a list of intervals as (start, end, name).
        targets: In place of `labels`, the times at which the outputs should fire, as samples ×
            outputs × spikes, padded with `inf`.
        feature_names: The names of the array's columns. The model keeps them, and finds the
            columns of later tables by them.
        sensor_size: The width, the height and the number of polarities of Tonic's sensor.
        channels: How many channels the `Events` have, if the highest ones are not in training.
        time_unit: The unit of the events' times: `"s"`, `"ms"`, `"us"` or `"ns"`. Tonic's are
            microseconds unless this says otherwise.
        rate: The points a second of waveforms or time series: one number, or one for each sample.
        validation: The share of the samples that chooses the best epoch, or a pair of its own
            samples and their labels.
        test: The share of the samples that is only used to report accuracy, or such a pair.
        seed: The seed of the split.
        task: `"classification"` or `"regression"`. With `"auto"`, labels that are many different
            numbers are taken as a quantity, with a warning. `"detection"` finds a stream's events.
        groups: Each sample's speaker, patient or the like. Every group stays in one split, so that
            the test shows how the network does on a new one. If this is a column of the frame,
            that column is no feature. `"none"` splits at random, whatever the samples look like.

    Returns:
        The data set, for `new_network` and `train`.

    Raises:
        InputError: If the samples and labels do not fit together, or a value is missing.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> points = np.random.default_rng(0).normal(size=(100, 2))
        >>> labels = np.where(points[:, 0] > 0, "right", "left")
        >>> data = snnhw.make_dataset(points, labels)
        >>> data.classes, len(data.train), len(data.validation), len(data.test)
        (('left', 'right'), 65, 15, 20)

        Ten people gave ten points each, and two of them are kept for the test:

        >>> snnhw.make_dataset(points, labels, groups=np.arange(100) // 10).test
        <Split: 20 samples with labels in 2 groups>
    """
    if (labels is None) == (targets is None):
        raise InputError("make_dataset: give labels or targets, and not both")
    _check_against_the_frame(samples, labels)
    keys: dict[str, Any] = {
        "validation": validation,
        "test": test,
        "channels": channels,
        "time_unit": time_unit,
    }
    apart = {key: x for key, x in keys.items() if isinstance(x, tuple | list) and len(x) == 2}
    keys |= dict.fromkeys(apart, 0.0)
    if isinstance(groups, str) and groups == NO_GROUP:
        keys["group"], groups = NO_GROUP, None
    config = validate(DataConfig, {"path": "", "seed": seed, "task": task, **keys}, "make_dataset")
    if not all(isinstance(x, float) for x in (config.validation, config.test)):
        raise InputError(
            "make_dataset: give validation and test as shares, or as (samples, labels)"
        )
    if task == "detection" or (sensor_size is None and has_labels_in_time(samples, labels, rate)):
        parts = {key: array_labels(array_recordings(x, rate), y) for key, (x, y) in apart.items()}
        parts["train"] = array_labels(array_recordings(samples, rate), labels, groups)
        streams, names = assemble_streams(parts, config), tuple(map(str, feature_names))
        if len(names) not in (0, sensors := parts["train"][0].recording.sensors):
            raise InputError(f"feature_names: expected {sensors} names, got {len(names)}")
        return replace(streams, feature_names=names)
    form = _Form(tuple(map(str, feature_names)), sensor_size, channels, time_unit, rate)
    contents = _with_answers(_contents(samples, form, labels, groups), labels, targets, task)
    if groups is not None:
        members, count = (
            _as_array(groups, "groups", "give one for each sample"),
            len(contents.samples),
        )
        if members.shape != (count,):
            raise InputError(f"groups: expected {count:,}, one a sample; got {members.shape}")
        members = group_keys(members, "groups: sample {}".format)
        contents = replace(contents, samples=replace(contents.samples, groups=members))
    dataset = assemble(contents, *shares(config, apart), seed, config)
    columns = tuple(map(str, getattr(labels, "columns", ())))
    changes: dict[str, Any] = {"quantities": columns} if columns and dataset.quantities else {}
    for part, (others, answers) in apart.items():
        with naming(part):
            _check_against_the_frame(others, answers)
            given = (answers, None) if targets is None else (None, answers)
            changes[part] = _split_like(dataset, others, form, *given)
    return dataset.changed(lambda data: replace(data, **changes))


class _Form(NamedTuple):
    """The arguments of `make_dataset` that say what its samples are."""

    names: tuple[str, ...]
    sensor_size: tuple[int, int, int] | None
    channels: int | None
    time_unit: TimeUnit | None
    rate: ArrayLike | None


def _contents(samples: Any, form: _Form, labels: Any, groups: Any) -> Contents:
    names, sensor_size, channels, time_unit, rate = form
    if rate is not None and (sensor_size or channels or time_unit or names):
        raise InputError(
            "make_dataset: sensor_size, channels, time_unit and feature_names have no effect with "
            "rate; remove them"
        )
    if sensor_size is not None:
        samples = events_from_tonic(samples, sensor_size)
        channels, time_unit = int(np.prod(sensor_size)), time_unit or "us"
    if rate is not None or isinstance(samples, Signals):
        signals = samples if rate is None else as_signals(samples, rate)
        check_sample_count(len(signals), "samples")
        points, sensors = signals.items[0].read().shape
        series = signals.rates.min() < 4 * SOUND_RATES[0] or sensors > 2
        if is_series_shape(points=sensors, sensors=points):
            warn(f"samples: are read as {points} points × {sensors} sensors; else transpose them")
        return Contents(Split(len(signals), signals.take), time_unit="s", series=bool(series))
    if isinstance(samples, Events):
        check_sample_count(len(samples), "samples")
        samples.check("sample {}".format, channels)
        split = Split(len(samples), samples.take)
        sides = (sensor_size[1], sensor_size[0]) if sensor_size and sensor_size[1] > 1 else None
        reading = None if sensor_size is None else camera_reading(sensor_size)
        return Contents(
            split, image_shape=sides, channels=channels, time_unit=time_unit, reading=reading
        )
    if is_frame(samples):
        known = None if labels is None else _as_array(labels, "labels")
        values, names, categories = fit_frame(samples, names, known, groups)
        reading = Reading(categories=categories) if categories else None
        return replace(array_contents(values, "samples"), feature_names=names, reading=reading)
    values = _as_array(samples, "samples")
    contents = replace(array_contents(values, "samples"), feature_names=names)
    if len(names) not in (0, values[0].size):
        raise InputError(f"feature_names: expected {values[0].size} names, got {len(names)}")
    return contents


def _with_answers(contents: Contents, labels: Any, targets: Any, task: Task) -> Contents:
    if targets is None:
        given = _as_array(labels, "labels")
        if task != "regression" or given.ndim != 2:
            given = label_column(given, "labels")
        name = getattr(labels, "name", None)  # of a pandas series
        contents = replace(contents, labels=given, label_name=name and str(name))
    else:
        given = as_targets(_as_array(targets, "targets"), "targets")
        contents = replace(contents, samples=replace(contents.samples, target_times=given))
    check_lengths(given, len(contents.samples), "make_dataset")
    return contents


def _split_like(dataset: Dataset, samples: Any, form: _Form, labels: Any, targets: Any) -> Split:
    """Samples that are held out, with the columns and the classes of training."""
    train, first = dataset.train, dataset.train.first()
    if is_frame(samples) and dataset.feature_names and not form.names:
        categories = dataset.reading.categories if dataset.reading else ()
        samples = frame_like(samples, dataset.feature_names, categories, "samples")
    if form.rate is not None and np.ndim(form.rate):
        raise InputError("rate: must be one number if splits are given as data")
    task: Task = "regression" if dataset.quantities else "auto"
    contents = _with_answers(
        _contents(samples, form._replace(names=()), None, None), labels, targets, task
    )
    split = replace(contents.samples, time_unit=train.time_unit, reading=train.reading)
    if describe(other := split.first()) != describe(first):
        raise unsuited("samples", describe(other), describe(first))
    if isinstance(first, np.ndarray) and (np.size(other), split.width) != (first.size, train.width):  # type: ignore[arg-type]
        raise InputError(
            "samples: have another shape than training's; for series of other lengths, give lists "
            "and rate="
        )
    if contents.labels is None:
        return split
    if dataset.quantities:
        values = read_quantities(contents.labels, split.place)
        return replace(split, values=require_quantities(values, dataset.quantities, "labels"))
    return replace(split, labels=index_labels(contents.labels, dataset.classes, split.place))


def _check_against_the_frame(samples: Any, labels: Any) -> None:
    if isinstance(labels, str):
        raise InputError(
            f"labels: expected one for each sample; for a frame's column, give "
            f"frame.drop(columns={labels!r:.60}) and frame[{labels!r:.60}]"
        )
    indices = (getattr(x, "index", None) for x in (samples, labels))
    rows, label_rows = (list(x) if isinstance(x, Iterable) else [] for x in indices)
    if rows != label_rows and set(rows) == set(label_rows):
        warn(
            "labels: their index is in another order than the samples', and they are matched by "
            "position; to match them by index, give labels.loc[samples.index]"
        )


def as_split(
    samples: Any,
    encoder: Encoder,
    name: str,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Split:
    """Samples for `encoder`: a split, or whatever `make_dataset` takes."""
    if sensor_size is not None:
        samples = tonic_split(samples, encoder, name, sensor_size)
    if encoder.causal:
        if not isinstance(samples, Split):
            return Split.of_recordings(array_recordings(samples, rate, encoder.causal), None)
        if samples.recordings is None:
            raise InputError(f"{name}: holds samples that are cut, and the network takes streams")
        return samples
    if rate is None and encoder.series and not encoder.series.points:
        rate = (
            1.0 if encoder.series.interval == 1 and isinstance(samples, list | np.ndarray) else None
        )
    given = samples if rate is None else as_signals(samples, rate)
    return suited(encoder, unchecked_split(given, encoder, name), name)


def unchecked_split(samples: Any, encoder: Encoder, name: str) -> Split:
    if isinstance(samples, Split):
        return samples
    if isinstance(samples, Events | Signals):
        return Split(len(samples), samples.take)
    if are_structured(samples):
        return tonic_split(samples, encoder, name, None)
    if encoder.front_end and not (encoder.series and encoder.series.points):
        raise InputError(
            f"{name}: the network takes signals; give the path of a file or folder, "
            "or a list of arrays and rate="
        )
    reading = encoder.reading or Reading()
    wanted = encoder.series.columns if encoder.series else encoder.feature_names
    if wanted and is_frame(samples):
        samples = frame_like(samples, wanted, reading.categories, name)
    values = _as_array(samples, name, "give Events for spikes")
    if values.ndim < 2:
        raise InputError(f"{name}: expected a sample in each row, Events, or a split of a data set")
    if (image := reading.image) and values.ndim > 2 and values.shape[1:3] != image.shape:
        raise InputError(
            f"{name}: expected images as samples × {image.shape[0]} × {image.shape[1]}"
            f"{' × 3' * (image.planes == 3)}, got {values.shape}; or give the path of their files"
        )
    width = int(np.prod(values.shape[2:])) if values.ndim > 2 else None
    return Split(len(values), values.__getitem__, width=width)


def as_signals(samples: Any, rate: ArrayLike) -> Signals:
    """Make signals of arrays, each of points or points × sensors, with one rate or one each."""
    if isinstance(samples, str) or not isinstance(samples, Sequence | np.ndarray):
        raise InputError("rate: is only for a list of waveforms or time series; remove it")
    if (
        isinstance(samples, np.ndarray)
        and samples.ndim == 2
        and samples.shape[1] <= 8 < len(samples)
    ):
        raise InputError(
            f"samples: the shape {samples.shape} looks like one recording with "
            f"{samples.shape[1]} channels; put a single recording in a list"
        )
    rates = _as_array(rate, "rate", "give one number, or one for each sample")
    usable = rates.dtype.kind in "iuf" and rates.shape in ((), (len(samples),))
    if not usable or not ((rates > 0) & (rates < np.inf)).all():
        raise InputError("rate: expected points a second, above 0: one number, or one a sample")
    signals = []
    for at, signal_rate in enumerate(np.broadcast_to(rates, len(samples))):
        name = f"sample {at}"
        values = _as_array(samples[at], name, "give points, or points × sensors")
        if values.ndim not in (1, 2) or values.dtype.kind not in "biuf" or not values.size:
            raise InputError(
                f"{name}: expected numbers, as points or points × sensors, got the shape "
                f"{values.shape} of {values.dtype}; put a single recording in a list"
            )
        values = finite(values.reshape(1, len(values), -1), name.format)[0]
        signals.append(Signal(values.copy().view, float(signal_rate), name))
    return Signals(tuple(signals))


def _as_array(values: Any, name: str, fix: str = _TONIC_FIX) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = None
    if array is None or array.dtype.names:
        raise InputError(f"{name}: expected rows of equal length; {fix}")
    return array
