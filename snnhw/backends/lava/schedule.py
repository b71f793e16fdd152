"""When each source may fire, so that one sample after another can pass through a running graph."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.compiled import CLOCK, Compiled, Projection
from snnhw.graph.network import INPUT


def _arrivals(compiled: Compiled, projection: Projection) -> Ints:
    """For each delay, the step of the target's clock at which the source's step 0 arrives."""
    outside = projection.source in (INPUT, CLOCK)
    start = 0 if outside else compiled.population(projection.source).start
    delays = np.zeros(1, np.int64) if projection.delays is None else np.unique(projection.delays)
    return start + 1 + delays - compiled.population(projection.target).start


def shortest_period(compiled: Compiled) -> int:
    """The steps from one sample to the next in which the first one's last spike has died out."""
    lags = [int(_arrivals(compiled, projection).max()) for projection in compiled.projections]
    latest = max(compiled.steps, compiled.clock_channels) + max(lags, default=0)
    return max(compiled.total_steps, compiled.clock_channels, latest)


def overheard_steps(compiled: Compiled, name: str) -> Ints:
    """The steps of a population's clock, outside its trial, at which a spike would be heard.

    There are none if each listener's trial starts just as the population's step 0 reaches it.
    """
    heard = [
        np.arange(compiled.steps) - lag
        for projection in compiled.projections
        if projection.source == name
        for lag in _arrivals(compiled, projection)
    ]
    return np.setdiff1d(np.concatenate([np.zeros(0, int), *heard]), np.arange(compiled.steps))
