"""A compiled network's synapses as the tables that the kernel reads."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from snnhw.arrays import Array, Ints, aligned
from snnhw.emulator.lanes import LANES, block_count
from snnhw.graph.compiled import Compiled, Projection, SparseWeights

# The columns of `Layout.projections`.
FIRST_LANE, HEIGHT, FIRST_WEIGHT, FIRST_COLUMN, FORM = range(5)
# A source's weights: one for each lane; in vectors, each with its first lane; or each with its own.
DENSE, BLOCKS, SINGLE = range(3)
_LEAST_IN_A_BLOCK = 3  # weights on average, or single ones are as fast


class _Link(NamedTuple):
    projection: Projection
    form: int
    weights: Ints  # if dense, sources × neurons and not yet shifted
    rows: Ints
    starts: Ints  # of each source's `rows`


def synapse_tables(
    compiled: Compiled, first_lanes: Mapping[str, int], lanes: Mapping[str, Ints]
) -> dict[str, Array]:
    """The fields of `Layout` that describe synapses."""
    number = {name: index for index, name in enumerate(compiled.sizes)}
    links = sorted(_links(compiled, lanes), key=lambda link: number[link.projection.source])
    heights = [block_count(link.projection.weights.shape[0]) * LANES for link in links]
    rooms = [
        len(link.weights) * height if link.form == DENSE else block_count(len(link.weights)) * LANES
        for link, height in zip(links, heights, strict=True)
    ]
    weights = aligned(sum(rooms), np.int32)
    delays = np.zeros(sum(link.projection.weights.shape[1] + 1 for link in links), np.int64)
    column_starts, table = np.zeros_like(delays), np.zeros((len(links), FORM + 1), np.int64)
    at = column = row = 0
    for index, (link, height, room) in enumerate(zip(links, heights, rooms, strict=True)):
        projection, own = link.projection, weights[at : at + room]
        neurons, sources = projection.weights.shape
        if projection.delays is not None:
            delays[column : column + sources] = projection.delays
        if link.form == DENSE:
            own.reshape(sources, height)[:, :neurons] = link.weights
            own <<= projection.exponent
        else:
            own[: len(link.weights)] = link.weights
            column_starts[column : column + sources + 1] = row + link.starts
        # The kernel finds a sparse weight by its place in `rows`, which all links share.
        first = at - row * {DENSE: 0, BLOCKS: LANES, SINGLE: 1}[link.form]
        table[index] = first_lanes[projection.target], height, first, column, link.form
        at, column, row = at + room, column + sources + 1, row + len(link.rows)
    owners = [number[link.projection.source] for link in links]
    return {
        "outgoing": np.searchsorted(owners, np.arange(len(number) + 1)).astype(np.int64),
        "projections": table,
        "delays": delays,
        "column_starts": column_starts,
        "weights": weights,
        "rows": np.concatenate([[], *(link.rows for link in links)]).astype(np.int32),
    }


def _links(compiled: Compiled, lanes: Mapping[str, Ints]) -> Iterator[_Link]:
    """Sparse projections that differ only in their exponent become one link."""
    nothing = np.zeros(0, np.int32)
    groups: dict[object, list[Projection]] = {}
    for p in compiled.projections:
        own = lanes[p.target]
        if not isinstance(p.weights, SparseWeights):
            weights = p.weights[np.argsort(own)] if np.any(own[1:] < own[:-1]) else p.weights
            yield _Link(p, DENSE, weights.T, nothing, nothing)
        else:
            alone = compiled.is_graded(p.source) and id(p)  # each rounds its own sum
            key = p.source, p.target, alone, p.delays is not None and p.delays.tobytes()
            groups.setdefault(key, []).append(p)
    for group in groups.values():
        yield _sparse_link(group, lanes[group[0].target])


def _sparse_link(group: list[Projection], lanes: Ints) -> _Link:
    parts = [p.entries() for p in group]
    rows = lanes[np.concatenate([part.rows for part in parts])]
    columns = np.concatenate([part.columns for part in parts]).astype(np.int64)
    values = np.concatenate([p.entries().values.astype(np.int32) << p.exponent for p in group])
    across, sources = block_count(len(lanes)), np.arange(parts[0].shape[1] + 1)
    blocks, which = np.unique(columns * across + rows // LANES, return_inverse=True)
    if len(values) < _LEAST_IN_A_BLOCK * len(blocks):
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], sources)
        return _Link(group[0], SINGLE, values[order], rows[order], starts)
    weights = np.bincount(which * LANES + rows % LANES, values, len(blocks) * LANES)
    starts = np.searchsorted(blocks // across, sources)
    return _Link(group[0], BLOCKS, weights.astype(np.int32), blocks % across * LANES, starts)
