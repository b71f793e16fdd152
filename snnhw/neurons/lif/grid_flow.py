"""The LIF neuron on the chip's grid. Between spikes it is exact."""

import jax.numpy as jnp
from jax import Array

from snnhw.neurons.flow import State
from snnhw.neurons.grid_flow import GridFlow, Leaky


class LIFGridFlow(GridFlow):
    quadratic = False

    def rule(self, voltage: Array, current: Array) -> Leaky:
        h, g = self.dt / self.neuron.tau, self.dt / self.neuron.synaptic_time
        lost = -jnp.expm1(-h)
        return Leaky(
            voltage=voltage,
            current=current,
            current_kept=jnp.exp(-g),
            voltage_kept=1 - lost,
            charge=h * (1 - lost) * _exprel(h - g),
            drift=self.neuron.bias * lost,
            threshold=1.0 if self.neuron.fires else jnp.inf,
            least_rise=h**1.5 / 2,  # as a slope it vanishes with the step, so gradients converge
        )

    def end(self, x: Array, y: Array, current: Array) -> State:
        return x, current


def _exprel(x: Array) -> Array:
    """(exp(x) - 1) / x, with a sound derivative where the two time constants meet."""
    near = jnp.abs(x) < 0.03
    far = jnp.where(near, 1, x)
    return jnp.where(near, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), jnp.expm1(far) / far)


GRID_FLOW = LIFGridFlow
