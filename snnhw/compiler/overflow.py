"""Ruling out saturation from the weights alone."""

import numpy as np

from snnhw.compiler.processes import values_of
from snnhw.graph.compiled import CLOCK, Compiled, Population, SparseWeights
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT
from snnhw.integer.arithmetic import Widths
from snnhw.integer.step import Drive
from snnhw.neurons.lif.step import HALF_RANGE, LIFStep, most_current
from snnhw.neurons.registry import STEPS
from snnhw.signals.encoders import Encoder


def _horizon(compiled: Compiled) -> int:
    """The steps over which input can build up. A stream has no end."""
    return 2**40 if readout_of(compiled).streams else compiled.steps


def overflow_ruled_out(compiled: Compiled, population: Population) -> bool:
    """Whether no input can saturate it on a perfect chip, if no channel fires twice in a step."""
    drives = drive(compiled, population, 1), drive(compiled, population, -1)
    step, widths = STEPS[population.model], Widths.of(compiled.target)
    return step.cannot_saturate(population.parameters, *drives, widths, _horizon(compiled))


def current_can_wrap(compiled: Compiled, population: Population) -> bool:
    """Whether a LIF's current can wrap round, which turns inhibition into excitation."""
    drives = (drive(compiled, population, sign) for sign in (1, -1))
    return isinstance(STEPS[population.model], LIFStep) and any(
        most_current(population.parameters, one_sign, _horizon(compiled)).max() >= HALF_RANGE
        for one_sign in drives
    )


def fires_once(source: str, encoder: Encoder | None) -> bool:
    return source == CLOCK or (source == INPUT and bool(encoder and not encoder.timed))


def drive(compiled: Compiled, population: Population, sign: int) -> Drive:
    """The input of one sign if every source fires whenever it can."""
    step, trial, once = np.zeros((3, population.size))
    for projection in compiled.incoming(population.name):
        weights = projection.weights
        values = values_of(weights)
        # A graded spike may have either sign.
        graded = compiled.is_graded(projection.source)
        part = abs(values) if graded else np.maximum(sign * values, 0)
        if isinstance(weights, SparseWeights):
            sums = np.bincount(weights.rows, part, population.size)
        else:
            sums = part.sum(axis=1)
        volley = sums * 2.0**projection.exponent
        step += volley
        single = fires_once(projection.source, compiled.encoder)
        trial += volley * (1 if single else _horizon(compiled))
        once += volley * single
    return Drive(step, trial, once)
