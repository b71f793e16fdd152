"""Pseudospikes: where the spikes that a trial lacks would come after its end."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from snnhw.engines.exact.events import Activity, Arrivals, dense_weights
from snnhw.engines.exact.feedforward import run_feedforward
from snnhw.engines.pytree import Network
from snnhw.neurons.registry import flow_of


def output_times(
    net: Network, layers: Sequence[Activity], n_spikes: int, tau_factors: Array | None = None
) -> tuple[Array, Array]:
    """Each output's first `n_spikes` times, and the most that any fired after the trial."""
    spikes, count, _ = layers[-1]
    most = jnp.int32(0)
    slots = jnp.arange(n_spikes, dtype=jnp.int32)[None, None]
    missing = slots - count[..., None]  # 0 for the first pseudospike
    kind = net.pseudo.kind if net.populations[-1].neuron.pseudo_kinds else "off"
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
    rates: dict[str, Array] = {}
    for population, (_, _, end) in zip(net.populations, layers, strict=True):
        if "rate" not in population.neuron.pseudo_kinds:
            continue
        flow, drive = flow_of(population.neuron), jnp.zeros_like(end[0])
        if any(p.source == population.name for p in population.incoming):
            wait, period = flow.pseudo(end, None)
            rates[population.name] = 1 - wait / period
        for projection in (p for p in population.incoming if p.source in rates):
            drive += rates[projection.source] @ dense_weights(projection).T
        wait, period = flow.pseudo(end, drive)
        rates[population.name] = 1 - wait / period
    return wait, period


def _smooth(net: Network, layers: Sequence[Activity], missing: Array) -> tuple[Array, Array]:
    """The second type: each layer runs τ/d longer than the last, then fires one pseudospike.

    Times here count from the trial's end.
    """
    flow, d = flow_of(net.neuron), float(net.pseudo.d)
    stage, most = net.neuron.time_scale / d, jnp.int32(0)
    state, count = layers[0].end, jnp.zeros_like(layers[0].fired)
    spikes = jnp.zeros((*count.shape, 0), state[0].dtype)
    for depth, (layer, trial) in enumerate(zip(net.layers, layers, strict=True)):
        if depth:
            spikes, count, state = run_feedforward(
                flow, trial.end, layer.weights, Arrivals.of(spikes), depth * stage, net.budget
            )
            most = jnp.maximum(most, count.max(initial=0))
        active = stage * (depth + 1 - flow.phase(state) ** d)
        spikes = jnp.concatenate([spikes, active[..., None]], axis=2)
    beyond = missing - count[..., None]
    slot = jnp.where(beyond < 0, jnp.maximum(missing, 0), spikes.shape[2] - 1)
    inactive = stage * len(layers)
    return jnp.where(beyond > 0, inactive, jnp.take_along_axis(spikes, slot, axis=2)), most
