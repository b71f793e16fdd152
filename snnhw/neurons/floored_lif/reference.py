"""A floor never adds to the voltage's error."""

from typing import ClassVar

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.floored_lif.float_step import FlooredLIFFloatStep
from snnhw.neurons.stepped_lif.reference import SteppedLIFReference
from snnhw.neurons.subtracting_lif.reference import SubtractingLIFReference


class FlooredLIFReference(SubtractingLIFReference):
    float_step: ClassVar = FlooredLIFFloatStep

    def before_spike(self, voltage: Floats, error: Floats) -> tuple[Floats, Floats]:
        voltage, error = super().before_spike(voltage, error)
        return np.maximum(voltage, self._neuron.floor), error

    def after_spike(self, voltage: Floats, error: Floats, fired: Array) -> tuple[Floats, Floats]:
        if self._neuron.clears:
            return SteppedLIFReference.after_spike(self, voltage, error, fired)
        return super().after_spike(voltage, error, fired)


REFERENCE = FlooredLIFReference
