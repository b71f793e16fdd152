"""What checking a chip against the trained network asks of a neuron model.

A reference solves the model's equations from step to step, in NumPy, and shares no code
with the integer step or its lowering. docs/verification.md derives what it allows.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from snnhw.arrays import Array, Floats
from snnhw.graph.compiled import Population
from snnhw.integer.arithmetic import Widths


class Start(NamedTuple):
    """A trained population at time 0, and how finely the chip resolves it."""

    neuron: Any  # its settings, with an array for each parameter that is given per neuron
    voltage: Floats  # samples × neurons, as all arrays here
    current: Floats
    dt: float
    widths: Widths
    compiled: Population  # only to learn what a register's last bit stands for
    own_grid: bool = False  # whether it was trained on these very steps
    graded_projections: int = 0  # how many of its projections carry graded spikes


class Reference(ABC):
    lead: ClassVar[float] = 0.0  # a spike of step `s` stands, on average, for the time `s + lead`

    @abstractmethod
    def __init__(self, start: Start) -> None: ...

    @staticmethod
    def gain(neuron: Any) -> Any:
        """A factor on each neuron's weights."""
        return 1.0

    @abstractmethod
    def step(self, trained: Floats, held: Floats, fired: Array) -> tuple[Array, Array]:
        """The trained layer's spikes in one step, and where the chip's `fired` is out of bounds.

        The summed input is `trained` with the trained weights, and `held` with the rounded ones.
        """

    @abstractmethod
    def ends_apart(self, voltage: Floats) -> Array:
        """Where the chip's voltage at the trial's end is out of bounds."""
