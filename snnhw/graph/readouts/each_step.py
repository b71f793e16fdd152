"""An answer in every step of a stream, from the outputs' voltages: a class, or quantities."""

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.graph.readouts.base import Output, Readout, Value


class EachStep(Readout):
    kind: str = "each_step"

    title = "the outputs' voltage in each step"
    reads_voltage = streams = True

    def scores(self, output: Output) -> Value:
        return output.voltage

    def step_scores(self, voltage: Floats) -> Floats:
        if self.quantities:
            return np.asarray(self.in_units(voltage), np.float64)
        odds = np.exp(voltage - voltage.max(axis=-1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=-1, keepdims=True))

    def step_predictions(self, voltage: Floats) -> Array:
        return self.step_scores(voltage) if self.quantities else voltage.argmax(axis=-1)
