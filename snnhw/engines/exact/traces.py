"""Voltages and currents at chosen times."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines.exact.events import Arrivals, Feed, fan_out, initial_state
from snnhw.engines.pytree import Network
from snnhw.errors import InputError
from snnhw.graph.network import INPUT
from snnhw.graph.traces import Trace
from snnhw.neurons.registry import flow_of


def exact_traces(
    net: Network, arrivals: Arrivals, spikes: Sequence[Array], at: Array
) -> tuple[Trace, ...]:
    """Of a batch whose spikes are known."""
    shapes = [(len(arrivals.times), len(layer.v_init)) for layer in net.layers]
    if [x.shape[:-1] for x in spikes] != shapes:
        raise InputError("spikes must be the Result.spikes of this network and this input")
    sent = {INPUT: arrivals}
    for population, fired in zip(net.populations, spikes, strict=True):
        sent[population.name] = Arrivals.of(fired)
    return tuple(_trace(net, index, sent, fired, at) for index, fired in enumerate(spikes))


@partial(jax.jit, static_argnums=1)
def _trace(net: Network, index: int, sent: dict[str, Arrivals], spikes: Array, at: Array) -> Trace:
    """One layer's trace. As its spikes are known, recurrent ones count as more inputs."""
    population = net.populations[index]
    flow = flow_of(population.neuron)
    arrivals, weights, recurrent = Feed.of(net, population, sent)
    rows = fan_out(weights) if recurrent is None else fan_out(weights, recurrent)
    if recurrent is not None:
        arrivals = arrivals.joined(Arrivals.of(spikes, first_channel=weights.shape[1]))
    samples, events = arrivals.times.shape
    queue = arrivals.queue(events + 1, net.duration, len(rows) - 1)

    def step(carry: Any, event: Any) -> tuple[Any, Any]:
        (state, now), (time, channel) = carry, event
        state, _ = flow.advance(state, time - now, net.budget + 1)
        return (flow.kick(state, rows[channel]), time), carry

    start = (initial_state(flow, population, samples), jnp.zeros((samples, 1), at.dtype))
    _, history = jax.lax.scan(step, start, (queue.times.T[..., None], queue.channels.T))
    passed = jax.vmap(lambda row: jnp.searchsorted(row[:-1], at, side="right"))(queue.times)
    state, since = jax.tree.map(lambda x: x[passed, jnp.arange(samples)[:, None]], history)
    state, _ = flow.advance(state, at[None, :, None] - since, net.budget + 1)
    voltage, current = flow.read(state)
    return Trace(voltage, current, times=at, name=population.name)
