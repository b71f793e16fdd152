"""When each source may fire, so that one sample after another can pass through a running graph."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.processes import values_of
from snnhw.graph.chunks import lags_of
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection
from snnhw.neurons.registry import STEPS

_MOST_TRIMMED = 1 / 8  # the share of the steps that may go to halve the period


def is_stock(population: Population, compiled: Compiled) -> bool:
    """Whether Lava's own LIF can stand for it. That has no flaws, and starts from zero."""
    step = STEPS[population.model]
    at_zero = not any(np.any(x) for x in step.initial(population.parameters).values())
    return step.stock and compiled.target.perfect and at_zero


def arrivals(compiled: Compiled, projection: Projection) -> Ints:
    """For each delay, the step of the target's clock at which the source's step 0 arrives."""
    return np.unique(lags_of(compiled, projection))


def shortest_period(compiled: Compiled) -> int:
    """The steps from one sample to the next in which the first one's last spike has died out."""
    lags = [int(arrivals(compiled, projection).max()) for projection in compiled.projections]
    latest = max(compiled.steps, compiled.clock_channels) + max(lags, default=0)
    return max(compiled.total_steps, compiled.clock_channels, latest)


def period_of(compiled: Compiled) -> int:
    """The steps from one sample to the next: for stock neurons, a reset interval of the chip."""
    shortest = shortest_period(compiled)
    clocked = any(p.source == CLOCK and values_of(p.weights).any() for p in compiled.projections)
    resets = clocked or any(is_stock(population, compiled) for population in compiled.populations)
    rounded = resets and compiled.target.power_of_two_resets
    return 1 << (shortest - 1).bit_length() if rounded else shortest


def steps_for_half_period(compiled: Compiled) -> int | None:
    """The number of steps that halves the period, if that is only a few less; else None."""
    excess = shortest_period(compiled) - period_of(compiled) // 2
    helps = period_of(compiled) > shortest_period(compiled)
    return compiled.steps - excess if helps and excess <= _MOST_TRIMMED * compiled.steps else None


def overheard_steps(compiled: Compiled, name: str) -> Ints:
    """The steps of a population's clock, outside its trial, at which a spike would be heard.

    There are none if each listener's trial starts just as the population's step 0 reaches it.
    """
    heard = [
        np.arange(compiled.steps) - lag
        for projection in compiled.projections
        if projection.source == name
        for lag in arrivals(compiled, projection)
    ]
    return np.setdiff1d(np.concatenate([np.zeros(0, int), *heard]), np.arange(compiled.steps))
