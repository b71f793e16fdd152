"""The stepped LIF neuron in floating point. A stepped model's flow is one step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.graph.network import Tensor


@dataclass(frozen=True)
class SteppedLIFFlow:
    """Its three parts are written for the arrays of `xp`, so that JAX can differentiate them."""

    neuron: Any
    xp: Any = np

    def step(self, voltage: Tensor, current: Tensor, total: Tensor) -> tuple[Tensor, ...]:
        """The voltage and current after a step with this summed input, and each one's spikes."""
        peak, current = self.charge(voltage, current, total, self.spikes(voltage))
        fired = self.spikes(peak)
        return self.reset(peak, fired), current, fired

    def charge(
        self, voltage: Tensor, current: Tensor, total: Tensor, fired_before: Tensor
    ) -> tuple[Tensor, Tensor]:
        own = self.neuron
        current = (1 - own.current_decay) * current + own.gain * total
        return voltage + own.voltage_decay * (own.rest - voltage) + current + own.bias, current

    def spikes(self, peak: Tensor) -> Tensor:
        own = self.neuron
        return (peak >= own.threshold if own.inclusive else peak > own.threshold) & own.fires

    def reset(self, peak: Tensor, fired: Tensor) -> Tensor:
        return self.xp.where(fired > 0, self.neuron.reset, peak)


FLOW = SteppedLIFFlow
