"""The theta step is exact at the steps' times, so only its registers' rounding is allowed."""

import numpy as np

from snnhw.arrays import Floats
from snnhw.neurons.pair_reference import SIDES, PairReference
from snnhw.neurons.reference import Start


class ThetaReference(PairReference):
    def __init__(self, start: Start) -> None:
        super().__init__(start, np.sqrt(start.neuron.drive - 0.25))
        self._half_angle = self.scale / start.neuron.tau * start.dt / 2

    def half_step(self) -> None:
        self.phase += self._half_angle * (1 + SIDES * 2 * self.coefficient_error)

    def receive(self, trained: Floats, held: Floats) -> None:
        inputs = np.stack([held, held, trained]) + SIDES * 2 * self.coefficient_error * np.abs(held)
        self.move(lambda tangent: tangent + inputs / self.scale)


REFERENCE = ThetaReference
