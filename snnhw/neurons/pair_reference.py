"""Bounds for the quadratic neurons, whose phase only grows with their input.

A neuron that gets every error against it, and one that gets every error in its favour, enclose the
chip's. The gap between them widens exactly where the neuron is sensitive.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.neurons.reference import Reference, Start

SIDES = np.array([-1.0, 1.0, 0.0])[:, None, None]  # the late neuron, the early one, the trained one
_EDGE = np.pi / 2 - 1e-12
# The pair fills at least 1/64 of its registers, and a step rounds it four times.
_PAIR_ROUNDING = 4 * 64


class PairReference(Reference):
    """The phase is arctan((V - 1/2) / `scale`), plus π for each spike so far."""

    def __init__(self, start: Start, scale: Any) -> None:
        self.scale, self.rounding = scale, _PAIR_ROUNDING / start.widths.state
        self.coefficient_error = 1 / start.widths.short
        self.phase = np.arctan((start.voltage - 0.5) / scale) + SIDES * self.rounding
        self._chip_spikes = self._exact_spikes = np.zeros_like(start.voltage)
        self.begun = False

    @abstractmethod
    def half_step(self) -> None: ...

    @abstractmethod
    def receive(self, trained: Floats, held: Floats) -> None:
        """Take a step's input, and that step's errors."""

    def step(self, trained: Floats, held: Floats, fired: Array) -> tuple[Array, Array]:
        if self.begun:
            self.half_step()
        self.receive(trained, held)
        self.half_step()
        self.phase += SIDES * self.rounding
        fewest, most, exact = turns(self.phase)
        new, self._exact_spikes, self.begun = exact - self._exact_spikes, exact, True
        self._chip_spikes = self._chip_spikes + fired
        return new, (self._chip_spikes < fewest) | (self._chip_spikes > most)

    def ends_apart(self, voltage: Floats) -> Array:
        phase = np.arctan((voltage - 0.5) / self.scale) + np.pi * self._chip_spikes
        least, most, _ = self.phase + SIDES * self.rounding
        return np.asarray((phase < least) | (phase > most))

    def move(self, change: Callable[[Floats], Floats]) -> None:
        """Apply a rising function to the phase's tangent."""
        whole, rest = split(self.phase)
        self.phase = whole + np.arctan(change(np.tan(rest)))


def turns(phase: Floats) -> Floats:
    return np.asarray(np.floor(phase / np.pi + 0.5))


def split(phase: Floats) -> tuple[Floats, Floats]:
    """π for each spike, and the phase since the last."""
    whole = np.pi * turns(phase)
    return whole, np.clip(phase - whole, -_EDGE, _EDGE)
