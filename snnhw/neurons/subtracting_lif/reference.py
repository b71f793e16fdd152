"""Subtraction keeps the voltage's error, where a reset to a value clears it."""

from typing import ClassVar

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.reference import Start
from snnhw.neurons.stepped_lif.reference import SteppedLIFReference
from snnhw.neurons.subtracting_lif.float_step import SubtractingLIFFloatStep


class SubtractingLIFReference(SteppedLIFReference):
    float_step: ClassVar = SubtractingLIFFloatStep

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        neuron = self._neuron = start.neuron
        self._drop = neuron.threshold - neuron.reset
        self._fired = start.voltage > self._rule.threshold

    def before_spike(self, voltage: Floats, error: Floats) -> tuple[Floats, Floats]:
        due = self._fired & self._neuron.late & self._neuron.resets
        if self._neuron.whole:
            return np.where(due, self._neuron.reset, voltage), error * ~due
        return voltage - due * self._drop, error

    def after_spike(self, voltage: Floats, error: Floats, fired: Array) -> tuple[Floats, Floats]:
        self._fired, at_once = fired, self._neuron.resets and not self._neuron.late
        return voltage - fired * at_once * self._drop, error


REFERENCE = SubtractingLIFReference
