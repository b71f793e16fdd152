"""The LIF neuron on the chip's grid. Between spikes it is exact."""

from snnhw.neurons.float_step import FloatStep, Values
from snnhw.trace.reals import RealOps, Value


class LIFFloatStep(FloatStep):
    def coefficients(self, op: RealOps) -> Values:
        h, g = self.dt / self.neuron.tau, self.dt / self.neuron.synaptic_time
        lost = -op.expm1(-h)
        return {
            "current_kept": op.exp(-g),
            "voltage_kept": 1 - lost,
            "charge": h * (1 - lost) * _exprel(op, h - g),
            "drift": self.neuron.bias * lost,
            "threshold": 1.0,
        }

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        return {"v": voltage, "i": current}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        current = s["i"] + total
        voltage = c["voltage_kept"] * s["v"] + (c["charge"] * current + c["drift"])
        return {"v": voltage, "i": c["current_kept"] * current}

    def margin(self, op: RealOps, s: Values, c: Values) -> Value:
        return s["v"] - c["threshold"]

    def reset(self, op: RealOps, s: Values, c: Values) -> Values:
        return {"v": 0.0}


def _exprel(op: RealOps, x: Value) -> Value:
    """(exp(x) - 1) / x, with a sound derivative where the two time constants meet."""
    near = op.abs(x) < 0.03
    far = op.where(near, 1, x)
    return op.where(near, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), op.expm1(far) / far)
