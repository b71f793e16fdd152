"""Taking samples from a batch of spikes, and joining batches."""

from collections.abc import Callable, Sequence

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.spikes import Measurement, Spikes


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


def join_measurements(
    parts: Sequence[Measurement], join: Callable[[list[Spikes]], Spikes] = join_spikes
) -> Measurement:
    """Join those of a backend that gives all their fields. Their states go one below another."""
    first, states = parts[0], [part.state or {} for part in parts]
    return Measurement(
        {name: join([x.spikes[name] for x in parts]) for name in first.spikes},
        {name: sum(x.saturations[name] for x in parts) for name in first.spikes},
        np.concatenate([x.overshoot for x in parts if x.overshoot is not None]),
        {
            name: {key: np.concatenate([x[name][key] for x in states]) for key in registers}
            for name, registers in states[0].items()
        },
        {name: sum((x.second_spikes or {})[name] for x in parts) for name in first.spikes},
    )
