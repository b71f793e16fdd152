"""The equations as the stepped engine takes them."""

from collections.abc import Iterable

from snnhw.neurons.custom.equations import DT, INPUT
from snnhw.neurons.custom.parsing import is_truth
from snnhw.neurons.float_step import Crossing, FloatStep, Values
from snnhw.trace.graph import Operand
from snnhw.trace.reals import RealOps, Value

SWING = "#swing"  # the way from the first state to the threshold, which is the margin's unit


class CustomFloatStep(FloatStep):
    @property
    def voltage(self) -> str:  # type: ignore[override]
        return str(self.neuron.voltage)

    @property
    def tau(self) -> Value:
        return self.neuron.value_of("tau") if "tau" in self.neuron.times else 10 * self.dt

    @property
    def _may_run_away(self) -> bool:
        """Whether the new voltage is nonlinear in the old one."""
        return bool(self.neuron.equations.changes(self.neuron.equations.gain))

    def coefficients(self, op: RealOps) -> Values:
        equations, given = self.neuron.equations, {**self.neuron.parameters, DT: self.dt}
        nodes = equations.coefficients
        *values, margin = equations.evaluate(
            op,
            [*nodes.values(), equations.margin],
            {name: op.asarray(x) for name, x in {**given, **self.neuron.state}.items()},
        )
        found = {name: 1.0 * x for name, x in zip(nodes, values, strict=True)}
        return {**found, SWING: op.stop(op.where(margin < 0, -margin, 1.0))}

    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        return {**self.neuron.state, self.voltage: voltage}

    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        stepped = self.neuron.equations.stepped
        return dict(zip(stepped, self._of(op, stepped.values(), s, c, total), strict=True))

    def margin(self, op: RealOps, s: Values, c: Values) -> Value:
        return self._of(op, [self.neuron.equations.margin], s, c)[0] / op.stop(c[SWING])

    def reset(self, op: RealOps, s: Values, c: Values) -> Values:
        reset = self.neuron.equations.reset
        return dict(zip(reset, self._of(op, reset.values(), s, c), strict=True))

    def current(self, op: RealOps, s: Values) -> Value:
        return None

    def damped(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        if not self._may_run_away:
            return s
        gain = self.neuron.equations.gain
        gain, voltage = op.stop(self._of(op, [gain], s, c, total)[0]), s[self.voltage]
        size = op.maximum(gain, -gain)
        share = 1 / op.where(size > 1, size, 1.0)
        return {**s, self.voltage: op.stop(voltage) + op.tangent(voltage) * share}

    def crossing(self, op: RealOps, before: Values, s: Values, c: Values) -> Crossing:
        equations, usual = self.neuron.equations, super().crossing(op, before, s, c)
        fires, allowed = self._of(op, [equations.spike, equations.allowed], s, c)
        margin = op.where(allowed, usual.margin, -1.0)
        return usual._replace(spikes=op.where(fires, 1.0, 0.0), margin=margin)

    def follow(
        self, op: RealOps, s: Values, c: Values, crossing: Crossing, given: Value
    ) -> tuple[Values, Crossing]:
        """As for any model, but the margin need not be linear in the voltage, nor depend on it."""
        if self._may_run_away:  # long before the threshold, so no spike was a near miss there
            return s, crossing._replace(spikes=given)
        wrong = (crossing.spikes > 0) ^ (given > 0)
        error = op.stop(op.where(wrong, crossing.margin, 0.0))
        slope = op.stop(self.margin(op, self.jolted(s, c, c[SWING]), c) - self.margin(op, s, c))
        steep = slope * slope > 0.01
        volts = op.where(steep, -error / op.where(steep, slope, 1.0), 0.0)
        moved = self.jolted(s, c, op.stop(volts * c[SWING]))
        return dict(moved), crossing._replace(spikes=given, margin=crossing.margin - error)

    def held(self, op: RealOps, before: Values, s: Values, only_here: Value) -> Values:
        """Past its threshold a nonlinear neuron would run away, so it waits a step before that."""
        names = self.neuron.state if self._may_run_away else ()
        return {**s, **{name: op.where(only_here, before[name], s[name]) for name in names}}

    def swing(self, c: Values) -> Value:
        return c[SWING]

    def _of(
        self, op: RealOps, outputs: Iterable[Operand], s: Values, c: Values, total: Value = 0.0
    ) -> list[Value]:
        equations = self.neuron.equations
        known = {node: c[name] for name, node in equations.coefficients.items()}
        known |= {node: x > 0.5 for node, x in known.items() if is_truth(node)}
        named = {name: s[name] for name in equations.state} | {INPUT: total}
        values: list[Value] = equations.evaluate(op, outputs, named, known)
        return values
