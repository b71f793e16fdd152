"""The QIF neuron in continuous time."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.neurons.flow import State
from snnhw.neurons.pair_flow import (
    ARCTAN,
    ARCTAN_RANGE,
    PairFlow,
    angle_left,
    pair_of,
    series,
    split_turns,
    unit,
)
from snnhw.neurons.qif.settings import QIF

# Taylor coefficients in z of cos √z and sin √z / √z, exact to rounding up to |z| = TURN_RANGE.
COS = [(-1) ** n / math.factorial(2 * n) for n in range(14)]
SINC = [(-1) ** n / math.factorial(2 * n + 1) for n in range(14)]
TURN_RANGE = (math.pi / 2) ** 2


class QIFFlow(PairFlow[QIF]):
    """The state is (x, y, I) with V = x/y.

    In σ = 1 - exp(-t/τ), y'' = -I₀ y and V exp(t/τ) = -y'/y.
    """

    def start(self, voltage: Array, current: Array) -> State:
        return (*pair_of(voltage), current)

    def read(self, state: State) -> tuple[Array, Array]:
        x, y, current = state
        return x / jnp.abs(y), current

    def kick(self, state: State, weight: Array) -> State:
        x, y, current = state
        return x, y, current + weight

    def turn(self, state: State, dt: Array) -> tuple[State, Array, Array]:
        x, y, current = state
        decay, sigma = jnp.exp(-dt / self.neuron.tau), -jnp.expm1(-dt / self.neuron.tau)
        cos, sinc, turns = _oscillation(current * sigma**2)
        sin = sigma * sinc
        new_x, new_y = (x * cos + y * current * sin) * decay, y * cos - x * sin
        # On the separatrix the pair shrinks without turning, and can round to nothing.
        lost = new_x * new_x + new_y * new_y == 0
        pair = unit(jnp.where(lost, x * decay, new_x), jnp.where(lost, y, new_y))
        return (*pair, current * decay**2), turns, sinc

    def spike_time(self, state: State, skip: Array) -> Array:
        # Solves tan(√I σ)/√I = y/x. Each branch gets harmless arguments where it is not taken,
        # so that its derivative stays finite.
        x, y, current = state
        first = (skip == 0) & (x > y / 2)
        ratio = y / jnp.where(first, x, 1)
        z = current * ratio**2
        near = first & (jnp.abs(z) < ARCTAN_RANGE)
        excited = ~near & (current > 1)  # a weaker current cannot fire a neuron below V = 1/2
        excited |= ~near & first & (current > 0)
        inhibited = ~near & first & (z < 0) & (z > -1)
        root = jnp.sqrt(jnp.where(excited | inhibited, jnp.abs(current), 1))
        circular = angle_left(x, root * y) + jnp.pi * skip.astype(x.dtype)
        hyperbolic = jnp.arctanh(jnp.where(inhibited, root * ratio, 0))
        sigma = jnp.where(
            near,
            ratio * series(ARCTAN, jnp.where(near, z, 0)),
            jnp.where(excited, circular, hyperbolic) / root,
        )
        fires = (near | excited | inhibited) & (sigma < 1)
        return jnp.where(fires, -self.neuron.tau * jnp.log1p(-jnp.where(fires, sigma, 0)), jnp.inf)

    def phase(self, state: State) -> Array:
        x, y, _ = state
        return angle_left(-x, jnp.pi * y) / jnp.pi

    def lead(self, state: State) -> Array:
        return self.neuron.tau * self.phase(state)

    def pseudo(self, state: State, drive: Array | None) -> tuple[Array, Array]:
        x, y, current = state
        current = jnp.zeros_like(current) if drive is None else current + drive
        # Further down the softplus underflows; the period there is already beyond 10⁸ τ.
        root = jnp.sqrt(
            self.neuron.alpha * jax.nn.softplus(jnp.maximum(current / self.neuron.alpha, -40))
        )
        return self.neuron.tau * angle_left(
            x - y / 2, root * y
        ) / root, self.neuron.tau * jnp.pi / root


def _oscillation(z: Array) -> tuple[Array, Array, Array]:
    """cos √z and sin √z / √z up to a common factor, and the half turns taken out of √z."""
    above, below = z > TURN_RANGE, z < -TURN_RANGE
    root = jnp.sqrt(jnp.where(above | below, jnp.abs(z), 1))
    turns, rest = split_turns(jnp.where(above, root, 0))
    small = jnp.where(above | below, rest**2, z)
    sinc = series(SINC, small) * jnp.where(above, rest / root, 1)
    return series(COS, small), jnp.where(below, jnp.tanh(root) / root, sinc), turns


FLOW = QIFFlow
