"""The QIF neuron's parameters."""

from dataclasses import dataclass

from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class QIF(Neuron):
    """τ V' = V (V - 1) + I and τ_syn I' = -I; an input adds its weight to I.

    This is the quadratic integrate-and-fire neuron. It rests until input drives V to infinity,
    which is its spike. Its spikes move continuously with the weights, and come and go only at the
    trial's end.

    Attributes:
        tau: The time constant of the voltage V.
        alpha: The width of the softplus that sets its drive after the trial, for pseudospikes.
        bias: A constant that is added to I. It is at most 0.25, as any more would make the neuron
            fire by itself. The exact simulation takes only 0.
        tau_syn: The time constant of the current I; by default `tau / 2`. The exact simulation
            takes no other.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2), i_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.QIF(), duration=4.0)
        >>> result = snnhw.simulate(net, times=[0.5], channels=[0])
        >>> round(result.times[0, 0].item(), 1)  # it fires about one tau after its input
        1.5
    """

    tau: float = parameter(1.0, above=0)
    alpha: float = parameter(10.0, above=0)
    bias: float = parameter(0.0, most=0.25, optional=True)
    tau_syn: float | None = parameter(None, above=0, optional=True)

    model, title = "qif", "QIF"
    diverges = True
    pseudo_kinds = ("rate", "smooth")
    probe, fixed = (4.0, 3.0), ("alpha",)

    @property
    def beyond_closed_form(self) -> str | None:
        return "a bias" if self.bias else super().beyond_closed_form
