"""The order in which a graph with cycles can be run in steps."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from graphlib import TopologicalSorter
from typing import TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from snnhw.arrays import Ints
from snnhw.graph.network import INPUT, Network, Projection

T = TypeVar("T")


def delay_steps(projection: Projection, dt: float) -> Ints:
    """For each source neuron, its delay in whole steps. On a cycle, 0 has to count as 1."""
    delays = np.zeros(projection.shape[1]) if projection.delays is None else projection.delays
    return np.asarray(np.minimum(np.floor(delays / dt + 0.5), 2**30), np.int32)


def network_stages(net: Network) -> list[list[str]]:
    populations = net.populations
    pairs = ((p.source, population.name) for population in populations for p in population.incoming)
    edges = tuple((source, target) for source, target in pairs if source != INPUT)
    return _remembered(tuple(population.name for population in populations), edges)


def find_stages(names: Sequence[str], edges: Sequence[tuple[str, str]]) -> list[list[str]]:
    """Groups of names, upstream first. Names that lie on a common cycle share a group."""
    index = {name: number for number, name in enumerate(names)}
    pairs = np.array([(index[a], index[b]) for a, b in edges], np.int32).reshape(-1, 2)
    adjacency = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(names), len(names)))
    labels = connected_components(adjacency, connection="strong")[1].tolist()
    groups: dict[int, list[str]] = {}
    for name, label in zip(names, labels, strict=True):
        groups.setdefault(label, []).append(name)
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(groups, ()))
    for source, target in pairs:
        if labels[source] != labels[target]:
            sorter.add(labels[target], labels[source])
    return [groups[label] for label in sorter.static_order()]


def strays(nodes: Sequence[T], edges: Iterable[tuple[T, T]]) -> list[T]:
    """One node of each part of a graph that no edges, either way, join to the first node."""
    index = {node: number for number, node in enumerate(nodes)}
    pairs = np.array([(index[a], index[b]) for a, b in edges], np.int32).reshape(-1, 2)
    adjacency = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(nodes), len(nodes)))
    firsts = np.unique(connected_components(adjacency, directed=False)[1], return_index=True)[1]
    return [nodes[number] for number in firsts if number]


_remembered = lru_cache(maxsize=8)(find_stages)  # training in the loop asks in every step
