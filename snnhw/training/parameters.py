"""What is natural for each kind of parameter: the size of a step, and the range that it keeps."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from snnhw.engines.pytree import Network, by_layer
from snnhw.engines.stepped.layout import grid_of
from snnhw.errors import InputError
from snnhw.graph.network import in_numpy
from snnhw.messages import listing
from snnhw.training.settings import PARAMETERS

_GENTLER = 0.1  # these move a whole neuron, where a weight moves one of its many inputs


def _size(weights: Any) -> float:
    return float(np.sqrt(np.mean(np.square(weights)))) if weights.size else 0.0


def natural_sizes(net: Network) -> Network:
    """For each array, the unit of `relative_steps`."""
    populations = in_numpy(net).populations

    def size(index: int, name: str, leaf: Any) -> float:
        population = populations[index]
        if name in ("weights", "recurrent"):
            largest = max(_size(p.weights) for p in population.incoming)
            return largest or 1.0
        if name == "delays":
            return _GENTLER * min(population.neuron.time_on(grid_of(net).dt), net.duration)
        per_neuron = name in population.parameters
        return _GENTLER * (population.neuron.natural_size(name, leaf) if per_neuron else 1.0)

    return by_layer(net, size)


def frozen_test(net: Network, frozen: Sequence[str]) -> Callable[[int, str], bool]:
    """Whether a layer's parameter is among `frozen`, which names kinds of parameter and layers."""
    layers = [population.name for population in net.populations]
    of_neurons = {name for x in net.populations for name in x.neuron.parameter_names()}
    if unknown := [x for x in frozen if x not in (*PARAMETERS, *of_neurons, *layers)]:
        raise InputError(
            f"frozen: {unknown[0]!r:.60} is no layer and no kind of parameter; give any of "
            f"{listing(layers)}, or of {', '.join(PARAMETERS)}"
        )
    if set(layers) <= set(frozen):
        raise InputError("frozen: names every layer, so nothing could be learned; leave one out")
    return lambda index, name: name in frozen or layers[index] in frozen


class Ranges:
    """Delays start at 0, and a neuron's own parameters stay where its step can follow them."""

    def __init__(self, net: Network) -> None:
        self._ranges: dict[tuple[int, str], tuple[float, float]] = {}
        for index, population in enumerate(net.populations):
            self._ranges[index, "delays"] = 0, math.inf
            for name, values in population.parameters.items():
                low, high = population.neuron.learnable(name, grid_of(net).dt)
                self._ranges[index, name] = min(low, values.min()), max(high, values.max())

    def clip(self, net: Network) -> Network:
        def within(index: int, name: str, leaf: Any) -> Any:
            limits = self._ranges.get((index, name))
            return leaf if limits is None else jnp.clip(leaf, *limits)

        return by_layer(net, within)
