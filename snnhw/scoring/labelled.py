"""Samples with the right answers, from wherever a user has them."""

import os
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from snnhw.data.config import ReadOptions
from snnhw.data.dataset import Dataset
from snnhw.data.formats.readers import as_targets
from snnhw.data.labels import index_labels, label_column
from snnhw.data.load import load_samples, streams_like
from snnhw.data.memory import as_split
from snnhw.data.quantities import read_quantities, require_quantities
from snnhw.data.streams.arrays import array_labels
from snnhw.data.streams.labels import Meaning, with_tracks
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, input_encoder, quantity_names, readout_of
from snnhw.graph.network import Network
from snnhw.graph.readouts.detector import Detector
from snnhw.signals.input_checks import check_split
from snnhw.signals.samples import Split, StreamTask


def _meaning(network: Network | Compiled) -> Meaning | None:
    """Of the labels over time that a network for streams takes."""
    if not (readout := readout_of(network)).streams:
        return None
    if readout.quantities:
        return Meaning("regression", quantity_names(network))
    task: StreamTask = "detection" if isinstance(readout, Detector) else "classification"
    return Meaning(task, class_names(network))


def read_labelled(
    network: Network | Compiled,
    source: PathLike,
    options: ReadOptions | None = None,
    part: Literal["test", "validation"] = "test",
) -> Split:
    """Read samples from what `--data` takes. The split's `targets` are None if it has none."""
    classes = class_names(network) if readout_of(network).names_classes else ()
    encoder, quantities = input_encoder(network), quantity_names(network)
    split = load_samples(
        source, encoder, classes, part=part, options=options, quantities=quantities,
        meaning=_meaning(network),
    )  # fmt: skip
    return _suited(network, split, source)


def labelled_split(
    network: Network | Compiled,
    data: Any,
    labels: ArrayLike | None,
    rate: ArrayLike | None = None,
    sensor_size: tuple[int, int, int] | None = None,
) -> Split:
    """Make a split of a file, a data set's test split, a split, or samples and `labels`."""
    encoder = input_encoder(network)
    if isinstance(data, Dataset) and data.test.task:
        data = streams_like(data, data.test, encoder, readout_of(network).classes, "data")
    if isinstance(data, Dataset):
        known = data.test.labels
        if labels is None and known is not None and readout_of(network).classes:
            labels = np.array(data.classes, object)[known]  # by name, as the order may differ
        data = data.test
    if sensor_size is not None or not isinstance(data, str | os.PathLike):
        split = as_split(data, encoder, "data", rate, sensor_size)
        check_split(encoder, split, "data")
    elif labels is None:
        split = read_labelled(network, data)
    else:
        split = load_samples(data, encoder, labelled=False)
    if not len(split):
        raise InputError("data: has no samples; give at least one")
    return _suited(network, split if labels is None else _with(network, split, labels), "data")


def _with(network: Network | Compiled, split: Split, labels: ArrayLike) -> Split:
    if meaning := _meaning(network):
        return with_tracks(array_labels(split.recordings or (), labels), meaning, ReadOptions())
    given, readout = np.asarray(labels), readout_of(network)
    if readout.names_classes:
        given = label_column(given, "labels")
    if len(np.atleast_1d(given)) != len(split):
        raise InputError(f"labels: there are {given.size:,} for {len(split):,} samples")
    split = replace(split, labels=None, values=None, target_times=None)
    if readout.gives_times:
        return replace(split, target_times=as_targets(given, "labels"))
    if readout.quantities:
        return replace(split, values=read_quantities(np.atleast_1d(given), split.place))
    return replace(split, labels=index_labels(given, class_names(network), split.place))


def _suited(network: Network | Compiled, split: Split, source: object) -> Split:
    readout, meaning = readout_of(network), _meaning(network)
    if meaning and split.task not in (None, meaning.task):
        fix = f"set data.task: {meaning.task}"
        raise InputError(f"{source}: its labels are not what the network predicts; {fix}")
    if split.values is not None and readout.quantities:
        require_quantities(split.values, quantity_names(network), source)
    elif split.values is not None or (split.labels is not None and not readout.names_classes):
        task = "classification" if readout.names_classes else "regression"
        fix = "give data.targets" if readout.gives_times else f"set data.task: {task}"
        raise InputError(f"{source}: its labels are not what the network predicts; {fix}")
    return split
