"""A compiled network's synapses as the tables that the kernel reads."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snnhw.arrays import Array, Ints, aligned
from snnhw.emulator.lanes import block_count
from snnhw.graph.compiled import Compiled, Projection, SparseWeights
from snnhw.trace.llvm import LANES

# The columns of `Layout.projections`.
FIRST_LANE, HEIGHT, FIRST_WEIGHT, FIRST_COLUMN, FORM = range(5)
# How a source's weights are stored: for all lanes, for some blocks, or for single lanes.
DENSE, BLOCKS, SINGLE = range(3)
_LEAST_IN_A_BLOCK = 3  # with fewer weights in the average block, `SINGLE` is as fast


class _Link(NamedTuple):
    projection: Projection
    form: int
    weights: Ints  # if dense, sources × neurons and not yet shifted
    rows: Ints
    starts: Ints  # of each source's `rows`
    places: Ints  # of each row's block, in `weights`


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
    places = []
    at = column = row = 0
    for index, (link, height, room) in enumerate(zip(links, heights, rooms, strict=True)):
        projection, stored = link.projection, weights[at : at + room]
        neurons, sources = projection.weights.shape
        if projection.delays is not None:
            delays[column : column + sources] = projection.delays
        if link.form == DENSE:
            stored.reshape(sources, height)[:, :neurons] = link.weights
            stored <<= projection.exponent
        else:
            stored[: len(link.weights)] = link.weights
            column_starts[column : column + sources + 1] = row + link.starts
        places.append(link.places)
        # A single weight is found by its place in `rows`, which all links share.
        first = at - row * (link.form == SINGLE)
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
        "blocks": np.concatenate([[], *places]).astype(np.int32),
    }


def _links(compiled: Compiled, lanes: Mapping[str, Ints]) -> Iterator[_Link]:
    """Projections that differ only in their weights become one link."""
    groups: dict[object, list[Projection]] = {}
    for p in compiled.projections:
        alone = compiled.is_graded(p.source) and id(p)  # each rounds its own sum
        key = p.source, p.target, alone, p.delays is not None and p.delays.tobytes()
        groups.setdefault(key, []).append(p)
    for group in groups.values():
        sparse = all(isinstance(p.weights, SparseWeights) for p in group)
        yield (_sparse_link if sparse else _dense_link)(group, lanes[group[0].target])


def _dense_link(group: list[Projection], lanes: Ints) -> _Link:
    first, weights = group[0], group[0].weights
    if len(group) > 1 or isinstance(weights, SparseWeights):
        first, weights = replace(first, exponent=0), np.zeros(weights.shape, np.int32)
        for p in group:
            if isinstance(matrix := p.weights, SparseWeights):
                weights[matrix.rows, matrix.columns] += matrix.values.astype(np.int32) << p.exponent
            else:
                weights += matrix.astype(np.int32) << p.exponent
    if np.any(lanes[1:] < lanes[:-1]):
        weights = weights[np.argsort(lanes)]
    nothing = np.zeros(0, np.int32)
    return _Link(first, DENSE, weights.T, nothing, nothing, nothing)


def _sparse_link(group: list[Projection], lanes: Ints) -> _Link:
    parts = [p.entries() for p in group]
    rows = lanes[np.concatenate([part.rows for part in parts])]
    columns = np.concatenate([part.columns for part in parts]).astype(np.int64)
    values = np.concatenate(
        [part.values.astype(np.int32) << p.exponent for p, part in zip(group, parts, strict=True)]
    )
    across, sources = block_count(len(lanes)), np.arange(parts[0].shape[1] + 1)
    blocks, which = np.unique(columns * across + rows // LANES, return_inverse=True)
    if len(values) < _LEAST_IN_A_BLOCK * len(blocks):
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], sources)
        return _Link(group[0], SINGLE, values[order], rows[order], starts, 0 * order)
    weights = np.bincount(which * LANES + rows % LANES, values, len(blocks) * LANES)
    starts = np.searchsorted(blocks // across, sources)
    kept, places = _distinct(weights.astype(np.int32).reshape(-1, LANES))
    return _Link(group[0], BLOCKS, kept.ravel(), blocks % across * LANES, starts, places * LANES)


def _distinct(blocks: Ints) -> tuple[Ints, Ints]:
    """The distinct blocks, and each block's index among them. A convolution's few stay in cache."""
    hashes = blocks.astype(np.int64) @ np.random.default_rng(0).integers(2**62, size=LANES)
    _, firsts, places = np.unique(hashes, return_index=True, return_inverse=True)
    if np.array_equal(blocks[firsts][places], blocks):
        return blocks[firsts], places
    return blocks, np.arange(len(blocks))
