"""The stepped LIF neuron in floating point. A stepped model's flow is one step, in NumPy."""

from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.stepped_lif.settings import SteppedLIF


@dataclass(frozen=True)
class SteppedLIFFlow:
    neuron: SteppedLIF

    def step(self, voltage: Floats, current: Floats, total: Floats) -> tuple[Floats, Floats, Array]:
        """The voltage and current after a step with this summed input, and who fired."""
        own = self.neuron
        current = (1 - own.current_decay) * current + own.gain * total
        voltage = voltage + own.voltage_decay * (own.rest - voltage) + current + own.bias
        fired = (voltage > own.threshold) & own.fires
        return np.where(fired, own.reset, voltage), current, fired


FLOW = SteppedLIFFlow
