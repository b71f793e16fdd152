"""A feedforward layer of theta neurons, with a backward pass that stores nothing for each event.

An input shears the pair z = (x, y) and keeps areas, so it moves the pair's angle at any later point
by y²/(r |z|²) per unit weight, with y taken at the input and z at that point. The backward pass
recomputes y forward in time, as undoing the inputs would amplify rounding.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.engines.exact.events import Activity, Arrivals, fan_out
from snnhw.neurons.flow import State
from snnhw.neurons.pair_flow import angle_left, unit
from snnhw.neurons.theta.flow import ThetaFlow
from snnhw.neurons.theta.settings import Theta


class ThetaLayer(NamedTuple):
    neuron: Theta
    duration: float
    budget: int
    may_coincide: bool  # whether to look for inputs that all come at one instant


class Point(NamedTuple):
    """A layer just after an input."""

    x: Array
    y: Array
    time: Array
    fired: Array
    exponent: Array  # the pair has been divided by this power of two


class Origins(NamedTuple):
    """For each slot of the budget, what held after the last input before its spike."""

    x: Array
    y: Array
    time: Array  # less one period for each earlier spike
    exponent: Array


def run_theta(trial: ThetaLayer, state: State, weights: Array, arrivals: Arrivals) -> Activity:
    if not arrivals.times.shape[1]:
        arrivals = Arrivals(*(jnp.pad(x, ((0, 0), (0, 1))) for x in arrivals))
        arrivals = arrivals._replace(times=arrivals.times + jnp.inf)
    return _layer(trial, state, fan_out(weights), arrivals)


def _start(state: State) -> Point:
    x, y = state
    zero = jnp.zeros(x.shape, jnp.int32)
    return Point(x, y, jnp.zeros_like(x[:, :1]), zero, zero)


def _exponent(value: Array) -> Array:
    """floor(log₂ value), read from the bits: `frexp` and `log2` would double a step's time."""
    info = np.finfo(value.dtype)
    bits = jax.lax.bitcast_convert_type(value, f"int{info.bits}")
    return (bits >> info.nmant).astype(jnp.int32) + (info.minexp - 1)


def _times_power_of_two(value: Array, exponent: Array) -> Array:
    info = np.finfo(value.dtype)
    field = jnp.clip(exponent, info.minexp - 1, info.maxexp - 1) - (info.minexp - 1)
    bits = field.astype(f"int{info.bits}") << info.nmant
    return value * jax.lax.bitcast_convert_type(bits, value.dtype)


def _receive(neuron: Theta, point: Point, time: Array, weight: Array) -> tuple[Point, Array]:
    """The next point, and |z|² times the change of its angle per unit of weight and time."""
    excess = _exponent(jnp.abs(point.x) + jnp.abs(point.y))
    pair = tuple(_times_power_of_two(part, -excess) for part in (point.x, point.y))
    (x, y), fired = ThetaFlow(neuron).advance(pair, time - point.time)
    kicked = x + weight * (y / neuron.r)
    after = Point(kicked, y, time, point.fired + fired, point.exponent + excess)
    return after, -y * (x + kicked) / neuron.tau


def _origin(neuron: Theta, point: Point) -> Origins:
    since = point.time - point.fired.astype(point.x.dtype) * neuron.period
    return Origins(point.x[None], point.y[None], since[None], point.exponent[None])


def _slots(trial: ThetaLayer) -> Array:
    return jnp.arange(trial.budget, dtype=jnp.int32)[:, None, None]


def _first_time(trial: ThetaLayer, arrivals: Arrivals) -> Array:
    return arrivals.times.min(axis=1, keepdims=True, initial=trial.duration)


def _either(trial: ThetaLayer, arrivals: Arrivals, at_once: Callable[[], Any], in_turn: Any) -> Any:
    if not trial.may_coincide:
        return in_turn()
    times = arrivals.times
    together = ((times == _first_time(trial, arrivals)) | (times == jnp.inf)).all()
    return jax.lax.cond(together, at_once, in_turn)


def _each_event(
    trial: ThetaLayer, arrivals: Arrivals, order: Array, rows: Array, body: Any, start: Any
) -> Any:
    """Fold `body(carry, position, time, channel, weights)` over the events that occur."""

    def fetch(index: Array) -> tuple[Array, ...]:
        position = order[jnp.minimum(index, len(order) - 1)]
        time, channel = arrivals.take(position[:, None])
        real = time < jnp.inf
        channel = jnp.where(real, channel, len(rows) - 1)[:, 0]
        return position, jnp.where(real, time, trial.duration), channel, rows[channel]

    # Fetched one step ahead: a gather that XLA fuses into the arithmetic stops its vectorisation.
    return jax.lax.fori_loop(
        0,
        arrivals.most(),
        lambda index, loop: (body(loop[0], *loop[1]), fetch(index + 1)),
        (start, fetch(jnp.int32(0))),
    )[0]


def _counts(arrivals: Arrivals, rows: Array) -> Array:
    """How often each channel fires, as samples × channels."""
    sample = jnp.arange(len(arrivals.times))[:, None]
    empty = jnp.zeros((len(sample), len(rows)), rows.dtype)
    return empty.at[sample, arrivals.channels].add((arrivals.times < jnp.inf).astype(rows.dtype))


def _forward(
    trial: ThetaLayer, state: State, rows: Array, arrivals: Arrivals
) -> tuple[Activity, Any]:
    neuron, slots = trial.neuron, _slots(trial)

    def step(point: Point, origins: Origins, time: Array, weight: Array) -> tuple[Point, Origins]:
        point, _ = _receive(neuron, point, time, weight)
        ahead = point.fired[None] <= slots
        return point, jax.tree.map(partial(jnp.where, ahead), _origin(neuron, point), origins)

    point = _start(state)
    origins = jax.tree.map(lambda x: x.repeat(trial.budget, axis=0), _origin(neuron, point))

    def at_once() -> Any:
        counts = _counts(arrivals, rows)
        drive = counts @ rows
        after = step(point, origins, _first_time(trial, arrivals), drive)
        return after, jnp.zeros(arrivals.times.T.shape, jnp.int32), drive

    def in_turn() -> Any:
        order = arrivals.order().T

        def body(carry: Any, position: Array, time: Array, channel: Array, weight: Array) -> Any:
            return step(carry[0], carry[1], time, weight)

        after = _each_event(trial, arrivals, order, rows, body, (point, origins))
        return after, order, jnp.zeros_like(point.x)

    (point, origins), order, drive = _either(trial, arrivals, at_once, in_turn)
    end, fired = ThetaFlow(neuron).advance(unit(point.x, point.y), trial.duration - point.time)
    count = point.fired + fired
    angle = angle_left(origins.x, origins.y)
    times = origins.time + slots.astype(rows.dtype) * neuron.period + angle / neuron.omega
    times = jnp.where(slots < count[None], jnp.clip(times, 0, trial.duration), jnp.inf)
    sizes = (origins.x**2 + origins.y**2, origins.exponent, point.x**2 + point.y**2, point.exponent)
    saved = (state, rows, arrivals, order, drive, sizes, count, end)
    return Activity(jnp.moveaxis(times, 0, -1), count, end), saved


def _backward(trial: ThetaLayer, saved: Any, bar: Activity) -> Any:
    state, rows, arrivals, order, drive, sizes, count, end = saved
    squares, exponents, last_square, last_exponent = sizes
    exponents = jnp.concatenate([exponents, last_exponent[None]])
    neuron = trial.neuron

    def gather(later: Array, slot: Any) -> tuple[Array, Array]:
        total = slot[0] + _times_power_of_two(later, 2 * slot[1])
        return total, total

    # For each slot, the sum over its spike and all that follows of the angle's cotangent / |z|².
    used = _slots(trial) < count[None]
    terms = jnp.where(used, jnp.moveaxis(bar.spikes, -1, 0) / (-neuron.omega * squares), 0)
    last = (bar.end[0] * end[1] - bar.end[1] * end[0]) / last_square
    _, totals = jax.lax.scan(gather, last, (terms, exponents[:-1] - exponents[1:]), reverse=True)
    totals = jnp.concatenate([totals, last[None]])

    def step(point: Point, time: Array, weight: Array) -> tuple[Point, Array, Array]:
        point, time_slope = _receive(neuron, point, time, weight)
        total, exponent = (_pick(table, point.fired) for table in (totals, exponents))
        cotangent = _times_power_of_two(total, 2 * (point.exponent - exponent))
        return point, cotangent * point.y**2 / neuron.r, cotangent * time_slope

    def at_once() -> tuple[Array, Array]:
        _, weight_bar, time_bar = step(_start(state), _first_time(trial, arrivals), drive)
        # The time of one input among simultaneous ones gets the mean of its two one-sided slopes.
        times_bar = jnp.take_along_axis(time_bar @ rows.T, arrivals.channels, axis=1, mode="clip")
        return _counts(arrivals, rows).T @ weight_bar, times_bar

    def in_turn() -> tuple[Array, Array]:
        sample = jnp.arange(len(count))

        def body(carry: Any, position: Array, time: Array, channel: Array, weight: Array) -> Any:
            point, rows_bar, times_bar = carry
            point, weight_bar, time_bar = step(point, time, weight)
            times_bar = times_bar.at[sample, position].set((time_bar * weight).sum(axis=1))
            return point, rows_bar.at[channel].add(weight_bar), times_bar

        start = (_start(state), jnp.zeros_like(rows), jnp.zeros_like(arrivals.times))
        _, rows_bar, times_bar = _each_event(trial, arrivals, order, rows, body, start)
        return rows_bar, times_bar

    rows_bar, times_bar = _either(trial, arrivals, at_once, in_turn)
    first = _times_power_of_two(totals[0], -2 * exponents[0])
    times_bar = jnp.where(arrivals.times < jnp.inf, times_bar, 0)
    return (first * state[1], -first * state[0]), rows_bar, Arrivals(times_bar, None)  # type: ignore[arg-type]


def _pick(table: Array, index: Array) -> Array:
    """table[index] for each neuron; a few selections are quicker than a gather."""
    if len(table) > 8:
        return jnp.take_along_axis(table, index[None], axis=0, mode="clip")[0]
    picked = table[0]
    for row in range(1, len(table)):
        picked = jnp.where(index >= row, table[row], picked)
    return picked


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _layer(trial: ThetaLayer, state: State, rows: Array, arrivals: Arrivals) -> Activity:
    return _forward(trial, state, rows, arrivals)[0]


_layer.defvjp(_forward, _backward)
