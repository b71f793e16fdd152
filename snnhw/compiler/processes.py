"""The parts of the graph that a chip runs, as plain data. Each becomes one process in Lava."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.compiled import SparseWeights

Weights = Ints | SparseWeights
_BYTE = 8  # a stock synapse's widest weight, with its sign
_HIGHEST_EXPONENT = 7  # Lava's, on Loihi 1


@dataclass(frozen=True, eq=False)
class Group:
    """Neurons of one layer, of the input, or of the clocks."""

    name: str
    neurons: Ints  # their numbers among those of that name
    stock: Mapping[str, Any] | None = None  # the arguments of Lava's `LIFReset`, if it is one
    ticks: Mapping[int, Ints] = field(default_factory=dict)  # of a clock: when each neuron fires

    @property
    def size(self) -> int:
        return len(self.neurons)


@dataclass(frozen=True, eq=False)
class Synapses:
    """A spike adds `weight << exponent`. The weights fit `bits`, with their sign."""

    source: Group
    target: Group
    weights: Weights
    bits: int
    exponent: int
    delays: Ints | None = None  # one for each source neuron
    primed: bool = False  # as if all sources had fired just before the first step

    @property
    def lava_shift(self) -> int:
        """Lava keeps a weight in the top `bits` of nine."""
        return _BYTE + 1 - self.bits

    @property
    def lava_exponent(self) -> int:
        return self.exponent - self.lava_shift

    def fan_out(self) -> Ints:
        """For each source neuron, its weights that are not zero."""
        if isinstance(self.weights, SparseWeights):
            used = self.weights.columns[self.weights.values != 0]
            return np.bincount(used, minlength=self.source.size)
        return np.asarray(np.count_nonzero(self.weights, axis=0))


def values_of(weights: Weights) -> Ints:
    return weights.values if isinstance(weights, SparseWeights) else weights


def signed_bits(values: Ints) -> int:
    return max(int(values.max(initial=0)), -1 - int(values.min(initial=0)), 1).bit_length() + 1


def _with_values(weights: Weights, values: Ints) -> Weights:
    if not isinstance(weights, SparseWeights):
        return values
    kept = values != 0
    return SparseWeights(weights.shape, weights.rows[kept], weights.columns[kept], values[kept])


def narrowed(whole: Synapses) -> Iterator[Synapses]:
    """Stock synapses that add up to `whole`: one for each 8 bits that its weights need."""
    values = values_of(whole.weights)
    if (needed := signed_bits(values)) <= _BYTE:
        yield _in_range(replace(whole, bits=min(max(whole.bits, needed), _BYTE)))
        return
    low = (values + 128 & 255) - 128
    if low.any():
        yield _in_range(replace(whole, weights=_with_values(whole.weights, low), bits=_BYTE))
    high = _with_values(whole.weights, values - low >> _BYTE)
    yield from narrowed(replace(whole, weights=high, bits=2, exponent=whole.exponent + _BYTE))


def _in_range(synapses: Synapses) -> Synapses:
    """Move as much of too high an exponent into the weights as they have room for."""
    if (excess := synapses.lava_exponent - _HIGHEST_EXPONENT) <= 0:
        return synapses
    values = values_of(synapses.weights)
    lift = min(excess, synapses.bits - signed_bits(values)) if values.any() else excess
    weights = _with_values(synapses.weights, values << lift)
    return replace(synapses, weights=weights, exponent=synapses.exponent - lift)
