"""Which lane of the kernel's vectors holds which neuron. A block is one vector of neurons."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.compiled import Compiled, Population, SparseWeights
from snnhw.trace.llvm import LANES

_MOST_MAPS = 1024
_SAMPLED_SOURCES = 32


def block_count(size: int) -> int:
    return -(-size // LANES)


def lanes_of(population: Population, compiled: Compiled) -> Ints:
    """Each neuron's lane, counted from its population's first.

    A spike into a convolution reaches every map at a few places. With the maps innermost, those
    synapses fill whole vectors. The compiled form does not say how many maps there are, so each
    possible number is tried.
    """
    size, neurons = population.size, np.arange(population.size)
    incoming = [p.weights for p in compiled.incoming(population.name)]
    sparse = [w for w in incoming if isinstance(w, SparseWeights) and len(w.values)]
    if not sparse or population.name == compiled.output:  # the output's spikes are not sorted
        return neurons
    widest = max(sparse, key=lambda weights: len(weights.values))
    sampled = widest.columns[:: max(1, len(widest.columns) // _SAMPLED_SOURCES)]
    spans = np.searchsorted(widest.columns, np.unique(sampled)[:, None] + [0, 1])
    entries = np.concatenate([np.arange(*span) for span in spans])
    rows, sources = widest.rows[entries], widest.columns[entries].astype(np.int64)

    def interleaved(numbers: Ints, maps: int) -> Ints:
        return numbers % (size // maps) * maps + numbers // (size // maps)

    def blocks(maps: int) -> int:
        return len(np.unique(sources * size + interleaved(rows, maps) // LANES))

    possible = (maps for maps in range(1, min(size, _MOST_MAPS) + 1) if size % maps == 0)
    return interleaved(neurons, min(possible, key=blocks))
