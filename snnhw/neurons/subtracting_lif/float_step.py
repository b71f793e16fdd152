"""The subtracting LIF neuron in floating point."""

from snnhw.neurons.float_step import Values
from snnhw.neurons.stepped_lif.float_step import SteppedLIFFloatStep
from snnhw.trace.reals import RealOps, Value


class SubtractingLIFFloatStep(SteppedLIFFloatStep):
    """A late reset waits in the variable `due`."""

    @property
    def _late(self) -> bool:
        return bool(self.neuron.late and self.neuron.resets and self.neuron.fires)

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        due = {"due": self.spikes(op, voltage, self.coefficients(op))} if self._late else {}
        return {"v": voltage, "i": current, **due}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        after = super().step(op, s, c, total)
        if not self._late:
            return after
        if self.neuron.whole:
            return {**after, "v": op.where(s["due"] > 0, c["reset"], after["v"])}
        return {**after, "v": after["v"] - s["due"] * (c["threshold"] - c["reset"])}

    def spikes(self, op: RealOps, v: Value, c: Values) -> Value:
        fired = super().spikes(op, v, c)
        if not self.neuron.fires_repeatedly:
            return fired
        spans = (v - c["reset"]) / (c["threshold"] - c["reset"])
        count = op.floor(spans) if self.neuron.inclusive else -op.floor(-spans) - 1
        return fired * op.maximum(count, 1.0)

    def fire(self, op: RealOps, s: Values, c: Values, spikes: Value) -> Values:
        if self._late:
            return {**s, "due": spikes}
        drop = spikes * (c["threshold"] - c["reset"]) if self.neuron.resets else 0.0
        return {**s, "v": s["v"] - drop}
