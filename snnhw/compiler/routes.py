"""What reaches a compiled population in each step, given the spikes of its sources."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array, csr_array

from snnhw.arrays import Floats, Ints
from snnhw.graph.chunks import lags_of
from snnhw.graph.compiled import VALUE_SHIFT, Compiled, Projection
from snnhw.graph.connectivity.base import Matrix
from snnhw.graph.spikes import Spikes

Routes = dict[tuple[str, int], Matrix]
"""Weights by their source and their lag: a spike of step `s` arrives in step `s + lag`."""


def add_route(routes: Routes, source: str, matrix: Matrix, lags: Ints) -> None:
    entries = coo_array(matrix)
    entry_lags = lags[entries.col]
    for lag in np.unique(entry_lags).tolist():
        chosen = entry_lags == lag
        places = entries.row[chosen], entries.col[chosen]
        part = csr_array((entries.data[chosen], places), entries.shape, np.float64)
        routes[source, lag] = routes[source, lag] + part if (source, lag) in routes else part


def summed(routes: Routes, sent: Mapping[str, Spikes], shape: tuple[int, int, int]) -> Floats:
    """Each neuron's input, as steps × samples × neurons."""
    steps, samples, size = shape
    total = np.zeros((steps * samples, size))
    for (source, lag), weights in routes.items():
        spikes = sent[source]
        arrival = spikes.steps.astype(np.int64) + lag
        kept = (arrival >= 0) & (arrival < steps)
        places = (arrival * samples + spikes.samples)[kept], spikes.neurons[kept]
        heights = np.ones(len(kept)) if spikes.values is None else spikes.values / 2**VALUE_SHIFT
        counts = csr_array((heights[kept], places), (steps * samples, weights.shape[1]))
        entries = (counts @ weights.T).tocoo()
        total[entries.row, entries.col] += entries.data
    return total.reshape(shape)


def compiled_routes(compiled: Compiled, name: str) -> Routes:
    routes: Routes = {}
    for projection in compiled.incoming(name):
        _add_projection(routes, compiled, projection)
    return routes


def _add_projection(routes: Routes, compiled: Compiled, projection: Projection) -> None:
    entries = projection.entries()
    values = entries.values * 2.0**projection.exponent
    matrix = coo_array((values, (entries.rows, entries.columns)), entries.shape)
    lags = np.broadcast_to(lags_of(compiled, projection), entries.shape[1])
    add_route(routes, projection.source, matrix, lags)


def integer_input(
    compiled: Compiled, name: str, sent: Mapping[str, Spikes], shape: tuple[int, int, int]
) -> Floats:
    """As `summed`, without the clock, and with each projection's sum rounded down as on a chip."""
    total = np.zeros(shape)
    for projection in compiled.learned(name):
        routes: Routes = {}
        _add_projection(routes, compiled, projection)
        total += np.floor(summed(routes, sent, shape))
    return total
