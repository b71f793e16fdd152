"""Pseudospikes of the second type: spike times and their gradients are continuous in a weight."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import finish, new_figure

import snnhw
from snnhw import QIF, Layer, Network, Pseudo

DURATION = 8.0


def spike_times(w: Any) -> Any:
    """The first two spikes of both hidden neurons and of the output."""
    hidden = Layer(jnp.array([[w, 0.0], [w, -2.0]]), jnp.zeros(2))
    output = Layer(jnp.array([[3.0, -1.0]]), jnp.zeros(1))
    nets = [
        Network(layers, QIF(), DURATION, Pseudo("smooth", d=2.0), max_spikes=2)
        for layers in [(hidden,), (hidden, output)]
    ]
    return jnp.concatenate([snnhw.simulate(net, [1.0, 0.0], [0, 1], 2).times for net in nets])


def with_slopes(w: Any) -> Any:
    times, pull_back = jax.vjp(spike_times, w)
    return times, jax.vmap(pull_back)(jnp.eye(6).reshape(6, 3, 2))[0].reshape(3, 2)


weights = np.linspace(2, 6, 8001)
times, slopes = map(np.asarray, jax.jit(jax.vmap(with_slopes))(weights))
transitions = [weights[(times[:, neuron, 0] < DURATION).argmax()].round(4) for neuron in range(2)]

figure, axes = new_figure(2, 3)
for neuron, name in enumerate(["hidden neuron 1", "hidden neuron 2", "output neuron"]):
    for axis, curves in zip(axes[:, neuron], (times, slopes), strict=True):
        axis.plot(weights, curves[:, neuron])
        for weight in transitions:
            axis.axvline(weight, color="grey", linestyle=":")
    axes[0, neuron].set_title(name)
    axes[1, neuron].set(xlabel="w", yscale="symlog")
axes[0, 0].set_ylabel("spike time")
axes[0, 0].legend(["first spike", "second spike"])
axes[1, 0].set_ylabel("derivative by w")
finish(figure, "second-type", {"weights at which the hidden neurons first fire": transitions})
