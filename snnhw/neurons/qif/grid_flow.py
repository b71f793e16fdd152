"""The QIF neuron on the chip's grid: V = 1/2 + x/y."""

import jax.numpy as jnp
from jax import Array

from snnhw.neurons.flow import State
from snnhw.neurons.grid_flow import GridFlow, Quadratic
from snnhw.neurons.pair_flow import unit


class QIFGridFlow(GridFlow):
    quadratic = True

    def rule(self, voltage: Array, current: Array) -> Quadratic:
        h, g = self.dt / self.neuron.tau, self.dt / self.neuron.synaptic_time
        gain, leak = h * jnp.sinh(g / 2) / (g / 2), h * (0.25 - self.neuron.bias)
        x, y = unit(voltage - 0.5, jnp.ones_like(voltage))
        # The first step gives only half of its kick, and starts with no drift.
        x -= y * (current * gain * (0.5 + g / 8) - leak / 2)
        return Quadratic(x, current, jnp.exp(-g), y + h / 2 * x, gain / 2, gain, -leak, h / 2)

    def end(self, x: Array, y: Array, current: Array) -> State:
        half_a_step_back = jnp.exp(self.dt / self.neuron.synaptic_time / 2)
        return (*unit(x + y / 2, y), current * half_a_step_back)


GRID_FLOW = QIFGridFlow
