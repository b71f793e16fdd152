"""The kernel as a JAX function, with its own backward pass."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.engines.pytree import Network

Outputs = tuple[Array, tuple[Array, ...], Array]


def _start(net: Network, times: Any, channels: Any, budget: int) -> tuple[Any, Any]:
    from snnhw.engines.exact.kernel.theta import KernelPass  # Numba loads only where it is used

    times, channels = np.asarray(times), np.asarray(channels)
    # `simulate` reports bad events; under jit that can come after this call, which must be safe.
    real = (times >= 0) & (times < np.inf) & (channels >= 0)
    real &= channels < net.layers[0].weights.shape[1]
    offsets = np.append(0, np.cumsum(real.sum(axis=1)))
    return KernelPass(net, offsets, times[real], channels[real], budget), real


def _on_host(function: Any, shapes: Any, *arguments: Any) -> Any:
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return jax.tree.map(jnp.asarray, function(*arguments))
    return jax.pure_callback(function, shapes, *arguments, vmap_method="sequential")


@partial(jax.custom_vjp, nondiff_argnums=(3, 4))
def simulate_batch(
    net: Network, times: Array, channels: Array, n_spikes: int, budget: int
) -> Outputs:
    """Output times, each layer's ordinary spikes, and the most spikes that one neuron fired."""

    def forward(net: Network, times: Array, channels: Array) -> Any:
        output, spikes, most = _start(net, times, channels, budget)[0].forward(n_spikes, True)
        return output, spikes, np.int32(most)

    def shape(neurons: int, count: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((len(times), neurons, count), net.layers[0].weights.dtype)

    sizes = [len(layer.weights) for layer in net.layers]
    spikes = tuple(shape(size, budget) for size in sizes)
    shapes = shape(sizes[-1], n_spikes), spikes, jax.ShapeDtypeStruct((), np.int32)
    outputs: Outputs = _on_host(forward, shapes, net, times, channels)
    return outputs


def _forward(net: Network, times: Array, channels: Array, n_spikes: int, budget: int) -> Any:
    return simulate_batch(net, times, channels, n_spikes, budget), (net, times, channels)


def _backward(n_spikes: int, budget: int, saved: Any, cotangents: Outputs) -> Any:
    def backward(net: Network, times: Array, channels: Array, output: Any, spikes: Any) -> Any:
        batch, real = _start(net, times, channels, budget)
        gradients, event_cotangent = batch.backward(output, [np.asarray(s) for s in spikes], True)
        time_cotangent = np.zeros(real.shape, times.dtype)
        time_cotangent[real] = event_cotangent
        return gradients, time_cotangent

    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), saved[:2])
    return *_on_host(backward, shapes, *saved, *cotangents[:2]), None


simulate_batch.defvjp(_forward, _backward)
