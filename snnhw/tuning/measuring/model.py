"""What is known of one chip, and how surely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.graph.network import Layer, Network, Population

# The rows of a layer's values. All are factors on the design, but the offset, which is a voltage.
TAU, OFFSET, GAIN, SYNAPSES = range(4)
UNKNOWN = 0.3  # the spread of anything that has not been measured

Sources = tuple[tuple[str, int], ...]


def sources_of(population: Population) -> Sources:
    return tuple((p.source, p.shape[1]) for p in population.incoming)


@dataclass(frozen=True, eq=False)
class LayerModel:
    name: str
    neuron: str
    sources: Sources  # of each projection, with its size; their synapses' rows follow each other
    values: Floats  # rows × neurons
    spreads: Floats  # the standard error of each offset, and of each factor's logarithm
    dead: Array
    scatter: float = 0.0  # how far a voltage strays from the model in a trial
    noisy: bool = False  # whether equal trials differ, so that the scatter is taken for noise
    dropped: float = 0.0  # the share of its spikes that is lost

    @classmethod
    def unknown(cls, population: Population) -> "LayerModel":
        sources = sources_of(population)
        values = np.ones((SYNAPSES + sum(size for _, size in sources), population.size))
        values[OFFSET] = 0
        spreads, dead = np.full_like(values, UNKNOWN), np.zeros(population.size, bool)
        return cls(population.name, population.neuron.model, sources, values, spreads, dead)

    def rows(self, projection: int) -> slice:
        first = SYNAPSES + sum(size for _, size in self.sources[:projection])
        return slice(first, first + self.sources[projection][1])

    def factors(self, projection: int) -> Floats:
        """Neurons × sources: what the chip makes of a weight of 1."""
        return np.asarray((self.values[self.rows(projection)] * self.values[GAIN]).T)

    def loosened(self, spread: float) -> "LayerModel":
        """Widen the spreads, as if each neuron's values had since wandered by `spread`."""
        spreads = self.spreads.copy()
        spreads[:SYNAPSES] = np.minimum(np.hypot(spreads[:SYNAPSES], spread), UNKNOWN)
        return replace(self, spreads=spreads)


Factors = Sequence[Sequence[Floats]]
"""For each layer, a matrix for each of its projections."""


def delivered(layers: Sequence[LayerModel]) -> Factors:
    """The synapses' factors, with zeros behind dead neurons."""
    alive = {layer.name: ~layer.dead for layer in layers}
    return [
        [
            (layer.factors(n) * alive.get(source, True)).astype(np.float32, order="C")
            for n, (source, _) in enumerate(layer.sources)
        ]
        for layer in layers
    ]


def with_weights(layer: Layer, weights: Sequence[Any]) -> Layer:
    """The layer with other `weights`, given in the order of its population's projections."""
    left = list(weights)
    short = {
        key: left.pop(0) for key in ("weights", "recurrent") if getattr(layer, key) is not None
    }
    others = (replace(p, weights=x) for p, x in zip(layer.projections, left, strict=True))
    return replace(layer, projections=tuple(others), **short)


def scaled(net: Network, factors: Factors) -> Network:
    layers = []
    for layer, population, matrices in zip(net.layers, net.populations, factors, strict=True):
        pairs = zip(population.incoming, matrices, strict=True)
        weights = [p.weights * np.asarray(factor, net.dtype) for p, factor in pairs]
        layers.append(with_weights(layer, weights))
    return replace(net, layers=tuple(layers))


def trimmed(net: Network, trims: Sequence[Floats | None]) -> Network:
    """The network with each neuron's time constants multiplied by its trim."""

    def trim(layer: Layer, population: Population, factor: Floats | None) -> Layer:
        if factor is None:
            return layer
        neuron = population.neuron.with_values(population.parameters)
        times = {
            key: neuron.value_of(key)
            for key in neuron.times
            if getattr(neuron, key, True) is not None
        }
        kept = {key: (x * factor).astype(net.dtype) for key, x in times.items()}
        return replace(layer, parameters={**population.parameters, **kept})

    return replace(net, layers=tuple(map(trim, net.layers, net.populations, trims)))
