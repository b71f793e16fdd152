"""Ruling out saturation from the weights alone."""

import numpy as np

from snnhw.graph.compiled import CLOCK, Compiled, Population, SparseWeights
from snnhw.graph.network import INPUT
from snnhw.integer.arithmetic import Widths
from snnhw.integer.step import Drive
from snnhw.neurons.registry import STEPS


def overflow_ruled_out(compiled: Compiled, population: Population) -> bool:
    """Whether no input can saturate it on a perfect chip, if no channel fires twice in a step."""
    drives = _drive(compiled, population, 1), _drive(compiled, population, -1)
    step, widths = STEPS[population.model], Widths.of(compiled.target)
    return step.cannot_saturate(population.parameters, *drives, widths, compiled.steps)


def _drive(compiled: Compiled, population: Population, sign: int) -> Drive:
    """The input of one sign if every source fires whenever it can."""
    fire_once = {CLOCK}
    if compiled.encoder is not None and compiled.encoder.kind != "events":
        fire_once.add(INPUT)
    step, trial = np.zeros(population.size), np.zeros(population.size)
    for projection in compiled.projections:
        if projection.target != population.name:
            continue
        weights = projection.weights
        if isinstance(weights, SparseWeights):
            sums = np.bincount(weights.rows, np.maximum(sign * weights.values, 0), population.size)
        else:
            sums = np.maximum(sign * weights, 0).sum(axis=1)
        volley = sums * 2.0**projection.exponent
        step += volley
        trial += volley * (1 if projection.source in fire_once else compiled.steps)
    return Drive(step, trial)
