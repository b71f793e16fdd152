"""The theta neuron on the chip's grid. With no input, its period is exact."""

import jax.numpy as jnp
from jax import Array

from snnhw.neurons.flow import State
from snnhw.neurons.grid_flow import GridFlow, Quadratic
from snnhw.neurons.pair_flow import unit


class ThetaGridFlow(GridFlow):
    quadratic = True

    def rule(self, voltage: Array, current: Array) -> Quadratic:
        root, half = self.neuron.r, self.neuron.omega * self.dt / 2
        angle, pull = jnp.arctan((voltage - 0.5) / root), jnp.sin(half)
        x = jnp.sin(angle - half)
        y = jnp.cos(angle) + pull * x  # the first step starts with no drift
        return Quadratic(x, 0.0, 0.0, y, jnp.cos(half) / root, 0.0, 2 * pull, pull)

    def end(self, x: Array, y: Array, current: Array) -> State:
        return unit(x * jnp.cos(self.neuron.omega * self.dt / 2), y)


GRID_FLOW = ThetaGridFlow
