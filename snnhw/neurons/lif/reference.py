"""Bounds for the LIF neurons, which are linear between the chip's own spikes.

The exact voltage, reset where the chip fired, must lie on the chip's side of the threshold, but for
an error that is carried along with it: rounded decays, and one lost bit in each register a step.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.reference import Reference, Start

_DECAY_LEVELS, _BITS_BELOW_INPUT, _BIAS_LEVELS = 4096, 6, 4095  # of Lava's LIF
_MOST_SPIKES_A_STEP = 64


class Linear(NamedTuple):
    """I = `current_kept` I + input, then V = `voltage_kept` V + `charge` I + `drift`."""

    current_kept: Any
    voltage_kept: Any
    charge: Any
    drift: Any
    threshold: Any  # inf for neurons that never fire
    reset: Any = 0.0
    rest: Any = 0.0  # what the chip's rounded leak pulls towards


class LinearReference(Reference):
    def __init__(self, start: Start, rule: Linear, current: Floats) -> None:
        self._rule, self._voltage, self._current = rule, start.voltage, current
        self._voltage_error = self._current_error = np.zeros_like(current)
        self._unit, self._steps = np.abs(start.compiled.weight_unit), 0
        self._current_slip = _slip(rule.current_kept, 0, _DECAY_LEVELS - 1)
        self._voltage_slip = _slip(rule.voltage_kept, 1, _DECAY_LEVELS)

    @abstractmethod
    def exact_step(self, total: Floats) -> Array:
        """The trained neurons' spikes in the next step."""

    def step(self, trained: Floats, held: Floats, fired: Array) -> tuple[Array, Array]:
        rule, bit = self._rule, self._unit / 2**_BITS_BELOW_INPUT
        initial = self._unit * (self._steps < 2)  # the initial state comes as two rounded inputs
        self._current_error = (
            (rule.current_kept + self._current_slip) * self._current_error
            + self._current_slip * np.abs(self._current)
            + (bit + initial)
        )
        error = (
            (rule.voltage_kept + self._voltage_slip) * self._voltage_error
            + self._voltage_slip * np.abs(self._voltage - rule.rest)
            + rule.charge * (self._current_error + 2 * bit)
            + (np.abs(rule.drift) + np.abs(rule.reset) * (1 - rule.voltage_kept)) / _BIAS_LEVELS
        )
        self._current = rule.current_kept * self._current + held
        voltage = rule.voltage_kept * self._voltage + rule.charge * self._current + rule.drift
        apart = np.where(fired, voltage + error < rule.threshold, voltage - error > rule.threshold)
        self._voltage, self._voltage_error = np.where(fired, rule.reset, voltage), error * ~fired
        self._steps += 1
        return self.exact_step(trained), apart

    def ends_apart(self, voltage: Floats) -> Array:
        allowed = self._voltage_error + self._rule.charge * self._unit
        return np.asarray(np.abs(voltage - self._voltage) > allowed)


def _slip(kept: Any, least: int, most: int) -> Floats:
    """How far a decay lies from the nearest that the chip has."""
    nearest = np.clip(np.rint(kept * _DECAY_LEVELS), least, most) / _DECAY_LEVELS
    return np.asarray(np.abs(nearest - kept))


class LIFReference(LinearReference):
    lead = 0.5

    def __init__(self, start: Start) -> None:
        self._neuron, self._kept = start.neuron, np.exp(-start.dt / start.neuron.tau)
        kept, self._exact = self._kept, (start.voltage, start.current)
        threshold = 1.0 if start.neuron.fires else np.inf
        rule = Linear(kept**2, kept, kept - kept**2, start.neuron.bias * (1 - kept), threshold)
        super().__init__(start, rule, start.current / kept**2)

    def exact_step(self, total: Floats) -> Array:
        voltage, current, bias = self._exact[0], self._exact[1] + total, self._neuron.bias
        left, spikes = self._kept + 0 * total, 0 * total  # `left` is exp(-t/τ) of the step's rest
        for _ in range(_MOST_SPIKES_A_STEP):
            # V is a quadratic in d = exp(-t/τ), and first reaches 1 at the larger root.
            linear = voltage - bias + current
            discriminant = linear**2 - 4 * current * (1 - bias)
            root = np.sqrt(np.maximum(discriminant, 0))
            with np.errstate(divide="ignore", invalid="ignore"):
                d = np.where(
                    linear > 0, (linear + root) / (2 * current), 2 * (1 - bias) / (linear - root)
                )
            d = np.where(voltage >= 1, 1, np.where(discriminant > 0, d, 0))
            fires = (left <= d) & (d <= 1) & self._neuron.fires
            d = np.where(fires, d, left)
            voltage = np.where(fires, 0, linear * d - current * d**2 + bias)
            current, left, spikes = current * d**2, left / d, spikes + fires
            if not fires.any():
                break
        self._exact = voltage, current
        return spikes


REFERENCE = LIFReference
