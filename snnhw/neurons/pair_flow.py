"""Quadratic neurons, whose voltage is a ratio x/y of two variables that obey a linear equation.

A state starts with the unit vector (x, y), y ≥ 0: the reset is (-1, 0), the threshold is (1, 0),
and a spike is a change of sign of y. Nothing is ever infinite.
"""

import math
from abc import abstractmethod

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.neurons.flow import Flow, N, State, choose

# Taylor coefficients in z of arctan √z / √z, exact to rounding up to |z| = ARCTAN_RANGE.
ARCTAN = [(-1) ** n / (2 * n + 1) for n in range(20)]
ARCTAN_RANGE = math.tan(math.pi / 8) ** 2


class PairFlow(Flow[N]):
    @abstractmethod
    def turn(self, state: State, dt: Array) -> tuple[State, Array, Array]:
        """The state up to its sign, the half turns taken out, and the sign of the turn left."""

    def advance(self, state: State, dt: Array, limit: int = 0) -> tuple[State, Array]:
        """In closed form, so every spike is counted."""
        (x, y, *rest), turns, left = self.turn(state, dt)
        x, y, count = unwind(x, y, turns, left)
        return (x, y, *rest), count

    @abstractmethod
    def spike_time(self, state: State, skip: Array) -> Array:
        """In closed form."""

    def wait(self, state: State) -> Array:
        return self.spike_time(state, jnp.zeros(state[0].shape, jnp.int32))

    def drift(self, state: State, dt: Array) -> State:
        (x, y, *rest), turns, left = self.turn(state, dt)
        count = unwind(x, y, turns, left)[2]
        # Not by the sign of y: at the threshold, XLA's copies of y may round to either side.
        after = (*choose(turns > 0, (-x, -y), (x, y)), *rest)
        held = self.graft(after, (jnp.ones_like(x), jnp.zeros_like(y), *rest))
        return choose(count > 0, held, after)

    def reset(self, state: State) -> State:
        x, y, *rest = state
        return (-jnp.ones_like(x), jnp.zeros_like(y), *rest)

    def graft(self, state: State, values: State) -> State:
        # Only the angle of the pair means anything, so it is the angle's derivative that is kept.
        x, y = state[:2]
        turn = stop_gradient(y) * (x - stop_gradient(x)) - stop_gradient(x) * (y - stop_gradient(y))
        new_x, new_y = stop_gradient(values[:2])
        return (new_x + new_y * turn, new_y - new_x * turn, *super().graft(state[2:], values[2:]))


def pair_of(ratio: Array) -> tuple[Array, Array]:
    """The unit pair with this x/y, which may be infinite."""
    large = jnp.abs(ratio) > 1
    return unit(jnp.where(large, jnp.sign(ratio), ratio), 1 / jnp.where(large, jnp.abs(ratio), 1))


def unit(x: Array, y: Array) -> tuple[Array, Array]:
    length = jnp.sqrt(stop_gradient(x * x + y * y))  # ten times as quick as XLA's rsqrt on a CPU
    return x / length, y / length


def split_turns(angle: Array) -> tuple[Array, Array]:
    """The nearest whole number of half turns, one spike each, and the angle that is left."""
    turns = jnp.round(angle / jnp.pi)
    return turns.astype(jnp.int32), angle - turns * jnp.pi


def unwind(x: Array, y: Array, turns: Array, rest: Array) -> tuple[Array, Array, Array]:
    """Restore y ≥ 0 after a turn by `rest`, and correct the count of spikes to match."""
    crossed = y < 0
    count = jnp.where(crossed, jnp.where(rest < 0, turns - 1, turns + 1), turns)
    return jnp.where(crossed, -x, x), jnp.where(crossed, -y, y), count


@jax.custom_jvp
def angle_left(x: Array, y: Array) -> Array:
    """atan2(|y|, x): the angle to the threshold. Unlike XLA's own, it is vectorised on a CPU."""
    low, high = jnp.minimum(jnp.abs(x), jnp.abs(y)), jnp.maximum(jnp.abs(x), jnp.abs(y))
    wide = low > math.sqrt(ARCTAN_RANGE) * high
    tangent = jnp.where(wide, low - high, low) / jnp.where(wide, low + high, high)
    angle = tangent * series(ARCTAN, tangent**2)
    angle = jnp.where(wide, jnp.pi / 4 + angle, angle)
    angle = jnp.where(jnp.abs(y) > jnp.abs(x), jnp.pi / 2 - angle, angle)
    return jnp.where(x < 0, jnp.pi - angle, angle)


@angle_left.defjvp
def _angle_derivative(pair: State, tangents: State) -> tuple[Array, Array]:
    (x, y), (dx, dy) = pair, tangents
    return angle_left(x, y), (x * dy - y * dx) / (x * x + y * y)


def series(coefficients: list[float], z: Array) -> Array:
    """A power series; single precision needs only the first half of the terms."""
    terms = coefficients if z.dtype == jnp.float64 else coefficients[: len(coefficients) // 2]
    total = jnp.full_like(z, terms[-1])
    for term in reversed(terms[:-1]):
        total = total * z + term
    return total
