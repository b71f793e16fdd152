"""What the grid engine asks of a neuron model: its chip's step, in floating point.

There are two rules. In both, a step's input is added to `current`, which is then multiplied by
`current_kept`. The fields' order is that of the rows in the kernel's table.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from jax import Array

from snnhw.neurons.flow import State


class Leaky(NamedTuple):
    """V = `voltage_kept` V + `charge` (current + input) + `drift`; above `threshold`, V = 0."""

    voltage: Any
    current: Any
    current_kept: Any
    voltage_kept: Any
    charge: Any
    drift: Any
    threshold: Any
    least_rise: Any  # in a step that fires; a spike that grazes the threshold has no slope


class Quadratic(NamedTuple):
    """y -= `pull` x; x += (`direct` input + `through` current + `push`) y; y -= `pull` x.

    It fires where y turns negative, and the pair then changes its sign.
    """

    x: Any
    current: Any
    current_kept: Any
    y: Any
    direct: Any
    through: Any
    push: Any
    pull: Any


@dataclass(frozen=True)
class GridFlow(ABC):
    neuron: Any  # its settings, with a JAX array for each parameter that is given per neuron
    dt: float

    quadratic: ClassVar[bool]

    @abstractmethod
    def rule(self, voltage: Array, current: Array) -> Leaky | Quadratic:
        """The step's factors, and its state at the start."""

    @abstractmethod
    def end(self, x: Array, y: Array, current: Array) -> State:
        """The state of the model's `Flow` after the last step. A leaky voltage comes as `x`."""
