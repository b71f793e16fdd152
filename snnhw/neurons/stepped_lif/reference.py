"""The stepped LIF's steps are the chip's, so only rounding is allowed."""

from typing import Any, ClassVar

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.lif.reference import Linear, LinearReference
from snnhw.neurons.reference import Start
from snnhw.neurons.stepped_lif.float_step import SteppedLIFFloatStep
from snnhw.trace.reals import NUMPY_REALS


class SteppedLIFReference(LinearReference):
    float_step: ClassVar = SteppedLIFFloatStep

    def __init__(self, start: Start) -> None:
        neuron = start.neuron
        drift = neuron.bias + neuron.voltage_decay * neuron.rest
        threshold = neuron.threshold if neuron.fires else np.inf
        threshold = threshold - neuron.inclusive * np.abs(start.compiled.weight_unit)
        kept = 1 - neuron.current_decay, 1 - neuron.voltage_decay
        super().__init__(
            start, Linear(*kept, 1.0, drift, threshold, neuron.reset, neuron.rest), start.current
        )
        # The input holds the gain already.
        self._model = self.float_step(neuron.with_values({"gain": 1.0}), 1.0)
        self._exact = self._model.start(NUMPY_REALS, start.voltage, start.current)

    @staticmethod
    def gain(neuron: Any) -> Any:
        return neuron.gain

    def exact_step(self, total: Floats) -> Array:
        model, op = self._model, NUMPY_REALS
        c = model.coefficients(op)
        charged = model.step(op, self._exact, c, total)
        spikes = model.spikes(op, charged["v"], c) if model.neuron.fires else 0 * total
        self._exact = model.fire(op, charged, c, spikes)
        return np.asarray(spikes)


REFERENCE = SteppedLIFReference
