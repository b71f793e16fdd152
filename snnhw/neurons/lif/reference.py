"""Bounds for the LIF neurons, which are linear between the chip's own spikes.

The exact voltage, reset where the chip fired, must lie on the chip's side of the threshold, but for
an error that is carried along with it: rounded decays, and one lost bit in each register a step.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.lif.solution import advance, response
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
        self._floored = start.graded_projections * self._unit  # each rounds its sum down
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
            + (bit + initial + self._floored)
        )
        error = (
            (rule.voltage_kept + self._voltage_slip) * self._voltage_error
            + self._voltage_slip * np.abs(self._voltage - rule.rest)
            + rule.charge * (self._current_error + 2 * bit)
            + (np.abs(rule.drift) + np.abs(rule.reset) * (1 - rule.voltage_kept)) / _BIAS_LEVELS
        )
        self._current = rule.current_kept * self._current + held
        voltage = rule.voltage_kept * self._voltage + rule.charge * self._current + rule.drift
        voltage, error = self.before_spike(voltage, error)
        apart = np.where(fired, voltage + error < rule.threshold, voltage - error > rule.threshold)
        self._voltage, self._voltage_error = self.after_spike(voltage, error, fired)
        self._steps += 1
        return self.exact_step(trained), apart

    def before_spike(self, voltage: Floats, error: Floats) -> tuple[Floats, Floats]:
        return voltage, error

    def after_spike(self, voltage: Floats, error: Floats, fired: Array) -> tuple[Floats, Floats]:
        return np.where(fired, self._rule.reset, voltage), error * ~fired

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
        neuron, zeros = start.neuron, np.zeros_like(start.current)
        h, rate = start.dt / neuron.tau, neuron.tau / neuron.synaptic_time
        most_spikes = _MOST_SPIKES_A_STEP * (neuron.fires and not start.own_grid)
        self._span = neuron.bias, rate, h, most_spikes
        self._own_grid = start.own_grid
        self._exact, self._initial = (start.voltage, start.current), start.current
        kept, threshold = (np.exp(-rate * h), np.exp(-h)), 1.0 if neuron.fires else np.inf
        rule = Linear(*kept, response(h, rate), neuron.bias * -np.expm1(-h), threshold)
        super().__init__(start, rule, zeros)

    def step(self, trained: Floats, held: Floats, fired: Array) -> tuple[Array, Array]:
        # The initial current has not decayed by the first step, so it counts as that step's input.
        return super().step(trained, held + self._initial * (self._steps == 0), fired)

    def exact_step(self, total: Floats) -> Array:
        voltage, current, spikes = advance(self._exact[0], self._exact[1] + total, *self._span)
        if self._own_grid:  # as in training, the threshold is tested where a step ends
            spikes = 1.0 * (voltage > self._rule.threshold)
            voltage = np.where(spikes, 0, voltage)
        self._exact = voltage, current
        return spikes


REFERENCE = LIFReference
