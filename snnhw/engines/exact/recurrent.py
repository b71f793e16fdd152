"""A recurrent layer: one step for each input and each spike, in the order of time."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines.exact.events import Activity, Arrivals, fan_out
from snnhw.engines.exact.loop import split_steps, sum_chunks
from snnhw.neurons.flow import Flow, State, choose, with_value


def run_recurrent(
    flow: Flow[Any],
    state: State,
    weights: Array,
    recurrent: Array,
    arrivals: Arrivals,
    duration: float,
    budget: int,
) -> Activity:
    samples, neurons = state[0].shape
    events, width = arrivals.times.shape[1], weights.shape[1]
    chunks, length = split_steps(events + neurons * budget + 1)

    def chunk(inputs: Any, carry: Any, _: Array) -> tuple[Any, Array]:
        rows, queue, _ = inputs
        sample = jnp.arange(samples)

        def step(carry: Any, _: None) -> tuple[Any, Any]:
            state, now, count, taken = carry
            time, channel = (x[sample, jnp.minimum(taken, events)] for x in queue)
            waits = flow.wait(state)
            who = jnp.argmin(waits, axis=1).astype(jnp.int32)
            wait = waits[sample, who]
            fires = wait < time - now
            dt = jnp.where(fires, wait, time - now)
            now = jnp.where(fires, now + dt, time)
            now = with_value(now, jnp.minimum(now, time))
            state = flow.drift(state, dt[:, None])
            fired = fires[:, None] & (who[:, None] == jnp.arange(neurons, dtype=jnp.int32)[None])
            state = choose(fired, flow.reset(state), state)
            state = flow.kick(state, rows[jnp.where(fires, width + who, channel)])
            slot = jnp.where(fires, count[sample, who], budget)
            carry = (state, now, count + fired.astype("int32"), jnp.where(fires, taken, taken + 1))
            return carry, (who, slot, now)

        carry, (who, slot, now) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), carry, length=length
        )
        spikes = jnp.zeros((samples, neurons, budget), now.dtype)
        return carry, spikes.at[sample[None], who, slot].add(now, mode="drop")

    def needed(inputs: Any, carry: Any, _: Array) -> Array:
        unfinished: Array = (carry[3] <= inputs[2]).any() & (carry[2] <= budget).all()
        return unfinished

    inputs = (
        fan_out(weights, recurrent),
        arrivals.queue(events + 1, duration, width + neurons),
        (arrivals.times < jnp.inf).sum(axis=1, dtype=jnp.int32),
    )
    zero = jnp.zeros((samples, neurons), jnp.int32)
    start = (state, jnp.zeros(samples, weights.dtype), zero, zero[:, 0])
    (end, _, count, _), spikes = sum_chunks(chunk, needed, chunks, inputs, start)
    used = jnp.arange(budget, dtype=jnp.int32)[None, None] < count[..., None]
    return Activity(jnp.where(used, spikes, jnp.inf), count, end)
