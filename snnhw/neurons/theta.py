"""The oscillating quadratic integrate-and-fire neuron, with delta synapses."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from snnhw.neurons.base import State
from snnhw.neurons.pair import PairNeuron, angle_left, pair_of, split_turns, unit, unwind


@dataclass(frozen=True)
class Theta(PairNeuron):
    """τ V' = V (V - 1) + drive; an input adds its weight to V.

    The state is (x, y) with V = 1/2 + r x/y. Between inputs it turns at the constant rate ω.
    """

    drive: float = 1.25

    model: ClassVar[str] = "theta"
    has_current: ClassVar[bool] = False
    pseudo_kinds: ClassVar[tuple[str, ...]] = ("rate",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_above("drive", 0.25)

    @property
    def r(self) -> float:
        return math.sqrt(self.drive - 0.25)

    @property
    def omega(self) -> float:
        return self.r / self.tau

    @property
    def period(self) -> float:
        return math.pi / self.omega

    def start(self, voltage: Array, current: Array) -> State:
        return pair_of((voltage - 0.5) / self.r)

    def read(self, state: State) -> tuple[Array, None]:
        x, y = state
        return 0.5 + self.r * x / jnp.abs(y), None

    def kick(self, state: State, weight: Array) -> State:
        x, y = state
        return unit(x + weight / self.r * y, y)

    def advance(self, state: State, dt: Array, limit: int = 0) -> tuple[State, Array]:
        x, y = state
        turns, rest = split_turns(self.omega * dt)
        cos, sin = jnp.cos(rest), jnp.sin(rest)
        x, y, count = unwind(x * cos + y * sin, y * cos - x * sin, turns, rest)
        return (x, y), count

    def spike_time(self, state: State, skip: Array) -> Array:
        x, y = state
        return angle_left(x, y) / self.omega + skip.astype(x.dtype) * self.period

    def lead(self, state: State) -> Array:
        return -self.wait(state)

    def pseudo(self, state: State, drive: Array | None) -> tuple[Array, Array]:
        wait = self.wait(state if drive is None else self.kick(state, drive))
        return wait, jnp.full_like(wait, self.period)
