"""How far a layer's model is from what the chip's neurons did, given the spikes that reached them.

A neuron gives two residuals in a trial, each a voltage or, if it is quadratic, an angle. At its
first spike it was at its threshold. At the end it was in the measured state or, where that cannot
be read, it was short of a spike that it did not fire.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines.stepped.in_jax import JAX
from snnhw.graph.neuron import Neuron
from snnhw.neurons.float_step import FloatStep
from snnhw.neurons.registry import FLOAT_STEPS

_LEAST_RISE = 0.02  # of a voltage in the step in which it fires


class Trials(NamedTuple):
    """Each is samples × neurons."""

    v_init: Any
    i_init: Any
    fired: Any  # with the steps as a middle axis
    voltage: Any  # at the end, or None


class Response(NamedTuple):
    """Each is 2 × samples × neurons. All are zero where a trial gives no such residual."""

    residual: Any
    rounding: Any  # the variance that whole steps cause
    tau_slope: Any  # the derivative by its logarithm
    offset_slope: Any
    noise_variance: Any  # that a noise of 1 causes
    input_slope: Any  # with the steps as a third axis


def _distances(
    model: FloatStep, trials: Trials, first: Array, tau: Array, offset: Array, *fed: Array
) -> Any:
    """The margins in the middle of the `first` spike's step and at the end, and that step's rise.

    The chip's spikes reset the model, and nothing holds it at its threshold.
    """
    slowed, c, zero = model.slowed(tau), model.mismatched(JAX, tau), jnp.zeros_like(tau)

    def step(carry: Any, now: Any) -> Any:
        (before, count, *found), (total, jolt, fired, is_first) = carry, now
        charged = model.step(JAX, model.jolted(before, c, jolt), c, total)
        spikes, _, rise, _ = model.crossing(JAX, before, charged, c)
        margin = model.progress(JAX, charged, c, slowed.read(JAX, charged), count + spikes)
        found = [jnp.where(is_first, *pair) for pair in zip((margin, rise), found, strict=True)]
        held = model.held(JAX, before, charged, (spikes > 0) & ~fired)
        after = model.fire(JAX, held, c, fired.astype(zero.dtype))
        return ({name: after[name] for name in before}, count + spikes, *found), margin

    start = jax.tree.map(zero.__add__, slowed.start(JAX, trials.v_init + offset, trials.i_init))
    steps = *fed, trials.fired.swapaxes(0, 1), first
    (end, count, margin, rise), margins = jax.lax.scan(step, (start, zero, zero, zero), steps)
    at_end = margins.max(axis=0)
    if trials.voltage is not None:
        spikes = trials.fired.sum(1, dtype=zero.dtype)
        measured = model.progress(JAX, end, c, trials.voltage, spikes)
        at_end = model.progress(JAX, end, c, slowed.read(JAX, end), count) - measured
    return margin - rise / 2, at_end, jnp.hypot(rise, _LEAST_RISE)


@partial(jax.jit, static_argnums=(0, 1))
def respond(
    neuron: Neuron,
    dt: float,
    parameters: Mapping[str, Array],
    trials: Trials,
    tau: Array,
    offset: Array,
    totals: Array,
) -> Response:
    """`totals` is each step's summed input. All but `trials` has a copy for each sample."""
    model = FLOAT_STEPS[neuron.model](neuron.with_values(parameters, traced=True), dt)
    fired = trials.fired.swapaxes(0, 1)
    spiked, steps = fired.any(axis=0), jnp.arange(len(fired))[:, None, None]
    first = steps == fired.argmax(axis=0)[None]

    def residuals(slower: Array, offset: Array, totals: Array, jolts: Array) -> Any:
        point = tau * jnp.exp(slower), offset, totals, jolts
        at_spike, at_end, step = _distances(model, trials, first, *point)
        # It counts in steps, or a neuron that lingered at its threshold would fit any spike.
        at_spike *= jax.lax.stop_gradient(step) / step
        if trials.voltage is None:
            at_end = jnp.where(~spiked & (at_end > 0) & neuron.can_fire, at_end, 0)
        return jnp.stack([jnp.where(spiked, at_spike, 0), at_end]), step

    # No neuron depends on another here, so one backward pass gives each its own derivatives.
    totals = totals.swapaxes(0, 1)
    point = jnp.zeros_like(tau), offset, totals, jnp.zeros_like(totals)
    residual, back, step = jax.vjp(residuals, *point, has_aux=True)
    each = jnp.eye(2, dtype=tau.dtype)[:, :, None, None] * jnp.ones_like(residual)[None]
    tau_slope, offset_slope, input_slope, jolt_slope = jax.vmap(back)(each)
    rounding = jnp.stack([jnp.where(spiked, step**2 / 12, 0), 0 * tau])
    noise_variance = jnp.mean(jolt_slope**2, axis=1)
    input_slope = input_slope.swapaxes(1, 2)
    return Response(residual, rounding, tau_slope, offset_slope, noise_variance, input_slope)
