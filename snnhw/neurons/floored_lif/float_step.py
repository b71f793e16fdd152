"""The floored LIF neuron in floating point."""

from snnhw.neurons.float_step import Values
from snnhw.neurons.subtracting_lif.float_step import SubtractingLIFFloatStep
from snnhw.trace.reals import RealOps, Value


class FlooredLIFFloatStep(SubtractingLIFFloatStep):
    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        after = super().step(op, s, c, total)
        return {**after, "v": op.maximum(after["v"], c["floor"])}

    def fire(self, op: RealOps, s: Values, c: Values, spikes: Value) -> Values:
        if self.neuron.clears:
            return {**s, "v": op.where(spikes > 0, c["reset"], s["v"])}
        return super().fire(op, s, c, spikes)
