"""What reaches a node of neurons, as projections. A kernel stays shared wherever it can."""

import math
import re
from dataclasses import replace

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.graph.connectivity.base import Connectivity
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.connectivity.pooled import Pool, Pooled
from snnhw.graph.connectivity.sparse import Sparse
from snnhw.graph.network import INPUT, Projection
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import CONVOLUTIONS, NEURONS, POOLS, Node
from snnhw.nir.synapses import Composer, Matrix, Route, add_route, as_convolution

_DENSE_FROM = 1 / 3  # of the entries not zero
_LETTERS = {
    **dict.fromkeys(("Flatten", "Identity"), ""),
    **dict.fromkeys(("Linear", "Affine"), "L"),
    **dict.fromkeys(CONVOLUTIONS, "C"),
    **dict.fromkeys(POOLS, "P"),
    "Delay": "D",
}
_SHARED_ROW = re.compile("(D?)(P?)([CLP])(P?)")  # a delay, pooling, the weights, pooling


def node_inputs(composer: Composer, node: Node, late: int = 0) -> tuple[list[Projection], Floats]:
    """The projections, and the constant input that biases on the way add up to.

    Spikes come `late` by so many steps, but for those on a cycle, which take a step anyway.
    """
    graph, dt = composer.graph, composer.dt
    rows = {name: row for name in node.sources if (row := _shared_row(graph, name))}
    signal = composer.into(node, apart=rows)
    stage = next(stage for stage in graph.stages if node.name in stage)
    routes: dict[Route, Matrix] = {}
    for (source, lag), matrix in signal.routes.items():
        add_route(routes, (source, 0 if lag == 1 and source in stage else lag), matrix)
    at_once = {
        source for name in node.sources for source, lag in composer.known[name].routes if not lag
    }
    for source in sorted(at_once.intersection(stage) - {node.name}):
        graph.warn(
            node,
            f"lies on a cycle with {source!r}, whose spikes reach it one step later, as on every "
            "edge of a cycle; tools that delay only the backward edge will differ",
        )
    projections = [*(_shared(graph, row, dt) for row in rows.values()), *_composed(routes, dt)]
    for index, projection in enumerate(projections):
        if late and projection.source not in stage:
            wait = np.full(projection.shape[1], late * dt)
            delays = wait if projection.delays is None else projection.delays + wait
            projections[index] = replace(projection, delays=delays)
    return projections, signal.bias


def _shared_row(graph: NirGraph, last: str) -> list[Node] | None:
    """The nodes from spikes to `last`, if they are one row that a connectivity can stand for."""
    row = [graph.nodes[last]]
    while row[0].kind in _LETTERS and len(row[0].sources) == 1:
        row.insert(0, graph.nodes[row[0].sources[0]])
    whole = row[0].kind in NEURONS or graph.of_kind("Input") == row[:1]
    row[1:] = [node for node in row[1:] if _LETTERS[node.kind]]
    fits = _SHARED_ROW.fullmatch("".join(_LETTERS[node.kind] for node in row[1:]))
    return row if whole and fits and any(node.window for node in row) else None


def _shared(graph: NirGraph, row: list[Node], dt: float) -> Projection:
    source, *nodes = row
    parts = _SHARED_ROW.fullmatch("".join(_LETTERS[node.kind] for node in nodes))
    assert parts is not None
    delay, before, core, after = (nodes[parts.start(n)] if parts[n] else None for n in (1, 2, 3, 4))
    assert core is not None
    connectivity: Connectivity
    connectivity, weights = (
        as_convolution(core) if core.window else (DENSE, core.parameters["weight"])
    )
    weights = weights * graph.spike_height(dt)
    pools = {}
    for key, node in {"before": before, "after": after}.items():
        if node is not None:  # the factor of an average goes into the weights
            pool, kernel = as_convolution(node)
            size = kernel.shape[2], kernel.shape[3]
            pools[key] = Pool(image=pool.image, size=size, stride=pool.stride, padding=pool.padding)
            weights = weights * kernel.flat[0]
    return Projection(
        INPUT if source.kind == "Input" else source.name,
        weights,
        np.floor(delay.parameters["delay"] / dt + 0.5) * dt if delay else None,
        Pooled(inner=connectivity, before=pools.get("before"), after=pools.get("after"))
        if pools
        else connectivity,
    )


def _composed(routes: dict[Route, Matrix], dt: float) -> list[Projection]:
    """Make projections of routes, joining a source's wherever no neuron needs two delays."""
    groups: list[tuple[str, list[Matrix], Array]] = []  # with each column's lag, or -1
    for (source, lag), matrix in sorted(routes.items(), key=lambda item: item[0]):
        free = (
            group for group in groups if group[0] == source and (group[2][matrix.indices] < 0).all()
        )
        if (group := next(free, None)) is None:
            groups.append(group := (source, [], np.full(matrix.shape[1], -1)))
        group[1].append(matrix)
        group[2][matrix.indices] = lag
    return [
        as_projection(source, sum(matrices[1:], matrices[0]), np.maximum(lags, 0) * dt)
        for source, matrices, lags in groups
    ]


def as_projection(source: str, matrix: Matrix, delays: Floats) -> Projection:
    lags = delays if delays.any() else None
    if matrix.nnz >= _DENSE_FROM * math.prod(matrix.shape):
        return Projection(source, matrix.toarray(), lags)
    entries = matrix.tocoo()
    pattern = Sparse(shape=matrix.shape, rows=entries.row, columns=entries.col)
    return Projection(source, entries.data, lags, pattern)
