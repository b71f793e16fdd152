"""The LIF neuron's parameters."""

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
