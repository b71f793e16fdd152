"""First weights from the data, layer by layer, so that every layer fires.

A layer's weights get the spread at which its input moves the voltage by about a threshold, and then
the mean at which its neurons fire as often as is asked for.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from snnhw.arrays import Floats
from snnhw.engines.stepped.in_numpy import spike_counts, spike_times, step_traces
from snnhw.engines.stepped.layout import Grid, grid_of
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import Layer, Network, Population, Projection, map_arrays
from snnhw.graph.neuron import Neuron
from snnhw.signals.events import Events

_SWING = 1.0  # of a voltage that can fire, at the busiest time
_SCORE_SWING = 0.4  # of one that is read at the end
_OUTPUT_SPIKES = 1.0  # at least, so that most outputs have a first spike
_HALVINGS = 10


def spikes_wanted(net: Network) -> float:
    """Of a hidden neuron in a sample: about one for every five time constants."""
    return float(np.clip(net.duration / net.neuron.time_on(grid_of(net).dt) / 5, 0.5, 4))


def with_first_weights(net: Network, grid: Grid, events: Events, spikes: float) -> Network:
    """`net` is a chain whose weights give only the pattern. `events` are some samples' input."""
    arriving, (steps, dt) = events, grid
    for index, population in enumerate(net.populations):
        wanted = spikes if index < len(net.layers) - 1 else min(spikes, _OUTPUT_SPIKES)
        power, usual = _strength(population, arriving, population.incoming[0].shape[1], steps, dt)
        share, usual = _within_reach(population.incoming[0], usual)
        power *= math.sqrt(share)
        spread = (_SWING if population.neuron.can_fire else _SCORE_SWING) / power
        patterns = [spread * _balanced(weights, usual) for weights in _feeding(population)]
        net = with_weights(net, index, patterns)
        if population.neuron.can_fire:
            unit = spread / math.sqrt(max(1, usual.sum() * len(patterns)))
            net, arriving = _fire(net, index, grid, events, wanted, unit)
    return net


def scaled_to_fire(net: Network, events: Events, spikes: float) -> Network:
    """For a stream, whose input may have either sign: each layer's weights keep a mean of zero."""
    grid = grid_of(net)
    for index, population in enumerate(net.populations):
        patterns = [x - x.mean(axis=1, keepdims=True) * (index > 0) for x in _feeding(population)]

        def scaled(
            power: float, at: int = index, base: Network = net, shapes: Any = patterns
        ) -> Any:
            return with_weights(base, at, [2**power * x for x in shapes])

        low, high = -10.0, 10.0
        for _ in range(_HALVINGS * population.neuron.can_fire):
            middle = (low + high) / 2
            counts = spike_counts(map_arrays(np.float32, scaled(middle)), grid, events)[index]
            low, high = (middle, high) if counts.mean() < spikes else (low, middle)
        if population.neuron.can_fire:
            net = scaled(high if low > -10 else 0)
        else:
            spread = step_traces(scaled(0), grid, events)[index].voltage.std()
            net = scaled(-math.log2(spread or 1))
    return net


def impulse_response(neuron: Neuron, dt: float, steps: int) -> Floats:
    """The voltage at the end of each step, for each unit of a weight too small to make it fire."""
    small, length = 2.0**-10, max(steps, 2)
    layer = Layer(np.full((1, 1), small), np.zeros(1), np.zeros(1) if neuron.has_current else None)
    net = Network((layer,), neuron, length * dt, steps=length)
    (trace,) = step_traces(
        net, grid_of(net), Events.from_padded(np.zeros((1, 1)), np.zeros(1, int))
    )
    return np.asarray(trace.voltage[0, -length:, 0][:steps] / small)


def _feeding(population: Population) -> list[Floats]:
    return [p.weights for p in population.incoming if p.source != population.name]


def _strength(population: Population, events: Events, width: int, steps: int, dt: float) -> Any:
    """The voltage that weights of size 1 cause at the busiest time, and each source's count."""
    (peak, memory), samples = population.neuron.response(dt), len(events)
    when = np.minimum(events.times / dt + 0.5, steps - 1).astype(np.int64)
    cells = events.owners() * width + events.channels
    raster = csr_array((np.ones(len(when)), (when, cells)), (steps, samples * width))
    usual = np.bincount(events.channels, minlength=width) / samples
    trace, most = np.zeros(samples * width), 0.0
    for step in range(steps):
        trace *= math.exp(-dt / memory)
        arrived = slice(*raster.indptr[step : step + 2])
        trace[raster.indices[arrived]] += raster.data[arrived]
        most = max(most, float(trace @ trace) / samples)
    return peak * math.sqrt(max(most * len(_feeding(population)), 1)), usual


def _within_reach(projection: Projection, usual: Floats) -> tuple[float, Floats]:
    """The share of the sources that feed a neuron, and the usual count at each weight."""
    if projection.connectivity == DENSE:
        return 1.0, usual
    one_map = 1, *projection.weights.shape[1:]
    pixels, sources = projection.connectivity.sides(one_map)
    _, columns, taps = projection.connectivity.entries(one_map)
    counts = np.bincount(taps, usual[columns], math.prod(one_map)) / pixels
    return len(taps) / pixels / sources, counts.astype(float)


def _balanced(weights: Floats, usual: Floats) -> Floats:
    """Of size 1, and with no sum under the usual input, which would silence half of the layer."""
    weights = weights / np.sqrt(np.mean(weights**2))
    if np.count_nonzero(usual) < 8:  # too little of the pattern would be left
        return np.asarray(weights)
    along = np.outer(weights.reshape(len(weights), -1) @ usual, usual) / (usual @ usual)
    return np.asarray(weights - along.reshape(weights.shape))


def with_weights(net: Network, index: int, weights: list[Floats]) -> Network:
    layer: Layer = net.layers[index]
    first, others = (None, weights) if layer.weights is None else (weights[0], weights[1:])
    taps = (replace(p, weights=matrix) for p, matrix in zip(layer.projections, others, strict=True))
    layer = replace(layer, weights=first, projections=tuple(taps))
    return replace(net, layers=(*net.layers[:index], layer, *net.layers[index + 1 :]))


def _fire(
    net: Network, index: int, grid: Grid, events: Events, wanted: float, unit: float
) -> tuple[Network, Events]:
    """With the mean weight at which the layer fires `wanted` spikes a neuron; and those spikes."""
    patterns = _feeding(net.populations[index])

    def shifted(mean: float) -> Network:
        return with_weights(net, index, [pattern + unit * math.sinh(mean) for pattern in patterns])

    low, high = -5.0, 5.0  # through sinh: fine near zero, and far-reaching
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        counts = spike_counts(map_arrays(np.float32, shifted(middle)), grid, events)[index]
        low, high = (middle, high) if counts.mean() < wanted else (low, middle)
    # A neuron that fires by itself may be beyond any mean; it is best left alone.
    net = shifted(high if low > -5 else 0)
    fired = spike_times(map_arrays(np.float32, net), grid, events)[index]
    neurons = np.repeat(np.arange(fired.shape[1]), fired.shape[2])
    return net, Events.from_padded(fired.reshape(len(fired), -1), neurons)
