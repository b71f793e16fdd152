"""The order in which a graph with cycles can be run."""

from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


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
