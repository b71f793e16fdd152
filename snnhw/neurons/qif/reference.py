"""The QIF step is a leapfrog scheme, so the leading terms of that scheme's error are allowed."""

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.pair_reference import SIDES, PairReference, split
from snnhw.neurons.reference import Start

_HIGHER_TERMS = 2  # the factor on the leading terms that covers the rest of their series
_NARROWED_Y = 64  # times a coefficient's error: the kick takes `y` through the narrow operand


class QIFReference(PairReference):
    def __init__(self, start: Start) -> None:
        super().__init__(start, 1.0)
        self._h, self._bias = start.dt / start.neuron.tau, start.neuron.bias
        self._current = np.stack([start.current] * 3)
        lift = start.compiled.parameters["input_lift"]
        self._last_bit = np.ldexp(np.abs(start.compiled.weight_unit), -lift)
        self._current_error = self._last_bit + 0 * start.current

    def half_step(self) -> None:
        # With σ = 1 - exp(-t/τ) and V exp(t/τ) = -y'/y, the equation is y'' = -I₀ y.
        whole, rest = split(self.phase)
        decay, bias = np.exp(-self._h / 2), self._bias * self._h / 4
        sigma, current, y = 1 - decay, self._current, np.cos(rest)
        x = np.sin(rest) + (0.5 + bias) * y
        root = np.maximum(np.sqrt(np.abs(current)) * sigma, 1e-12)
        turns, angle = np.divmod(np.where(current > 0, root, 0), np.pi)
        cos, sin = np.cos(angle), np.where(current > 0, np.sin(angle), np.tanh(root)) * sigma / root
        x, y = (x * cos + y * current * sin) * decay, y * cos - x * sin
        rest = np.arctan2(x + (bias - 0.5) * y, y)
        self.phase = whole + np.pi * (turns + 2 * (rest < -np.pi / 2)) + rest
        self._current = current * decay**2

    def receive(self, trained: Floats, held: Floats) -> None:
        h, before = self._h, np.abs(self._current[0])
        self._current = self._current + np.stack([held, held, trained])
        drive = np.maximum(before, np.abs(self._current[0])) + np.abs(self._bias - 0.25)
        jump = np.abs(held) + (0 if self.begun else drive)
        self._current_error *= np.exp(-2 * h)
        self._current_error += self._last_bit + 2 * h * drive * self.coefficient_error
        shift = _HIGHER_TERMS * h**2 * (drive**2 * h / 12 + jump / 3 + drive * h / 6)
        stretch = _HIGHER_TERMS * h**2 * (jump / 6 + drive * h / 3)
        self._blur(shift + h * self._current_error, stretch, drive * h)

    def ends_apart(self, voltage: Floats) -> Array:
        # The voltage is read from a difference of `y` over one step.
        size = (np.abs(self._current[0]) + np.abs(self._bias - 0.25)) * self._h**2
        self._blur(_HIGHER_TERMS * size / 12, _HIGHER_TERMS * size / 12, 0 * size)
        return super().ends_apart(voltage)

    def _blur(self, shift: Floats, stretch: Floats, kick: Floats) -> None:
        def blurred(tangent: Floats) -> Floats:
            rounding = kick * _NARROWED_Y * self.coefficient_error * np.hypot(1, tangent)
            factor = np.exp(SIDES * np.sign(tangent) * np.minimum(stretch, 30))
            return np.asarray(tangent * factor + SIDES * (shift + rounding))

        self.move(blurred)


REFERENCE = QIFReference
