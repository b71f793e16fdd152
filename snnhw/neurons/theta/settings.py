"""The theta neuron's parameters."""

import math
from dataclasses import dataclass

from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class Theta(Neuron):
    """τ V' = V (V - 1) + drive; an input adds its weight to V.

    This is the theta neuron: a quadratic integrate-and-fire neuron that fires regularly by
    itself, whenever V reaches infinity. An input brings its next spike forward or holds it back.
    It has no current, so a layer of them has no `i_init`.

    Attributes:
        tau: The time constant of the voltage V.
        drive: The constant input that keeps it firing. It must exceed 0.25.

    Examples:
        >>> import snnhw
        >>> round(snnhw.Theta(tau=1.0, drive=1.25).period, 2)
        3.14
    """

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
        """The time from one spike to the next, without input."""
        return math.pi / self.omega

    def voltage_before(self, time: float) -> float:
        """The voltage from which it fires after `time`, which is less than a period."""
        return 0.5 + self.r / math.tan(self.omega * time)
