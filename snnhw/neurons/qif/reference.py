"""The QIF step is a leapfrog scheme, so the leading terms of that scheme's error are allowed."""

from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.pair_reference import SIDES, PairReference, split
from snnhw.neurons.reference import Start

_HIGHER_TERMS = 2  # the factor on the leading terms that covers the rest of their series
_NARROWED_Y = 64  # times a coefficient's error: the kick takes `y` through the narrow operand
_SUB_STEP = 1 / 8  # of the shorter time constant, at most


class QIFReference(PairReference):
    def __init__(self, start: Start) -> None:
        super().__init__(start, 1.0)
        self._h, self._bias = start.dt / start.neuron.tau, start.neuron.bias
        self._g, self._closed = start.dt / start.neuron.synaptic_time, start.neuron.usual_synapse
        self._sub_steps = int(np.ceil(np.max(np.maximum(self._h, self._g)) / 2 / _SUB_STEP))
        self._current = np.stack([start.current] * 3)
        lift = start.compiled.parameters["input_lift"]
        self._last_bit = np.ldexp(np.abs(start.compiled.weight_unit), -lift)
        self._current_error = self._last_bit + 0 * start.current

    def half_step(self) -> None:
        if self._closed:
            # With σ = 1 - exp(-t/τ) and V exp(t/τ) = -y'/y, the equation is y'' = -I₀ y.
            decay, bias = np.exp(-self._h / 2), self._bias * self._h / 4
            self._turn(0.5 + bias, self._current, 1 - decay, decay, bias - 0.5)
            self._current = self._current * decay**2
            return
        # With V - 1/2 = -y'/y it is y'' = -(I + bias - 1/4) y. Magnus's method, of fourth order,
        # holds the current at its mean, and makes up for its fall by a shift of V on either side.
        h, g = self._h / 2 / self._sub_steps, self._g / 2 / self._sub_steps
        for _ in range(self._sub_steps):
            fall = self._current * -np.expm1(-g)
            self._turn(h * fall / 12, fall / g + self._bias - 0.25, h, 1.0, -h * fall / 12)
            self._current = self._current - fall

    def _turn(self, before: Any, drive: Floats, time: Any, factor: Any, after: Any) -> None:
        """Shift the tangent, let it follow u' = u² + `drive`, scale it, and shift it again."""
        whole, rest = split(self.phase)
        y = np.cos(rest)
        x = np.sin(rest) + before * y
        root = np.maximum(np.sqrt(np.abs(drive)) * time, 1e-12)
        turns, angle = np.divmod(np.where(drive > 0, root, 0), np.pi)
        cos, sin = np.cos(angle), np.where(drive > 0, np.sin(angle), np.tanh(root)) * time / root
        x, y = (x * cos + y * drive * sin) * factor, y * cos - x * sin
        rest = np.arctan2(x + after * y, y)
        self.phase = whole + np.pi * (turns + 2 * (rest < -np.pi / 2)) + rest

    def receive(self, trained: Floats, held: Floats) -> None:
        h, g, before = self._h, self._g, np.abs(self._current[0])
        self._current = self._current + np.stack([held, held, trained])
        drive = np.maximum(before, np.abs(self._current[0])) + np.abs(self._bias - 0.25)
        jump = np.abs(held) + (0 if self.begun else drive)
        self._current_error *= np.exp(-g)
        self._current_error += self._last_bit + g * drive * self.coefficient_error
        shift = _HIGHER_TERMS * h * ((drive * h) ** 2 / 12 + jump * g / 6 + drive * g**2 / 24)
        stretch = _HIGHER_TERMS * h**2 * (jump + drive * g) / 6
        self._blur(shift + h * self._current_error, stretch, drive * h)

    def ends_apart(self, voltage: Floats) -> Array:
        # The voltage is read from a difference of `y` over one step.
        size = (np.abs(self._current[0]) + np.abs(self._bias - 0.25)) * self._h
        shift, stretch = size * self._g / 24, size * self._h / 12
        self._blur(_HIGHER_TERMS * shift, _HIGHER_TERMS * stretch, 0 * size)
        return super().ends_apart(voltage)

    def _blur(self, shift: Floats, stretch: Floats, kick: Floats) -> None:
        def blurred(tangent: Floats) -> Floats:
            rounding = kick * _NARROWED_Y * self.coefficient_error * np.hypot(1, tangent)
            factor = np.exp(SIDES * np.sign(tangent) * np.minimum(stretch, 30))
            return np.asarray(tangent * factor + SIDES * (shift + rounding))

        self.move(blurred)


REFERENCE = QIFReference
