"""A compiled network as the flat arrays that the kernel reads."""

from typing import NamedTuple

import numpy as np

from snnhw.arrays import Array, Ints, aligned
from snnhw.graph.compiled import Compiled, Projection, SparseWeights
from snnhw.integer.arithmetic import Widths
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.neurons.registry import STEPS

LANES = 16  # neurons come in blocks of this many, one vector each
VARIANTS = tuple((model, disturbed) for model in STEPS for disturbed in (False, True))
PARAMETER_ROWS = max(len(x.parameters + x.switches + DISTURBANCES) for x in STEPS.values())
REGISTER_ROWS = max(len(step.registers) for step in STEPS.values())


class Layout(NamedTuple):
    """Sources are numbered as in `Compiled.sizes`, and their neurons from 0."""

    steps: int
    total_steps: int
    clock: Ints  # its channels, in order
    output: int
    depth: int  # steps of input that are buffered: a power of two above the longest delay
    widths: Ints
    populations: Ints  # rows of (variant, first block, size, start)
    parameters: Ints  # blocks × PARAMETER_ROWS × LANES
    initial: Ints  # blocks × REGISTER_ROWS × LANES
    outgoing: Ints  # source `s` owns the rows `outgoing[s]:outgoing[s + 1]` of `projections`
    projections: Ints  # rows of (first lane of the target, lanes or 0 if sparse, weight, column)
    delays: Ints  # by column
    column_starts: Ints  # by column, for sparse projections: where its weights begin
    weights: Ints
    rows: Ints  # beside the weights of sparse projections, which come first


def parameter_names(model: str, disturbed: bool) -> tuple[str, ...]:
    return STEPS[model].parameters + STEPS[model].switches + (DISTURBANCES if disturbed else ())


def block_count(size: int) -> int:
    return -(-size // LANES)


def lay_out(compiled: Compiled) -> Layout:
    firsts = np.cumsum([0, *(block_count(p.size) for p in compiled.populations)])
    parameters = aligned((firsts[-1], PARAMETER_ROWS, LANES), np.int32)
    initial = aligned((firsts[-1], REGISTER_ROWS, LANES), np.int32)
    populations = []
    for population, first in zip(compiled.populations, firsts, strict=False):
        variant = population.model, DISTURBANCES[0] in population.parameters
        off: Ints = np.zeros(population.size, np.int32)
        values = {**dict.fromkeys(STEPS[population.model].switches, off), **population.parameters}
        _fill(parameters, first, [values[name] for name in parameter_names(*variant)])
        _fill(initial, first, list(STEPS[population.model].initial(values).values()))
        populations.append((VARIANTS.index(variant), first, population.size, population.start))
    names = [population.name for population in compiled.populations]
    synapses = _synapses(compiled, dict(zip(names, firsts * LANES, strict=False)))
    return Layout(
        steps=int(compiled.steps),
        total_steps=int(compiled.total_steps),
        clock=np.arange(compiled.clock_channels, dtype=np.int32),
        output=names.index(compiled.output),
        depth=1 << int(synapses["delays"].max(initial=0) + 1).bit_length(),
        widths=np.array(Widths.of(compiled.target), np.int32),
        populations=np.array(populations, np.int64),
        parameters=parameters,
        initial=initial,
        **synapses,
    )


def _fill(table: Ints, first: int, rows: list[Ints]) -> None:
    size = len(rows[0])
    padded = np.zeros((len(rows), block_count(size) * LANES), np.int32)
    padded[:, :size] = rows
    blocks = padded.reshape(len(rows), -1, LANES).transpose(1, 0, 2)
    table[first : first + len(blocks), : len(rows)] = blocks


def _synapses(compiled: Compiled, first_lanes: dict[str, int]) -> dict[str, Array]:
    number = {name: index for index, name in enumerate(compiled.sizes)}
    projections = sorted(compiled.projections, key=lambda projection: number[projection.source])
    sparse = [p.weights for p in projections if isinstance(p.weights, SparseWeights)]
    rows = np.concatenate([np.zeros(0, np.int32), *(w.rows for w in sparse)]).astype(np.int32)
    next_sparse, next_dense, column = 0, block_count(len(rows)) * LANES, 0
    dense = sum(_lanes(p) * p.weights.shape[1] for p in projections)
    weights = aligned(next_dense + dense, np.int32)
    delays = np.zeros(sum(p.weights.shape[1] + 1 for p in projections), np.int64)
    column_starts = np.zeros_like(delays)
    table = np.zeros((len(projections), 4), np.int64)
    for index, projection in enumerate(projections):
        matrix, lanes = projection.weights, _lanes(projection)
        height, width = matrix.shape
        table[index] = first_lanes[projection.target], lanes, next_dense, column
        if projection.delays is not None:
            delays[column : column + width] = projection.delays
        if isinstance(matrix, SparseWeights):
            starts = np.searchsorted(matrix.columns, np.arange(width + 1))
            column_starts[column : column + width + 1] = next_sparse + starts
            own = weights[next_sparse : next_sparse + len(matrix.values)]
            own[:] = matrix.values
            next_sparse += len(own)
        else:
            own = weights[next_dense : next_dense + width * lanes]
            own.reshape(width, lanes)[:, :height] = matrix.T
            next_dense += len(own)
        own <<= projection.exponent
        column += width + 1
    sources = [number[projection.source] for projection in projections]
    return {
        "outgoing": np.searchsorted(sources, np.arange(len(number) + 1)).astype(np.int64),
        "projections": table,
        "delays": delays,
        "column_starts": column_starts,
        "weights": weights,
        "rows": rows,
    }


def _lanes(projection: Projection) -> int:
    if isinstance(projection.weights, SparseWeights):
        return 0
    return block_count(projection.weights.shape[0]) * LANES
