"""Chips for the tuner to meet, and models of a chip that need no fit."""

import runpy
from pathlib import Path

import numpy as np

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.tuning.chip_model.flaws import OF_NEURON
from snnhw.tuning.chip_model.layers import LayerModel
from snnhw.tuning.chip_model.model import ChipModel
from snnhw.tuning.job import limits_of

FOREIGN = Path(__file__).parents[2] / "examples" / "foreign_chips"
SEED = 1


def foreign(module):
    return runpy.run_path(str(FOREIGN / f"{module}.py"))


def known_chip(net, compiled, gains, tau_factors, **flaws):
    layers = []
    for population, gain, tau in zip(net.populations, gains, tau_factors, strict=True):
        slower = {OF_NEURON + name: np.log(tau) for name in population.neuron.times}
        layers.append(
            LayerModel.as_designed(population).changed(gain=np.log(gain), **slower, **flaws)
        )
    return ChipModel(net, compiled, limits_of(net, compiled), tuple(layers), 1000)


def accuracy(compiled, split, backend, trial=0):
    backend.load(compiled)
    inputs = snnhw.encode(compiled, split.take(np.arange(len(split))))
    measured = backend.run(inputs, first_trial=trial, read_state=True)
    return np.mean(snnhw.predict(compiled, measured) == split.labels)


class Counting(snnhw.Backend):
    """Only the interface leads to the chip. It can break down after so many samples."""

    takes_values = True

    def __init__(self, inner=None, lasts=np.inf):
        self._inner, self.samples, self.lasts = inner or Emulator(SEED), 0, lasts

    def load(self, compiled):
        self._inner.load(compiled)

    def run(self, inputs, *, first_trial=0, read_state=False):
        if self.samples + len(inputs) > self.lasts:
            self.lasts, self.lost = np.inf, len(inputs)
            raise snnhw.BackendError("the power failed")
        self.samples += len(inputs)
        return self._inner.run(inputs, first_trial=first_trial, read_state=read_state)
