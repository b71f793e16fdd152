"""The outputs' weights by ridge regression, which needs far fewer samples than gradients do."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snnhw.arrays import Array
from snnhw.engines.pytree import Network, on_device
from snnhw.engines.simulator import events_for
from snnhw.engines.stepped.in_numpy import spike_times
from snnhw.engines.stepped.layout import grid_of
from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT, in_numpy
from snnhw.scoring.scores import class_weights
from snnhw.signals.events import Events
from snnhw.signals.samples import Samples, Split
from snnhw.training.first_weights import impulse_response
from snnhw.training.objective import wanted_of

_MOST_SAMPLES = 8000  # of a split
_PENALTIES = np.logspace(-2, 1, 10)  # leaving one sample out chooses among them


def can_be_solved(net: Network) -> bool:
    """Whether the answer is linear in the outputs' weights."""
    readout, layer = readout_of(net), net.layers[-1]
    plain = layer.weights is not None and layer.delays is None and not layer.projections
    linear = readout.reads_voltage and not (readout.streams or net.populations[-1].neuron.can_fire)
    return plain and linear and bool(net.steps)


def _heard(net: Network, samples: Samples) -> tuple[Array, Array]:
    """What a weight of 1 from each source adds to an output, and each sample's length in trials."""
    (steps, dt), output, events = grid_of(net), net.populations[-1], events_for(net, samples)
    if output.incoming[0].source != INPUT:
        fired = spike_times(net, grid_of(net), events)[-2]
        neurons = np.repeat(np.arange(fired.shape[1]), fired.shape[2])
        events = Events.from_padded(fired.reshape(len(fired), -1), neurons)
    left = np.maximum(steps - 1 - (events.times / dt + 0.5).astype(np.int32), 0)
    effects = impulse_response(output.neuron, dt, steps)[left]
    effects *= 1 if events.values is None else events.values
    owners, width = events.owners(), output.incoming[0].shape[1]
    sums = np.bincount(owners * width + events.channels, effects, len(events) * width)
    ends = np.zeros(len(events))
    np.maximum.at(ends, owners, events.times)
    return sums.reshape(-1, width), (ends / dt + 1) / steps


def with_ridge(net: Network, splits: Sequence[Split], balance: bool) -> Network:
    from sklearn.linear_model import RidgeCV

    if not can_be_solved(net):
        raise InputError(
            "train.ridge: needs a network on steps that is read by voltage once for each sample, "
            "with no delays before its outputs; set it to false"
        )
    net, some = in_numpy(net), [split.spread(_MOST_SAMPLES) for split in splits if len(split)]
    heard = [_heard(net, samples) for split in some for _, samples in split.batches(100)]
    rows, shares = (np.concatenate(parts) for parts in zip(*heard, strict=True))
    wanted, weights = np.concatenate([wanted_of(split, net) for split in some]), None
    if not readout_of(net).quantities:
        rows /= (shares / shares.mean())[:, None]  # a length scales all outputs alike
        weights = class_weights(wanted) if balance else None
        wanted = np.eye(net.populations[-1].size)[wanted]
        wanted -= wanted.mean(axis=1, keepdims=True)
    # A source that hardly varies would get a weight so large that the others lose their bits.
    spread = rows.std(axis=0)
    scale = np.hypot(spread, np.median(spread) or spread.max() or 1) * math.sqrt(rows.shape[1])
    # The sources' usual activity serves as the intercept, so the chip needs no bias.
    ridge = RidgeCV(_PENALTIES, fit_intercept=False).fit(rows / scale, wanted, weights)
    solved = (ridge.coef_.reshape(-1, len(scale)) / scale).astype(net.dtype)
    return on_device(
        replace(net, layers=(*net.layers[:-1], replace(net.layers[-1], weights=solved)))
    )


def is_a_gain(before: float, after: float, split: Split) -> bool:
    """Whether a validation score has risen by more than luck."""
    variance = (1 - before) ** 2 if split.labels is None else before * (1 - before)
    return after - before > max(2 * math.sqrt(variance / len(split)), 2 / len(split))
