"""From settings, or from a command's `--data`, to samples."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from snnhw.data.builtin.catalogue import load_builtin
from snnhw.data.config import BuiltinName, DataConfig, LaterOptions, ReadOptions, Source
from snnhw.data.contents import Request
from snnhw.data.dataset import Dataset
from snnhw.data.formats.readers import is_table, read_contents
from snnhw.data.labels import index_labels
from snnhw.data.own_files import Shape, load_files, read_like, unsuited
from snnhw.data.streams.files import Reader, first_recording, held_out, holds_streams, load_streams
from snnhw.data.streams.labels import Meaning, with_tracks
from snnhw.data.streams.splitting import PARTS
from snnhw.data.streams.tables import looks_like_a_stream
from snnhw.errors import InputError
from snnhw.files import PathLike, builtin_files
from snnhw.messages import listing
from snnhw.settings import read_yaml, validate
from snnhw.signals.config import FRONT_ENDS, TIME_SCALE, EncoderConfig
from snnhw.signals.encoders import Encoder, suited
from snnhw.signals.input_checks import check_split
from snnhw.signals.rasters import raster_length
from snnhw.signals.samples import EVENTS, ROWS, SIGNALS, Split, describe
from snnhw.signals.tracks import Intervals

BUILTIN_NAMES = get_args(BuiltinName)


def load_dataset(config: DataConfig, *, base: Path = Path()) -> Dataset:
    """Load and split a data set. Relative paths start at `base`."""
    dataset = load_builtin(config, base) if config.name else _load_own(config, base)

    def limited(data: Dataset) -> Dataset:
        splits: Any = {x: getattr(data, x).limited(getattr(config, f"{x}_limit")) for x in PARTS}
        return replace(data, **splits)

    return dataset.changed(limited)


def is_stream_table(config: DataConfig, base: Path) -> bool:
    path = first_recording(base / Path(config.path or "").expanduser(), config)
    plain = not (config.layout or config.labels or config.targets) and path.is_file()
    return plain and is_table(path) and looks_like_a_stream(path, config)


def _load_own(config: DataConfig, base: Path) -> Dataset:
    if holds_streams(config, base):
        return load_streams(config, base)
    try:
        return load_files(config, base)
    except InputError:
        if not is_stream_table(config, base):
            raise
    return load_streams(config, base)


def with_front_end(dataset: Dataset, encoder: EncoderConfig) -> Dataset:
    """An experiment's encoder may be all that tells series from images, or from sound."""
    if encoder.kind not in FRONT_ENDS or dataset.train.task:
        return dataset
    keys = encoder.model_dump(exclude_unset=True, exclude={*TIME_SCALE, "bias_times"})
    series = encoder.kind != "audio"
    return dataset.changed(lambda x: replace(x, front_end=keys, series=series, image_shape=None))


def data_path(source: PathLike) -> Path:
    """`source`, or the file of the built-in experiment that it names."""
    if source in BUILTIN_NAMES or Path(source).exists():
        return Path(source)
    return builtin_files("examples").get(str(source), Path(source))


def load_samples(
    source: PathLike,
    encoder: Encoder,
    classes: Sequence[str] = (),
    *,
    part: Literal["test", "validation"] = "test",
    labelled: bool = True,
    options: ReadOptions | None = None,
    quantities: Sequence[str] = (),
    meaning: Meaning | None = None,
) -> Split:
    """Samples for a model: all of a file, or that `part` of a built-in set or an experiment.

    The labels are None if the file has none, or with `labelled=False`. For a model that predicts
    `quantities`, they are the split's `values`. Those of a stream need their `meaning`.
    """
    path = data_path(source)
    known = classes if labelled else ()
    builtin = isinstance(source, str) and source in BUILTIN_NAMES and not path.is_file()
    experiment = path.suffix.lower() in (".yaml", ".yml")
    if options is not None and (builtin or experiment):
        raise InputError(f"{source}: says itself how its data is read; leave out --set")
    if builtin:
        config = validate(DataConfig, {"name": source}, source)
        split = _held_out(config, part, path, encoder, known)
    elif not path.exists():
        raise InputError(f"{source}: no such file; give a file or one of {listing(BUILTIN_NAMES)}")
    elif experiment:
        config = validate(DataConfig, read_yaml(path).get("data"), f"{path}: data")
        split = _held_out(config, part, path, encoder, known)
    elif encoder.causal:
        split = _read_streams(
            path, encoder, options or ReadOptions(), part, meaning if labelled else None
        )
    else:
        shape = replace(_shape(encoder, classes), quantities=tuple(quantities))
        labelled = labelled and bool(classes or quantities)
        request = Request(options or ReadOptions(), labelled, part=part)
        labels = options.labels if isinstance(options, LaterOptions) else None
        split = read_like(Source(path=str(path), labels=labels), Path(), request, shape)
    split = suited(encoder, split, source)
    check_split(encoder, split, str(source))
    return split


def _read_streams(
    path: Path, encoder: Encoder, options: ReadOptions, part: str, meaning: Meaning | None
) -> Split:
    reader = Reader(options, meaning is not None, encoder.causal, encoder.feature_names)
    reader.label = (
        next(iter(meaning.names), None) if meaning and meaning.task == "regression" else None
    )
    labels = options.labels if isinstance(options, LaterOptions) else None
    place = held_out(path, options).get(part, (path, None))[0]
    found = reader.read(place, Path(labels) if labels else None, part)
    if meaning and any(x.labels is not None for x in found):
        return with_tracks(found, meaning, options)
    return Split.of_recordings([x.recording for x in found], None)


def raster_steps(source: PathLike, channels: int, options: ReadOptions | None = None) -> int | None:
    """The steps of a file of arrays, as `raster_length` gives them; None for other sources."""
    path = Path(source)
    if not (path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5") and path.is_file()):
        return None
    request = Request(options or ReadOptions(), labelled=False, part="test")
    return raster_length(read_contents(path, request).samples, channels, source)


def _shape(encoder: Encoder, classes: Sequence[str]) -> Shape:
    """What the encoder was fitted on."""
    names, unit, coder = tuple(classes), encoder.time_unit, encoder.series
    if coder is not None and coder.points is not None:
        return Shape(ROWS, coder.row_length, coder.columns, names, unit, coder.row_shape[1])
    holds = SIGNALS if encoder.front_end else EVENTS if encoder.timed else ROWS
    shape = Shape(holds, encoder.features, encoder.feature_names, names, unit)
    rate = None if coder is None else 1 / coder.interval
    return replace(shape, stepped=bool(encoder.step), reading=encoder.reading, rate=rate)


def streams_like(
    dataset: Dataset, split: Split, encoder: Encoder, classes: Sequence[str], source: object
) -> Split:
    """A split of the data set for a model, with its labels in the order of the model's classes."""
    if encoder.causal and split.recordings is None:
        raise InputError(f"{source}: holds samples that are cut, and the network takes streams")
    if encoder.feature_names and dataset.feature_names not in ((), encoder.feature_names):
        raise InputError(f"{source}: differs from the model in its columns; give the file itself")
    if not (classes and dataset.classes) or tuple(classes) == dataset.classes:
        return split
    order = index_labels(np.array(dataset.classes, object), classes, lambda _: str(source))
    recordings = [
        replace(x, track=replace(x.track, labels=order[x.track.labels]))
        for x in split.recordings or ()
        if isinstance(x.track, Intervals)
    ]
    return Split.of_recordings(recordings, split.task)


def _held_out(
    config: DataConfig, part: str, path: Path, encoder: Encoder, classes: Sequence[str]
) -> Split:
    dataset = load_dataset(config, base=path.parent)
    split: Split = getattr(dataset, part)
    if not len(split):
        raise InputError(f"{path}: its {part} split is empty; raise data.{part}")
    if encoder.causal or split.task:
        return streams_like(dataset, split, encoder, classes, path)
    first, shape = split.first(), _shape(encoder, classes)
    # A built-in set's values are not scaled as another tool's training had them.
    raster = shape.stepped and config.name is None
    if isinstance(first, np.ndarray) and encoder.kind == "events" and not raster:
        raise InputError(
            f"{path}: holds rows of values, and the network has no encoder for those; give it "
            "spike events" + ", or a .npz of the values as it was trained on them" * shape.stepped
        )
    if describe(first) != shape.holds and (encoder.front_end or describe(first) == SIGNALS):
        raise unsuited(path, describe(first), shape.holds)
    if isinstance(first, np.ndarray) and first.shape[1] != shape.features and not raster:
        raise InputError(
            f"{path}: has {first.shape[1]} features, but the model takes {shape.features}"
        )
    for what, found, wanted in (
        ("columns", dataset.feature_names, shape.feature_names),
        ("sensors", dataset.sensors, shape.sensors),
        ("time unit", dataset.time_unit, encoder.time_unit),
    ):
        if found and wanted and found != wanted:
            raise InputError(f"{path}: differs from the model in its {what}; give the file itself")
    if split.labels is None or not classes or tuple(classes) == dataset.classes:
        return split
    names = np.array(dataset.classes, object)[split.labels]
    return replace(
        split, labels=index_labels(names, classes, lambda at: f"{path}: {split.place(at)}")
    )
