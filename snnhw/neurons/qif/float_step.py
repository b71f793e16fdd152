"""The QIF neuron on the chip's grid: V = 1/2 + x/y."""

from snnhw.neurons.float_step import Values
from snnhw.neurons.pair_float_step import PairFloatStep, unit
from snnhw.trace.reals import RealOps, Value


class QIFFloatStep(PairFloatStep):
    def coefficients(self, op: RealOps) -> Values:
        h, g = self.dt / self.neuron.tau, self.dt / self.neuron.synaptic_time
        return {
            "current_kept": op.exp(-g),
            "charge": h * op.sinh(g / 2) / (g / 2),
            "leak": h * (0.25 - self.neuron.bias),
            "pull": h / 2,
            "per_pull": 2 / h,
            "per_volt": 1.0,
        }

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        c, g = self.coefficients(op), self.dt / self.neuron.synaptic_time
        x, y = unit(op, voltage - 0.5, 1.0)
        # The first step gives only half of its kick, and starts with no drift.
        x = x - y * (current * c["charge"] * (0.5 + g / 8) - c["leak"] / 2)
        return {"x": x, "y": y + c["pull"] * x, "i": current, "gain": 1.0}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        kick = c["charge"] * (s["i"] + 0.5 * total) - c["leak"]
        return {**self.turn(op, s, c, kick), "i": c["current_kept"] * (s["i"] + total)}

    def read(self, op: RealOps, s: Values) -> Value:
        return 0.5 + s["x"] / op.abs(s["y"])

    def current(self, op: RealOps, s: Values) -> Value:
        half_a_step_back = op.exp(self.dt / self.neuron.synaptic_time / 2)
        return s["i"] * half_a_step_back

    def flow_state(self, op: RealOps, s: Values) -> tuple[Value, ...]:
        return *unit(op, s["x"] + s["y"] / 2, s["y"]), self.current(op, s)
