"""The LIF neuron's parameters."""

import math
from dataclasses import dataclass, field

from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class LIF(Neuron):
    """τ V' = -V + I and τ_syn I' = -I; an input adds its weight to I; V resets from 1 to 0."""

    tau: float = parameter(1.0, above=0)
    bias: float = parameter(0.0, optional=True)  # added to I, so it is the resting voltage
    tau_syn: float | None = parameter(None, above=0, optional=True)  # else tau / 2
    fires: bool = field(default=True, kw_only=True)

    model, title = "lif", "LIF"

    @property
    def can_fire(self) -> bool:
        return self.fires

    @classmethod
    def integrator(cls, duration: float, steps: int) -> "LIF":
        """An output for the voltage read-out: a spike counts nearly as the time left after it.

        Spike times can learn only if an earlier spike weighs more. Its τ is about four trials, and
        one that Lava's decay, in 4096ths, has exactly.
        """
        decay = max(1, round(1024 / steps)) / 4096
        return cls(-duration / steps / math.log1p(-decay), fires=False)
