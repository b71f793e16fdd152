"""How far a layer's model is from what the chip's neurons did, given the spikes that reached them.

A neuron gives two residuals in a trial, each a voltage or, if it is quadratic, an angle. At its
first spike it was at its threshold. At the end it was in the measured state or, where that cannot
be read, it was short of a spike that it did not fire.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines.grid.layout import grid_flow
from snnhw.graph.network import Population
from snnhw.graph.neuron import Neuron
from snnhw.neurons.registry import flow_of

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
    by_tau: Any  # of its logarithm
    by_offset: Any
    by_noise: Any  # the variance that a noise of 1 causes
    by_input: Any  # with the steps as a third axis


def _leaky(own: Population, dt: float, trials: Trials, tau: Array, offset: Array, fed: Any) -> Any:
    start = trials.v_init + offset, trials.i_init
    design: Any = grid_flow(own, dt).rule(*start)
    rule: Any = grid_flow(own, dt, tau).rule(*start)
    # As on the emulated chips, a slower membrane's slower charging shows as a higher threshold.
    threshold = tau

    def step(state: Any, now: Any) -> Any:
        (before, flowing, peak, low, high), (total, jolt, fired, first) = state, now
        current = flowing + total
        risen = rule.voltage_kept * before + jolt
        risen += design.charge * current + design.drift
        crossing = jnp.where(first, before, low), jnp.where(first, risen, high)
        after = jnp.where(fired, 0, risen), rule.current_kept * current
        return (*after, jnp.maximum(peak, risen), *crossing), None

    zero = jnp.zeros_like(tau)
    state = *start, zero, zero, zero
    (voltage, _, peak, low, high), _ = jax.lax.scan(step, state, fed)
    at_end = peak - threshold if trials.voltage is None else voltage - trials.voltage
    return (low + high) / 2 - threshold, at_end, jnp.hypot(high - low, _LEAST_RISE)


def _quadratic(
    own: Population, dt: float, trials: Trials, tau: Array, offset: Array, fed: Any
) -> Any:
    stepped = grid_flow(own, dt, tau)
    rule: Any = stepped.rule(trials.v_init + offset, trials.i_init)
    per_volt = 1.0 if own.neuron.has_current else rule.direct

    def step(state: Any, now: Any) -> Any:
        (x, y, flowing, turns, *crossing), (total, jolt, _, first) = state, now
        middle = y - rule.pull * x
        x += (rule.direct * total + rule.through * flowing + rule.push + per_volt * jolt) * middle
        seen = (jnp.where(first, *pair) for pair in zip((x, middle, turns), crossing, strict=True))
        y = middle - rule.pull * x
        scale = jax.lax.stop_gradient(jnp.where(y < 0, -1, 1) * jax.lax.rsqrt(x * x + y * y))
        current = rule.current_kept * (flowing + total)
        return (x * scale, y * scale, current, jnp.where(y < 0, turns + 1, turns), *seen), None

    zero = jnp.zeros_like(tau)
    state = rule.x, rule.y, rule.current + zero, zero, zero, zero + 1, zero
    (x, y, current, turns, *crossing), _ = jax.lax.scan(step, state, fed)
    wanted: Any = math.pi / 2
    if trials.voltage is not None:
        measured = flow_of(stepped.neuron).start(trials.voltage, zero)
        wanted = jnp.arctan2(*measured[:2]) + math.pi * trials.fired.sum(axis=1, dtype=zero.dtype)
    at_end = jnp.arctan2(*stepped.end(x, y, current)[:2]) + math.pi * turns - wanted
    return jnp.arctan2(*crossing[:2]) + math.pi * (crossing[2] - 0.5), at_end, 2 * rule.pull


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
    own = Population("", neuron, parameters, trials.v_init, trials.i_init, ())
    fired = trials.fired.swapaxes(0, 1)
    spiked, steps = fired.any(axis=0), jnp.arange(len(fired))[:, None, None]
    first = steps == fired.argmax(axis=0)[None]
    run = _quadratic if grid_flow(own, dt).quadratic else _leaky

    def residuals(slower: Array, offset: Array, totals: Array, jolts: Array) -> Any:
        fed = totals, jolts, fired, first
        at_spike, at_end, step = run(own, dt, trials, tau * jnp.exp(slower), offset, fed)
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
    by_tau, by_offset, by_input, by_jolt = jax.vmap(back)(each)
    rounding = jnp.stack([jnp.where(spiked, step**2 / 12, 0), 0 * tau])
    by_noise = jnp.mean(by_jolt**2, axis=1)
    return Response(residual, rounding, by_tau, by_offset, by_noise, by_input.swapaxes(1, 2))
