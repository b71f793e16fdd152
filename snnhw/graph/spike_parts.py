"""Taking samples from a batch of spikes, and joining batches."""

from collections.abc import Sequence

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.spikes import Spikes


def spike_part(spikes: Spikes, first: int, count: int) -> Spikes:
    """`count` samples from `first`, or as many as there are."""
    offsets = spikes.offsets[first : first + count + 1]
    return _chosen(spikes, offsets - offsets[0], slice(offsets[0], offsets[-1]))


def take_samples(spikes: Spikes, samples: list[int]) -> Spikes:
    """The spikes of `samples`, in that order."""
    spans = [np.arange(*spikes.offsets[sample : sample + 2]) for sample in samples]
    entries = np.concatenate([np.zeros(0, np.int64), *spans])
    offsets = np.cumsum([0, *map(len, spans)], dtype=np.int64)
    return _chosen(spikes, offsets, entries)


def _chosen(spikes: Spikes, offsets: Ints, entries: slice | Ints) -> Spikes:
    values = None if spikes.values is None else spikes.values[entries]
    return Spikes(offsets, spikes.steps[entries], spikes.neurons[entries], values)


def join_spikes(parts: Sequence[Spikes]) -> Spikes:
    """Join batches of a layer's spikes, which have no values."""
    return Spikes(
        np.cumsum(np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])),
        np.concatenate([part.steps for part in parts]),
        np.concatenate([part.neurons for part in parts]),
    )
