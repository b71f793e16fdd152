"""The theta neuron on the chip's grid. With no input, its period is exact."""

from snnhw.neurons.float_step import Values
from snnhw.neurons.pair_float_step import PairFloatStep, unit
from snnhw.trace.reals import RealOps, Value


class ThetaFloatStep(PairFloatStep):
    @property
    def _half(self) -> Value:
        """The angle of half a step."""
        return self.neuron.omega * self.dt / 2

    def coefficients(self, op: RealOps) -> Values:
        pull = op.sin(self._half)
        return {"pull": pull, "per_pull": 1 / pull, "per_volt": op.cos(self._half) / self.neuron.r}

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        angle = op.arctan((voltage - 0.5) / self.neuron.r)
        x = op.sin(angle - self._half)  # the first step starts with no drift
        return {"x": x, "y": op.cos(angle) + op.sin(self._half) * x, "gain": 1.0}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        return self.shifted_step(op, s, c, total, 0.0)

    def shifted_step(self, op: RealOps, s: Values, c: Values, total: Value, lag: Value) -> Values:
        """Half a kick, a step apart, is not a kick at the time between."""
        return self.turn(op, s, c, c["per_volt"] * total + 2 * c["pull"], c["per_volt"] * lag)

    def read(self, op: RealOps, s: Values) -> Value:
        return 0.5 + self.neuron.r * op.cos(self._half) * s["x"] / op.abs(s["y"])

    def flow_state(self, op: RealOps, s: Values) -> tuple[Value, ...]:
        return unit(op, s["x"] * op.cos(self._half), s["y"])
