"""The stepped LIF neuron in floating point, with its operations in the other tools' order."""

from snnhw.neurons.float_step import Crossing, FloatStep, Values
from snnhw.trace.reals import RealOps, Value


class SteppedLIFFloatStep(FloatStep):
    def coefficients(self, op: RealOps) -> Values:
        return {name: getattr(self.neuron, name) for name in self.neuron.parameter_names()}

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        return {"v": voltage, "i": current}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        current = (1 - c["current_decay"]) * s["i"] + c["gain"] * total
        voltage = s["v"] + c["voltage_decay"] * (c["rest"] - s["v"]) + current + c["bias"]
        return {"v": voltage, "i": current}

    def current(self, op: RealOps, s: Values) -> Value:
        """What is left for the next step, as for a LIF, whose integer step it shares."""
        return (1 - self.neuron.current_decay) * s["i"]

    def margin(self, op: RealOps, s: Values, c: Values) -> Value:
        return (s["v"] - c["threshold"]) / (c["threshold"] - c["reset"])

    def reset(self, op: RealOps, s: Values, c: Values) -> Values:
        return {"v": c["reset"]}

    def swing(self, c: Values) -> Value:
        return c["threshold"] - c["reset"]

    def spikes(self, op: RealOps, v: Value, c: Values) -> Value:
        if self.neuron.inclusive:
            return op.where(v < c["threshold"], 0.0, 1.0)
        return op.where(v > c["threshold"], 1.0, 0.0)

    def crossing(self, op: RealOps, before: Values, s: Values, c: Values) -> Crossing:
        spikes = self.spikes(op, s["v"], c)
        return super().crossing(op, before, s, c)._replace(spikes=spikes, offset=0.0)
