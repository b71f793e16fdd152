"""The LIF neuron in continuous time."""

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.neurons.flow import Flow, State, with_value
from snnhw.neurons.lif.settings import LIF

# A chip may fire where the model only grazes the threshold and its derivative has no bound.
LEAST_SLOPE = 0.05


class LIFFlow(Flow[LIF]):
    """The state is (V, I). Between events V is a quadratic in exp(-t/τ)."""

    @property
    def _ceiling(self) -> float:
        return 1 if self.neuron.fires else jnp.inf

    def start(self, voltage: Array, current: Array) -> State:
        return jnp.where(voltage < self._ceiling, voltage, self._ceiling), current

    def read(self, state: State) -> tuple[Array, Array]:
        return state[0], state[1]

    def kick(self, state: State, weight: Array) -> State:
        return state[0], state[1] + weight

    def drift(self, state: State, dt: Array) -> State:
        (voltage, current), tau, bias = state, self.neuron.tau, self.neuron.bias
        decay = jnp.exp(-dt / tau)
        voltage = (voltage - bias - current * jnp.expm1(-dt / tau)) * decay + bias
        return with_value(voltage, jnp.minimum(voltage, self._ceiling)), current * decay**2

    def wait(self, state: State) -> Array:
        (voltage, current), bias = state, self.neuron.bias
        # exp(t/τ) - 1 is the least positive root of (1 - bias) u² - excess u + gap.
        excess, gap = voltage + current - (2 - bias), 1 - voltage
        discriminant = excess**2 - 4 * (1 - bias) * gap
        fires = ((excess > 0) | (bias > 1)) & (discriminant > 0) & self.neuron.fires
        root = jnp.sqrt(jnp.where(fires, discriminant, 1))
        growth = 2 * gap / jnp.where(fires, excess + root, 1)
        otherwise = jnp.where(voltage >= self._ceiling, 0, jnp.full_like(voltage, jnp.inf))
        return jnp.where(fires, self.neuron.tau * jnp.log1p(growth), otherwise)

    def reset(self, state: State) -> State:
        return jnp.zeros_like(state[0]), state[1]

    def lead(self, state: State) -> Array:
        voltage, current = state
        slope = jnp.maximum(current - (1 - self.neuron.bias), LEAST_SLOPE)
        return self.neuron.tau * voltage / stop_gradient(slope)


FLOW = LIFFlow
