"""Fig. 1: a QIF's spike leaves through the trial's end; a LIF's vanishes in the middle of it."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from common import finish, new_figure, one_neuron

import snnhw
from snnhw import LIF, QIF

POINTS = 400


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, 0, 0))
def first_spike(neuron: QIF | LIF, weights: Any, times: Any) -> Any:
    # The trial is long, to stand in for the paper's spike "at infinity".
    net = replace(one_neuron(neuron, weights, 30.0), max_spikes=2)
    return snnhw.simulate(net, times, [0, 1]).spikes[0][0, 0]


def sweep(neuron: QIF | LIF, excitation: Any, inhibition: float = 0.0, when: Any = 0.0) -> Any:
    def pairs(first: Any, second: Any) -> Any:
        return np.stack([np.broadcast_to(x, POINTS) for x in (first, second)], axis=1)

    return np.asarray(first_spike(neuron, pairs(excitation, inhibition), pairs(0.5, when)))


def minimal_weight(neuron: QIF | LIF) -> float:
    low, high = 0.0, 8.0
    for _ in range(3):
        weights = np.linspace(low, high, POINTS)
        first = np.isfinite(sweep(neuron, weights)).argmax()
        low, high = weights[first - 1], weights[first]
    return float(high)


figure, axes = new_figure(2, 2)
results = {}
for (left, right), (neuron, duration, factor) in zip(
    axes, [(QIF(), 4.0, 1.5), (LIF(), 3.0, 1.4)], strict=True
):
    name, least = neuron.model.upper(), minimal_weight(neuron)
    results[f"{name} minimal weight"] = round(least, 4)
    weights, when = np.linspace(least, 1.5 * least, POINTS), np.linspace(0.5, 2, POINTS)
    left.plot(weights, sweep(neuron, weights))
    left.axvline(least, color="grey", linestyle=":")
    left.set(xlabel="weight", ylabel="spike time", xlim=(0.9 * least, None), title=name)
    right.plot(when, sweep(neuron, factor * least, -least, when), ".", markersize=2)
    right.set(xlabel="time of an inhibitory input", xlim=(0.5, 2), title=name)
    for axis in (left, right):
        axis.set_ylim(0, duration)
finish(figure, "fig1", results)
