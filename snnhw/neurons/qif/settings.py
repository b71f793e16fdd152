"""The QIF neuron's parameters."""

from dataclasses import dataclass

from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class QIF(Neuron):
    """τ V' = V (V - 1) + I and τ_syn I' = -I; an input adds its weight to I."""

    tau: float = parameter(1.0, above=0)
    alpha: float = parameter(10.0, above=0)  # the width of the pseudodynamics' softplus
    bias: float = parameter(0.0, most=0.25, optional=True)  # added to I; any more would oscillate
    tau_syn: float | None = parameter(None, above=0, optional=True)  # else tau / 2

    model, title = "qif", "QIF"
    diverges = True
    pseudo_kinds = ("rate", "smooth")
    probe = (4.0, 3.0)

    @property
    def beyond_closed_form(self) -> str | None:
        return "a bias" if self.bias else super().beyond_closed_form
