"""Weights and time constants that make up for the flaws which a chip's model shows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.engines.pytree import Network, on_device
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import in_numpy
from snnhw.tuning.chip_model.fit import Layers
from snnhw.tuning.chip_model.flaws import OF_NEURON
from snnhw.tuning.chip_model.layers import with_weights
from snnhw.tuning.chip_model.model import untrimmed
from snnhw.tuning.job import Job

_WEAKEST = 0.4  # a synapse that is weaker is not made up for, as its neuron's scale would coarsen
_LONGEST_TRIM = math.log(4)


def trims_for(job: Job, layers: Layers) -> list[Any]:
    """Of the time constants that the chip takes for each neuron, or that its target can trim.

    A neuron that never fires only adds up its input, whatever its time constant.
    """
    trims = untrimmed(job.start)
    for population, layer, rows in zip(in_numpy(job.start).populations, layers, trims, strict=True):
        neuron, values = population.neuron.with_values(population.parameters), layer.values
        for n, name in enumerate(neuron.times):
            can = job.given.target.trimmable_tau or (
                name in population.parameters
                and job.moves_weights
                and name not in job.settings.frozen
            )
            if getattr(neuron, name, True) is None:  # it follows the first
                rows[n] = rows[0]
            elif can and neuron.can_fire and OF_NEURON + name in values:
                low, high = np.log(
                    np.divide(
                        np.array(population.neuron.learnable(name, job.given.dt))[:, None] + 1e-30,
                        neuron.value_of(name),
                    )
                )
                wanted = np.clip(-values[OF_NEURON + name], -_LONGEST_TRIM, _LONGEST_TRIM)
                rows[n] = np.clip(wanted, np.minimum(low, 0), np.maximum(high, 0))
    return trims


def _factors(net: Network, layers: Layers) -> list[list[Any]]:
    """For each projection, what the chip makes of its weights."""
    found = []
    for population, layer in zip(net.populations, layers, strict=True):
        values, parts = layer.values, []
        for p, synapses in zip(population.incoming, layer.fitted.synapses, strict=True):
            gain, inhibition = (
                values[x][:, None] if p.connectivity == DENSE else values[x].mean()
                for x in ("gain", "inhibition")
            )
            factors = np.exp(gain + inhibition * (np.asarray(p.weights) < 0) + synapses)
            parts.append(np.maximum(factors, _WEAKEST * np.median(factors)))
        found.append(parts)
    return found


def compensated(net: Network, layers: Layers, before: Layers = ()) -> Network:
    """With weights that do on the chip what they did by design, or by the model `before`."""
    net, found = in_numpy(net), []
    now, then = _factors(net, layers), before and _factors(net, before)
    for n, (layer, population) in enumerate(zip(net.layers, net.populations, strict=True)):
        ratios = ((then[n][k] if then else 1) / x for k, x in enumerate(now[n]))
        pairs = zip(population.incoming, ratios, strict=True)
        found.append(with_weights(layer, [(p.weights * x).astype(net.dtype) for p, x in pairs]))
    return on_device(replace(net, layers=tuple(found)))
