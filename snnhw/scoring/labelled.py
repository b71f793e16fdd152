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
from snnhw.data.load import load_samples
from snnhw.data.memory import as_split
from snnhw.data.quantities import read_quantities, require_quantities
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, input_encoder, quantity_names, readout_of
from snnhw.graph.network import Network
from snnhw.signals.encoders import check_split
from snnhw.signals.samples import Split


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
        source, encoder, classes, part=part, options=options, quantities=quantities
    )
    return _suited(network, split, source)


def labelled_split(
    network: Network | Compiled, data: Any, labels: ArrayLike | None, rate: ArrayLike | None = None
) -> Split:
    """Make a split of a file, a data set's test split, a split, or samples and `labels`."""
    encoder = input_encoder(network)
    if isinstance(data, Dataset):
        known = data.test.labels
        if labels is None and known is not None and readout_of(network).classes:
            labels = np.array(data.classes, object)[known]  # by name, as the order may differ
        data = data.test
    if not isinstance(data, str | os.PathLike):
        split = as_split(data, encoder, "data", rate)
        check_split(encoder, split, "data")
    elif labels is None:
        split = read_labelled(network, data)
    else:
        split = load_samples(data, encoder, labelled=False)
    if not len(split):
        raise InputError("data: has no samples; give at least one")
    return _suited(network, split if labels is None else _with(network, split, labels), "data")


def _with(network: Network | Compiled, split: Split, labels: ArrayLike) -> Split:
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
    readout = readout_of(network)
    if split.values is not None and readout.quantities:
        require_quantities(split.values, quantity_names(network), source)
    elif split.values is not None or (split.labels is not None and not readout.names_classes):
        task = "classification" if readout.names_classes else "regression"
        fix = "give data.targets" if readout.gives_times else f"set data.task: {task}"
        raise InputError(f"{source}: its labels are not what the network predicts; {fix}")
    return split
