"""The LIF neuron's parameters."""

import math
from dataclasses import dataclass, field

import numpy as np

from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class LIF(Neuron):
    """τ V' = -V + I and τ_syn I' = -I; an input adds its weight to I; V resets from 1 to 0.

    This is the leaky integrate-and-fire neuron. Unlike `Theta` and `QIF`, it compiles to Lava's
    stock processes. Its spikes can vanish in the middle of a trial, and it has no pseudospikes.

    Attributes:
        tau: The time constant of the voltage V.
        bias: A constant that is added to I, so it is the resting voltage.
        tau_syn: The time constant of the current I; by default `tau / 2`. The exact simulation
            takes no other.
        fires: `False` gives an output neuron that only integrates, for the `voltage` read-out.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> snnhw.Network((layer,), snnhw.LIF(tau=2.0, fires=False), duration=4.0)
        Network(2 inputs; layer0: 2 lif; read by voltage; duration 4)
    """

    tau: float = parameter(1.0, above=0)
    bias: float = parameter(0.0, optional=True)
    tau_syn: float | None = parameter(None, above=0, optional=True)
    fires: bool = field(default=True, kw_only=True)

    model, title = "lif", "LIF"

    @property
    def can_fire(self) -> bool:
        return self.fires

    def counts_spikes(self, duration: float, dt: float) -> bool:
        return not self.fires and bool(np.all((self.tau >= duration) & (self.synaptic_time <= dt)))

    @classmethod
    def counter(cls, dt: float) -> "LIF":
        """An output in which every spike counts nearly the same: it has Lava's slowest decay."""
        return cls(-dt / math.log1p(-1 / 4096), tau_syn=dt / 2, fires=False)

    @classmethod
    def integrator(cls, duration: float, steps: int) -> "LIF":
        """An output for the voltage read-out: a spike counts nearly as the time left after it.

        Spike times can learn only if an earlier spike weighs more. Its τ is about four trials, and
        one that Lava's decay, in 4096ths, has exactly.
        """
        decay = max(1, round(1024 / steps)) / 4096
        return cls(-duration / steps / math.log1p(-decay), fires=False)
