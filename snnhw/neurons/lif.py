"""The leaky integrate-and-fire neuron, with exponential synapses."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.neurons.base import Neuron, State, with_value

# A chip may fire where the model only grazes the threshold and its derivative has no bound.
LEAST_SLOPE = 0.05


@dataclass(frozen=True)
class LIF(Neuron):
    """τ V' = -V + I and τ I' = -2 I; an input adds its weight to I; V resets from 1 to 0.

    The state is (V, I). Between events V is a quadratic in exp(-t/τ).
    """

    model: ClassVar[str] = "lif"

    def start(self, voltage: Array, current: Array) -> State:
        return jnp.where(voltage < 1, voltage, 1), current

    def read(self, state: State) -> tuple[Array, Array]:
        return state[0], state[1]

    def kick(self, state: State, weight: Array) -> State:
        return state[0], state[1] + weight

    def drift(self, state: State, dt: Array) -> State:
        voltage, current = state
        decay = jnp.exp(-dt / self.tau)
        voltage = (voltage - current * jnp.expm1(-dt / self.tau)) * decay
        return with_value(voltage, jnp.minimum(voltage, 1)), current * decay**2

    def wait(self, state: State) -> Array:
        voltage, current = state
        # exp(t/τ) - 1 is the smaller root of u² - excess u + gap.
        excess, gap = voltage + current - 2, 1 - voltage
        discriminant = excess**2 - 4 * gap
        fires = (excess > 0) & (discriminant > 0)
        root = jnp.sqrt(jnp.where(fires, discriminant, 1))
        growth = 2 * gap / jnp.where(fires, excess + root, 1)
        otherwise = jnp.where(voltage >= 1, 0, jnp.full_like(voltage, jnp.inf))
        return jnp.where(fires, self.tau * jnp.log1p(growth), otherwise)

    def reset(self, state: State) -> State:
        return jnp.zeros_like(state[0]), state[1]

    def lead(self, state: State) -> Array:
        voltage, current = state
        return self.tau * voltage / stop_gradient(jnp.maximum(current - 1, LEAST_SLOPE))
