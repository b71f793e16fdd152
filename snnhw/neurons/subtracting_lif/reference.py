"""Subtraction keeps the voltage's error, where a reset to a value clears it."""

from typing import ClassVar

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.reference import Start
from snnhw.neurons.stepped_lif.reference import SteppedLIFReference
from snnhw.neurons.subtracting_lif.flow import SubtractingLIFFlow


class SubtractingLIFReference(SteppedLIFReference):
    flow: ClassVar = SubtractingLIFFlow

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        own = self._own = start.neuron
        self._drop, self._fired = (own.threshold - own.reset), start.voltage > self._rule.threshold

    def before_spike(self, voltage: Floats, error: Floats) -> tuple[Floats, Floats]:
        due = self._fired & self._own.late & self._own.resets
        if self._own.whole:
            return np.where(due, self._own.reset, voltage), error * ~due
        return voltage - due * self._drop, error

    def after_spike(self, voltage: Floats, error: Floats, fired: Array) -> tuple[Floats, Floats]:
        self._fired, at_once = fired, self._own.resets and not self._own.late
        return voltage - fired * at_once * self._drop, error


REFERENCE = SubtractingLIFReference
