"""The theta neuron in continuous time."""

import jax.numpy as jnp
from jax import Array

from snnhw.neurons.flow import State
from snnhw.neurons.pair_flow import PairFlow, angle_left, pair_of, split_turns, unit
from snnhw.neurons.theta.settings import Theta


class ThetaFlow(PairFlow[Theta]):
    """The state is (x, y) with V = 1/2 + r x/y. Between inputs it turns at the constant rate ω."""

    def start(self, voltage: Array, current: Array) -> State:
        return pair_of((voltage - 0.5) / self.neuron.r)

    def read(self, state: State) -> tuple[Array, None]:
        x, y = state
        return 0.5 + self.neuron.r * x / jnp.abs(y), None

    def kick(self, state: State, weight: Array) -> State:
        x, y = state
        return unit(x + weight / self.neuron.r * y, y)

    def tied(self, weight: Array, lag: Array) -> Array:
        # Each time then gets the mean of its slopes as the first input and as the last.
        return weight * (1 + lag / self.neuron.tau)

    def turn(self, state: State, dt: Array) -> tuple[State, Array, Array]:
        x, y = state
        turns, rest = split_turns(self.neuron.omega * dt)
        cos, sin = jnp.cos(rest), jnp.sin(rest)
        return (x * cos + y * sin, y * cos - x * sin), turns, rest

    def spike_time(self, state: State, skip: Array) -> Array:
        x, y = state
        return angle_left(x, y) / self.neuron.omega + skip.astype(x.dtype) * self.neuron.period

    def lead(self, state: State) -> Array:
        return -self.wait(state)

    def pseudo(self, state: State, drive: Array | None) -> tuple[Array, Array]:
        wait = self.wait(state if drive is None else self.kick(state, drive))
        return wait, jnp.full_like(wait, self.neuron.period)


FLOW = ThetaFlow
