"""The stepped LIF neuron's parameters."""

from dataclasses import dataclass, field

import numpy as np

from snnhw.errors import InputError
from snnhw.graph.neuron import Neuron, parameter


@dataclass(frozen=True)
class SteppedLIF(Neuron):
    """I += gain · input - current_decay · I, then V += I + bias + voltage_decay · (rest - V)."""

    current_decay: float = parameter(1.0, least=0, most=1)  # 1: the input reaches V at once
    voltage_decay: float = parameter(0.0, least=0, most=1)  # 0: no leak
    gain: float = parameter(1.0)
    bias: float = parameter(0.0)
    rest: float = parameter(0.0)
    threshold: float = parameter(1.0)  # above it, V is set to `reset` in the same step
    reset: float = parameter(0.0)
    fires: bool = True
    inclusive: bool = field(default=False, kw_only=True)  # it fires at the threshold too
    # It was trained to fire once in a step, however strong the input: no second spike is lost.
    fires_once: bool = field(default=False, kw_only=True)
    # Its numbers are a chip's own, so compiling keeps them for as long as they are whole.
    in_integers: bool = field(default=False, kw_only=True)

    model, title = "stepped_lif", "stepped LIF"
    stepped, decays = True, ("voltage_decay", "current_decay")

    def check(self) -> None:
        super().check()
        if self.fires and np.any(self.threshold <= self.reset):
            raise InputError(f"{self.model} neuron: threshold must lie above reset")

    @property
    def can_fire(self) -> bool:
        return self.fires
