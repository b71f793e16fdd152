"""Quadratic neurons, whose voltage is a ratio x/y of two variables that obey a linear equation.

A state starts with the unit vector (x, y), y ≥ 0: the reset is (-1, 0), the threshold is (1, 0),
and a spike is a change of sign of y. Nothing is ever infinite.
"""

from abc import abstractmethod

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.neurons.base import Neuron, State, choose


class PairNeuron(Neuron):
    @abstractmethod
    def advance(self, state: State, dt: Array, limit: int = 0) -> tuple[State, Array]:
        """In closed form, so every spike is counted."""

    @abstractmethod
    def spike_time(self, state: State, skip: Array) -> Array:
        """In closed form."""

    def wait(self, state: State) -> Array:
        return self.spike_time(state, jnp.zeros(state[0].shape, jnp.int32))

    def drift(self, state: State, dt: Array) -> State:
        after, count = self.advance(state, dt)
        x, y, *rest = after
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
    scale = stop_gradient(jax.lax.rsqrt(x * x + y * y))
    return x * scale, y * scale


def split_turns(angle: Array) -> tuple[Array, Array]:
    """The nearest whole number of half turns, one spike each, and the angle that is left."""
    turns = jnp.round(angle / jnp.pi)
    return turns.astype(jnp.int32), angle - turns * jnp.pi


def unwind(x: Array, y: Array, turns: Array, rest: Array) -> tuple[Array, Array, Array]:
    """Restore y ≥ 0 after a turn by `rest`, and correct the count of spikes to match."""
    crossed = y < 0
    count = jnp.where(crossed, jnp.where(rest < 0, turns - 1, turns + 1), turns)
    return jnp.where(crossed, -x, x), jnp.where(crossed, -y, y), count


def angle_left(x: Array, y: Array) -> Array:
    """The angle from the pair to the threshold, in [0, π] even if y is -0."""
    angle = jnp.arctan2(y, x)
    return jnp.where(angle < -jnp.pi / 2, angle + 2 * jnp.pi, angle)
