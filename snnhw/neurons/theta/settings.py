"""The theta neuron's parameters."""

import math
from dataclasses import dataclass

from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class Theta(Neuron):
    """τ V' = V (V - 1) + drive; an input adds its weight to V."""

    tau: float = parameter(1.0, above=0)
    drive: float = parameter(1.25, above=0.25)

    model = title = "theta"
    has_current = False
    diverges = True
    pseudo_kinds = ("rate",)
    start_voltage = 0.5  # the middle of its period
    probe = (3.0, 0.5)

    @property
    def r(self) -> float:
        root: float = (self.drive - 0.25) ** 0.5  # of an array too, for a drive per neuron
        return root

    @property
    def omega(self) -> float:
        return self.r / self.tau

    @property
    def period(self) -> float:
        return math.pi / self.omega
