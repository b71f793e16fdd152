"""Pseudospikes: where the spikes that a trial lacks would come after its end."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from snnhw.simulation.events import Activity, Arrivals
from snnhw.simulation.feedforward import run_feedforward
from snnhw.simulation.network import Network


def output_times(
    net: Network, layers: Sequence[Activity], n_spikes: int, tau_factors: Array | None = None
) -> tuple[Array, Array]:
    """Each output's first `n_spikes` times, and the most that any fired after the trial."""
    spikes, count, _ = layers[-1]
    most = jnp.int32(0)
    slots = jnp.arange(n_spikes, dtype=jnp.int32)[None, None]
    missing = slots - count[..., None]  # 0 for the first pseudospike
    kind = net.pseudo.kind if net.neuron.pseudo_kinds else "off"
    if kind == "rate":
        wait, period = _rate(net, layers)
        later = wait[..., None] + period[..., None] * missing.astype(wait.dtype)
        if tau_factors is not None:
            later *= tau_factors[None, :, None]
    elif kind == "smooth":
        later, most = _smooth(net, layers, missing)
    else:
        later = jnp.full(missing.shape, jnp.inf, spikes.dtype)
    extra = ((0, 0), (0, 0), (0, max(0, n_spikes - spikes.shape[2])))
    ordinary = jnp.pad(spikes[..., :n_spikes], extra)
    return jnp.where(missing < 0, ordinary, net.duration + later), most


def _rate(net: Network, layers: Sequence[Activity]) -> tuple[Array, Array]:
    """The first type: a neuron passes on the fraction of its period that it has behind it."""
    rates = None
    for layer, (_, _, end) in zip(net.layers, layers, strict=True):
        drive = jnp.zeros_like(end[0]) if rates is None else rates @ layer.weights.T
        if layer.recurrent is not None:
            wait, period = net.neuron.pseudo(end, None)
            drive += (1 - wait / period) @ layer.recurrent.T
        wait, period = net.neuron.pseudo(end, drive)
        rates = 1 - wait / period
    return wait, period


def _smooth(net: Network, layers: Sequence[Activity], missing: Array) -> tuple[Array, Array]:
    """The second type: each layer runs τ/d longer than the last, then fires one pseudospike.

    Times here count from the trial's end.
    """
    neuron, d = net.neuron, float(net.pseudo.d)
    stage, most = neuron.tau / d, jnp.int32(0)
    state, count = layers[0].end, jnp.zeros_like(layers[0].fired)
    spikes = jnp.zeros((*count.shape, 0), state[0].dtype)
    for depth, (layer, trial) in enumerate(zip(net.layers, layers, strict=True)):
        if depth:
            spikes, count, state = run_feedforward(
                neuron, trial.end, layer.weights, Arrivals.of(spikes), depth * stage, net.budget
            )
            most = jnp.maximum(most, count.max(initial=0))
        active = stage * (depth + 1 - neuron.phase(state) ** d)
        spikes = jnp.concatenate([spikes, active[..., None]], axis=2)
    beyond = missing - count[..., None]
    slot = jnp.where(beyond < 0, jnp.maximum(missing, 0), spikes.shape[2] - 1)
    inactive = stage * len(layers)
    return jnp.where(beyond > 0, inactive, jnp.take_along_axis(spikes, slot, axis=2)), most
