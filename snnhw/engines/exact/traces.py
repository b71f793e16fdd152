"""Voltages and currents at chosen times."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines import checks
from snnhw.engines.exact.events import Arrivals, Feed, fan_out, initial_state
from snnhw.engines.pytree import Network
from snnhw.engines.simulate import simulate
from snnhw.errors import InputError
from snnhw.graph.network import INPUT
from snnhw.neurons.registry import flow_of
from snnhw.reprs import shapes


class Trace(eqx.Module):
    """One layer, as sample times × neurons; a batch adds a leading axis."""

    voltage: Array
    current: Array | None  # None for theta neurons

    def __repr__(self) -> str:
        return f"Trace({shapes(**vars(self))})"


def traces(
    net: Network, times: Any, channels: Any, at: Any, *, spikes: Sequence[Any] | None = None
) -> tuple[Trace, ...]:
    """Compute each layer's exact voltage and current at times of your choice.

    Args:
        net: The network.
        times: The times of the input spikes, as for `simulate`.
        channels: The input channel of each.
        at: A list of times within the trial, in any order. At the instant of an input, the state
            is the one just after it.
        spikes: The `spikes` that `simulate` gave for the same input, which saves running it again.

    Returns:
        For each layer, its `voltage` and `current`, as `at` × neurons; a batch adds a first axis.
            The current of theta neurons is `None`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2), i_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.QIF(), duration=4.0)
        >>> (trace,) = snnhw.traces(net, times=[0.5], channels=[0], at=[0.0, 0.5, 1.0])
        >>> [round(current, 1) for current in trace.current[:, 0].tolist()]
        [0.0, 6.0, 2.2]
    """
    net = checks.checked_network(net)
    arrivals, batched = checks.checked_input(net, times, channels)
    at = jnp.asarray(checks.as_array("at", at), arrivals.times.dtype)
    if at.ndim != 1:
        raise InputError(f"at has the shape {at.shape}; it must be a list of times")
    outside = ~((at >= 0) & (at <= net.duration)).all()
    at = checks.guarded(at, {f"at must lie in the trial, [0, {net.duration:g}]": outside})
    if spikes is None:
        spikes = simulate(net, *arrivals).spikes
    else:
        at = checks.guarded(at, checks.input_faults(net, arrivals))
        spikes = [jnp.asarray(x if batched else x[None], at.dtype) for x in spikes]
    shapes = [(len(arrivals.times), len(layer.v_init)) for layer in net.layers]
    if [x.shape[:-1] for x in spikes] != shapes:
        raise InputError("spikes must be the Result.spikes of this network and this input")
    sent = {INPUT: arrivals}
    for population, fired in zip(net.populations, spikes, strict=True):
        sent[population.name] = Arrivals.of(fired)
    layers = tuple(_trace(net, index, sent, fired, at) for index, fired in enumerate(spikes))
    return layers if batched else jax.tree.map(lambda x: x[0], layers)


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
    return Trace(*flow.read(state))
