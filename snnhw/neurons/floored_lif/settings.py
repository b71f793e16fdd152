"""The floored LIF neuron's parameters."""

from dataclasses import dataclass

import numpy as np

from snnhw.errors import InputError
from snnhw.graph.neuron import parameter
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF


@dataclass(frozen=True)
class FlooredLIF(SubtractingLIF):
    """A subtracting LIF whose V never ends a step below `floor`."""

    floor: float = parameter(-1.0)
    clears: bool = False  # a spike sets V to `reset` at once, and subtracts nothing

    model, title = "floored_lif", "floored LIF"

    def check(self) -> None:
        super().check()
        if np.any(self.floor > self.reset):
            raise InputError(f"{self.model} neuron: floor must not lie above reset")
        if self.clears and (self.late or not self.resets):
            raise InputError(f"{self.model} neuron: clears needs resets, and excludes late")

    @property
    def fires_repeatedly(self) -> bool:
        return super().fires_repeatedly and not self.clears
