"""What `snnhw predict` writes, for classes, quantities and spike trains."""

from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.tables.predictions import no_spike_marker, table_csv
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, quantity_names, readout_of
from snnhw.graph.network import Network
from snnhw.messages import warn


def prediction_table(
    network: Network | Compiled, samples: list[str], said: Array
) -> tuple[str, list[Any]]:
    """The predictions as CSV text, and as a list for JSON."""
    if readout_of(network).gives_times:
        return _spike_trains(samples, said)
    if names := quantity_names(network):
        header = ["prediction"] if len(names) == 1 else names
        rows = ([name, *map(number_text, row)] for name, row in zip(samples, said, strict=True))
        return table_csv(["sample", *header], rows), (said if names[1:] else said[:, 0]).tolist()
    classes = class_names(network)
    labels = [classes[n] if n >= 0 else None for n in said]
    if silent := labels.count(None):
        warn(f"{silent:,} of {len(said):,} samples had no output spike, so they have no class")
    marker = no_spike_marker(classes)
    cells = (marker if label is None else label for label in labels)
    return table_csv(["sample", "prediction"], zip(samples, cells, strict=True)), labels


def _spike_trains(samples: list[str], times: Array) -> tuple[str, list[Any]]:
    """The table of spike trains: a row for each spike, and an empty one for a silent sample."""
    trains = [[train[np.isfinite(train)].tolist() for train in sample] for sample in times]
    rows: list[list[str]] = []
    for name, outputs in zip(samples, trains, strict=True):
        spikes = [[name, number_text(t), str(n)] for n, train in enumerate(outputs) for t in train]
        rows += spikes or [[name, "", ""]]
    return table_csv(["sample", "time", "neuron"], rows), trains


def number_text(value: float) -> str:
    """A number without an exponent, so that a spreadsheet takes a negative one for a number."""
    return np.format_float_positional(value, 10, fractional=False, trim="-")
