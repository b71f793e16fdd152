"""A layer without recurrence: one step for each input, however often its neurons fire."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines.exact.events import Activity, Arrivals, fan_out
from snnhw.engines.exact.loop import split_steps, sum_chunks
from snnhw.neurons.flow import Flow, State, choose


def run_feedforward(
    flow: Flow[Any], state: State, weights: Array, arrivals: Arrivals, duration: float, budget: int
) -> Activity:
    """The loop only counts spikes and notes the state before each; their times follow after it."""
    samples, neurons = state[0].shape
    chunks, length = split_steps(arrivals.times.shape[1] + 1)  # the last step ends the trial
    queue = arrivals.queue(chunks * length, duration, weights.shape[1])

    def chunk(inputs: Any, carry: Any, index: Array) -> tuple[Any, Any]:
        rows, times, channels, _ = inputs

        def step(carry: Any, event: Any) -> tuple[Any, Any]:
            (state, now, count), (time, row) = carry, event
            state, fired = flow.advance(state, time - now, budget + 1)
            return (flow.kick(state, row), time, count + fired), carry

        # Recomputing a step is cheaper than storing its many intermediate arrays.
        after, history = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), carry, (times[index], rows[channels[index]])
        )
        slots = jnp.arange(budget, dtype=jnp.int32)[:, None, None]
        counts = history[2]
        before = (counts[None, 1:] <= slots[:, None]).sum(axis=1, dtype=jnp.int32)
        here = (counts[0][None] <= slots) & (slots < after[2][None])
        return after, jax.tree.map(
            lambda x: jnp.where(here, jnp.take_along_axis(x, before, axis=0, mode="clip"), 0),
            history,
        )

    inputs = (
        fan_out(weights),
        queue.times.T.reshape(chunks, length, samples, 1),
        queue.channels.T.reshape(chunks, length, samples),
        arrivals.most(),
    )
    start = (state, jnp.zeros((samples, 1), weights.dtype), jnp.zeros((samples, neurons), "int32"))
    (end, _, count), (origins, since, earlier) = sum_chunks(
        chunk, lambda inputs, _, index: index * length <= inputs[3], chunks, inputs, start
    )
    slots = jnp.arange(budget, dtype=jnp.int32)[:, None, None]
    used = slots < count[None]
    origins = choose(used, origins, tuple(x[None] for x in flow.reset(state)))
    times = since + flow.spike_time(origins, jnp.where(used, slots - earlier, 0))
    times = jnp.where(times > duration, duration, times)  # by rounding only
    return Activity(jnp.moveaxis(jnp.where(used, times, jnp.inf), 0, -1), count, end)
