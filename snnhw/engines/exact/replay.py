"""Gradients for a trial that ran elsewhere: values from the chip, derivatives from the model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.engines.exact.events import Activity, Arrivals, Feed, fan_out, initial_state
from snnhw.engines.exact.loop import split_steps, sum_chunks
from snnhw.engines.pytree import Network
from snnhw.engines.result import Result
from snnhw.engines.simulate import result_of
from snnhw.graph.network import INPUT, Population
from snnhw.neurons.flow import choose
from snnhw.neurons.registry import flow_of

EndState = tuple[Any, Any]  # voltage, and current or None


@partial(jax.jit, static_argnames="n_spikes")
def replay(
    net: Network,
    times: Array,
    channels: Array,
    measured: Sequence[Array],
    *,
    end_state: Sequence[EndState | None] | None = None,
    tau_factors: Sequence[Array | None] | None = None,
    dt: Array | float | None = None,
    n_spikes: int = 1,
) -> tuple[Result, Array]:
    """A batch's `Result` that holds the `measured` spike times and differentiates like the model,
    and the most spikes that smooth pseudodynamics add to a neuron.

    Each sequence has one entry a layer. `measured` is samples × neurons × spikes, rising and padded
    with `inf`. Pseudodynamics start from `end_state`, or else from the model's estimate.
    `tau_factors` scale each neuron's τ. `dt` is the step, if all times and delays lie on a grid.
    """
    absent = [None] * len(net.layers)
    factors = tau_factors or absent
    sent, layers = {INPUT: Arrivals(times, channels)}, []
    for population, spikes, end, factor in zip(
        net.populations, measured, end_state or absent, factors, strict=True
    ):
        flow, feed = flow_of(population.neuron), Feed.of(net, population, sent)
        activity = _replay_layer(net, population, feed, stop_gradient(spikes), factor, dt)
        voltage, current = end or (None, None)
        if voltage is not None:
            current = flow.read(activity.end)[1] if current is None else current
            seen = flow.start(voltage, voltage if current is None else current)
            activity = activity._replace(end=flow.graft(activity.end, seen))
        layers.append(activity)
        sent[population.name] = Arrivals.of(activity.spikes)
    return result_of(net, layers, n_spikes, factors[-1])


def _replay_layer(
    net: Network, population: Population, feed: Feed, measured: Array, factor: Array | None, dt: Any
) -> Activity:
    """Step through the inputs and the layer's own spikes; at one instant the inputs come first."""
    flow, dtype = flow_of(population.neuron), measured.dtype
    samples, neurons, slots = measured.shape
    width = feed.weights.shape[1]
    events = feed.arrivals.joined(Arrivals.of(measured, first_channel=width))
    chunks, length = split_steps(events.times.shape[1] + 1)
    queue = events.on_grid(dt, net.duration).queue(chunks * length, net.duration, width + neurons)

    def chunk(inputs: Any, carry: Any, index: Array) -> tuple[Any, Array]:
        rows, factor, times, channels, _ = inputs

        def step(carry: Any, event: Any) -> tuple[Any, Any]:
            (state, now, count, tie), (time, channel, row) = carry, event
            fired = channel - width == jnp.arange(neurons, dtype=jnp.int32)[None]
            state = flow.drift(state, (time - now) / factor)
            lead = flow.lead(state) * factor
            # Zero in value: the spike's time moves as the model's would.
            shift = jnp.where(fired, stop_gradient(lead) - lead, 0).sum(axis=1, keepdims=True)
            state = flow.drift(state, shift / factor)
            earlier, lag = (jnp.where(time == now, x, 0) for x in tie)
            lag += earlier * (time + shift - now)
            state = flow.kick(choose(fired, flow.reset(state), state), flow.tied(row, lag / factor))
            slot = jnp.where(fired, count, slots).min(axis=1)
            count += fired.astype("int32")
            return (state, time + shift, count, (earlier + row, lag)), (slot, shift[:, 0])

        channel = channels[index]
        carry, (slot, shift) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False),
            carry,
            (times[index], channel[..., None], rows[channel]),
        )
        place = (jnp.arange(samples)[None], channel - width, slot)
        return carry, jnp.zeros((samples, neurons, slots + 1), dtype).at[place].add(shift)

    loop = jnp.zeros((neurons, neurons), dtype) if feed.recurrent is None else feed.recurrent
    inputs = (
        fan_out(feed.weights, loop),
        jnp.ones((1, 1), dtype) if factor is None else factor[None],
        queue.times.T.reshape(chunks, length, samples, 1),
        queue.channels.T.reshape(chunks, length, samples),
        events.most(),
    )
    zero = jnp.zeros((samples, neurons), jnp.int32)
    tie = (zero.astype(dtype),) * 2  # the weights that came at this instant, and their lag
    start = (initial_state(flow, population, samples), jnp.zeros((samples, 1), dtype), zero, tie)
    (end, _, count, _), shifts = sum_chunks(
        chunk, lambda inputs, _, index: index * length <= inputs[4], chunks, inputs, start
    )
    return Activity(measured + shifts[..., :slots], count, end)
