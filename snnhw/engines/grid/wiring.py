"""A network's structure as the tables that the kernel walks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snnhw.engines.grid import layout
from snnhw.engines.grid.arrays import Graph
from snnhw.engines.pytree import Network
from snnhw.graph.connectivity.dense import DENSE
from snnhw.neurons.registry import grid_flow_of


def wire(net: Network, grid: layout.Grid, slots: Sequence[int]) -> Graph:
    """All but the weights and the rules, which change in every step of training."""
    places, sources, lags = layout.places(net), layout.source_index(net), layout.lags(net, grid)
    outgoing: list[list[tuple[int, ...]]] = [[] for _ in sources]  # the input's are the last
    starts: list[Any] = [np.zeros(0, np.int64)]
    synapses: list[Any] = [np.zeros((0, 2), np.uint32)]
    first_weight = first_lag = 0
    for (projection, target), lag in zip(layout.links(net), lags, strict=True):
        listed, shared = -1, int(lag[0]) if lag.min() == lag.max() else -1
        row, shape = target.row_of(projection), projection.weights.shape
        if projection.connectivity != DENSE:
            one_map = (1, *shape[1:]) if row else shape
            firsts, entries = layout.by_source(projection.connectivity, one_map)
            listed = sum(map(len, starts))
            starts.append(firsts + sum(map(len, synapses)))
            synapses.append(entries * np.uint32(row or 1))
        link = target.first, target.width, first_weight, first_lag, shared, listed, row
        outgoing[sources[projection.source]].append(link)
        first_weight += layout.flat_size(projection, target)
        first_lag += len(lag)
    links, populations = list(outgoing[-1]), []
    sizes = [place.own.size * count for place, count in zip(places, slots, strict=True)]
    for index in layout.stepping_order(net):
        own, first, width = places[index].own, places[index].first, places[index].width
        kind = grid_flow_of(own.neuron.model).quadratic, own.neuron.has_current
        span = len(links), len(links) + len(outgoing[index])
        populations.append((first, width, own.size, *kind, *span, slots[index], sum(sizes[:index])))
        links += outgoing[index]
    neurons = np.zeros(places[-1].first + places[-1].width, np.int32)
    for place in places:
        neurons[place.lanes] = np.arange(place.own.size)
    return Graph(
        steps=grid.steps,
        rows=grid.steps + max(int(lag.max()) for lag in lags) + 1,
        lanes=len(neurons),
        channels=net.inputs,
        dt=grid.dt,
        populations=np.array(populations, np.int64),
        neurons=neurons,
        links=np.array(links, np.int64),
        input_links=len(outgoing[-1]),
        lags=np.concatenate(lags),
        starts=np.concatenate(starts),
        synapses=np.concatenate(synapses),
        weights=np.zeros(0),
        rules=np.zeros(0),
    )
