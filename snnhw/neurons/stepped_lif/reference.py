"""The stepped LIF's steps are the chip's, so only rounding is allowed."""

from typing import Any, ClassVar

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.lif.reference import Linear, LinearReference
from snnhw.neurons.reference import Start
from snnhw.neurons.stepped_lif.flow import SteppedLIFFlow


class SteppedLIFReference(LinearReference):
    flow: ClassVar = SteppedLIFFlow

    def __init__(self, start: Start) -> None:
        own = start.neuron
        drift = own.bias + own.voltage_decay * own.rest
        threshold = own.threshold if own.fires else np.inf
        threshold = threshold - own.inclusive * np.abs(start.compiled.weight_unit)
        kept = 1 - own.current_decay, 1 - own.voltage_decay
        super().__init__(
            start, Linear(*kept, 1.0, drift, threshold, own.reset, own.rest), start.current
        )
        self._flow = self.flow(own.with_values({"gain": 1.0}))  # the input holds it already
        self._exact = start.voltage, start.current

    @staticmethod
    def gain(neuron: Any) -> Any:
        return neuron.gain

    def exact_step(self, total: Floats) -> Array:
        voltage, current, fired = self._flow.step(*self._exact, total)
        self._exact = voltage, current
        return np.asarray(fired)


REFERENCE = SteppedLIFReference
