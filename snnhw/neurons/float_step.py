"""What a neuron model declares for the stepped engine: one step in floating point.

`step`, `margin` and `reset` have no branches, and use only what `snnhw.trace.reals` lists. They are
traced for the kernel, which derives their adjoint, and run on arrays for JAX.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from snnhw.trace.reals import RealOps, Value

Values = Mapping[str, Value]
OWED, LEAST_RISE = "#owed", "#least_rise"  # a variable and a coefficient that every model gets


class Crossing(NamedTuple):
    """How a step met the threshold."""

    spikes: Value  # their number
    margin: Value  # above the threshold, in units of about the way from the reset to there
    rise: Value  # of the margin in this step
    offset: Value = 0.5  # of the spike, in steps after the step's own time


@dataclass(frozen=True)
class FloatStep(ABC):
    """A model writes the five abstract methods. `s` is the state, and `c` the coefficients."""

    neuron: Any  # its settings, with an array for each parameter that is given per neuron
    dt: float

    voltage: ClassVar[str] = "v"  # the variable that a read-out reads and a spike resets
    bookkeeping: ClassVar[tuple[str, ...]] = ()  # variables that serve only the derivative
    reach: ClassVar[float] = 1.0  # step `s` leaves the state at the time `s + reach`

    @abstractmethod
    def coefficients(self, op: RealOps) -> Values:
        """All numbers that the step takes from the neuron's parameters and `dt`."""

    @abstractmethod
    def start(self, op: RealOps, voltage: Value, current: Value) -> Values:
        """The state at time 0. Its keys name the model's variables."""

    @abstractmethod
    def step(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        """Every variable after a step with this summed input, before any reset."""

    @abstractmethod
    def margin(self, op: RealOps, s: Values, c: Values) -> Value:
        """The neuron fires where this is positive."""

    @abstractmethod
    def reset(self, op: RealOps, s: Values, c: Values) -> Values:
        """The variables that a spike changes."""

    @property
    def tau(self) -> Value:
        return getattr(self.neuron, "tau", 10 * self.dt)

    def all_coefficients(self, op: RealOps) -> Values:
        # A spike that grazes the threshold has no slope. This floor on it vanishes with the step.
        return {LEAST_RISE: (self.dt / self.tau) ** 1.5 / 2, **self.coefficients(op)}

    def read(self, op: RealOps, s: Values) -> Value:
        """The voltage."""
        return s[self.voltage]

    def current(self, op: RealOps, s: Values) -> Value:
        """The synaptic current, or None."""
        return s.get("i")

    def shifted_step(self, op: RealOps, s: Values, c: Values, total: Value, lag: Value) -> Values:
        """`lag` sums each input's weight times its shift: so much moves on to the next step."""
        return {**self.step(op, s, c, total + s[OWED] - lag), OWED: lag}

    def damped(self, op: RealOps, s: Values, c: Values, total: Value) -> Values:
        """The same state, with less derivative under the surrogate where the voltage runs away."""
        return s

    def crossing(self, op: RealOps, before: Values, s: Values, c: Values) -> Crossing:
        margin = self.margin(op, s, c)
        return Crossing(op.where(margin > 0, 1.0, 0.0), margin, margin - self.margin(op, before, c))

    def fire(self, op: RealOps, s: Values, c: Values, spikes: Value) -> Values:
        """The state after these spikes. The voltage's reset passes no surrogate derivative."""
        after = dict(s)
        for name, value in self.reset(op, s, c).items():
            after[name] = op.where(spikes > 0, value, s[name])
            if name != self.voltage:
                after[name] += op.tangent(spikes) * op.stop(value - s[name])
        return after

    def follow(
        self, op: RealOps, s: Values, c: Values, crossing: Crossing, given: Value
    ) -> tuple[Values, Crossing]:
        """Where the given spikes are not the model's, its voltage moves to the threshold."""
        error = op.stop(op.where((crossing.spikes > 0) ^ (given > 0), crossing.margin, 0.0))
        low, high = (self.margin(op, {**s, self.voltage: volts}, c) for volts in (0.0, 1.0))
        moved = {**s, self.voltage: s[self.voltage] - error / op.stop(high - low)}
        return moved, crossing._replace(spikes=given, margin=crossing.margin - error)

    def held(self, op: RealOps, before: Values, s: Values, only_here: Value) -> Values:
        """The state where the model fired and the chip did not, so that nothing resets it."""
        return s

    # The last four serve the model of a chip.

    def strength(self, op: RealOps, s: Values, c: Values) -> Value:
        """Of a spike in this step, up to 1."""
        return 1.0

    def swing(self, c: Values) -> Value:
        """The voltage from the reset to the threshold."""
        return 1.0

    def jolted(self, s: Values, c: Values, volts: Value) -> Values:
        return {**s, self.voltage: s[self.voltage] + volts}

    def miss(self, op: RealOps, s: Values, voltage: Value) -> Value:
        """How far the state is from one with this voltage."""
        return self.read(op, s) - voltage
