"""A compiled network as the flat arrays that the kernel reads."""

from typing import NamedTuple

import numpy as np

from snnhw.arrays import Ints, aligned
from snnhw.emulator.lanes import LANES, block_count, lanes_of
from snnhw.emulator.synapses import synapse_tables
from snnhw.graph.compiled import Compiled, SparseWeights
from snnhw.integer.arithmetic import Widths
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.neurons.lif.step import LIFStep
from snnhw.neurons.registry import STEPS

# Each model is compiled for a plain chip, for one with noise and, if a neuron of it can come to
# rest, in a form that notes which blocks have.
VARIANTS = (
    *((model, disturbed, False) for model in STEPS for disturbed in (False, True)),
    *((model, False, True) for model, step in STEPS.items() if isinstance(step, LIFStep)),
)
PARAMETER_ROWS = max(len(x.parameters + x.switches + DISTURBANCES) for x in STEPS.values())
REGISTER_ROWS = max(len(step.registers) for step in STEPS.values())

# The columns of `Layout.populations`. The last three say whether its lanes are in another order
# than its neurons, whether its neurons differ, and whether blocks at rest are passed over.
VARIANT, FIRST_BLOCK, SIZE, START, REORDERED, VARIED, SPARING = range(7)


class Layout(NamedTuple):
    """Sources are numbered as in `Compiled.sizes`, and their neurons from 0."""

    steps: int
    total_steps: int
    clock: Ints  # its channels, in order
    output: int
    depth: int  # steps of input that are buffered: a power of two above the longest delay
    widths: Ints
    populations: Ints  # a row for each, with the columns named above
    neurons: Ints  # by lane: its neuron's number in its population
    parameters: Ints  # blocks × PARAMETER_ROWS × LANES
    initial: Ints  # blocks × REGISTER_ROWS × LANES
    outgoing: Ints  # source `s` owns the rows `outgoing[s]:outgoing[s + 1]` of `projections`
    projections: Ints  # a row for each, with the columns that `emulator.synapses` names
    delays: Ints  # by column
    column_starts: Ints  # by column, for sparse projections: where its weights begin
    weights: Ints
    rows: Ints  # of sparse projections: the lane of each weight, or of each block of them
    blocks: Ints  # beside `rows`: where a block's weights are; blocks that are alike share them
    graded: bool  # whether input spikes have values


def parameter_names(model: str, disturbed: bool) -> tuple[str, ...]:
    return STEPS[model].parameters + STEPS[model].switches + (DISTURBANCES if disturbed else ())


def lay_out(compiled: Compiled) -> Layout:
    firsts = np.cumsum([0, *(block_count(p.size) for p in compiled.populations)])
    parameters = aligned((firsts[-1], PARAMETER_ROWS, LANES), np.int32)
    initial = aligned((firsts[-1], REGISTER_ROWS, LANES), np.int32)
    populations, lanes = [], {own.name: lanes_of(own, compiled) for own in compiled.populations}
    neurons = np.zeros(firsts[-1] * LANES, np.int32)
    for population, first in zip(compiled.populations, firsts, strict=False):
        variant = population.model, DISTURBANCES[0] in population.parameters
        off: Ints = np.zeros(population.size, np.int32)
        values = {**dict.fromkeys(STEPS[population.model].switches, off), **population.parameters}
        order = np.argsort(lanes[population.name])
        reordered = bool(np.any(order[1:] < order[:-1]))
        neurons[first * LANES :][: population.size] = order
        values = {name: own[order] for name, own in values.items()} if reordered else values
        _fill(parameters, first, [values[name] for name in parameter_names(*variant)])
        _fill(initial, first, list(STEPS[population.model].initial(values).values()))
        varied = np.any(
            parameters[first : first + block_count(population.size)] != parameters[first]
        )
        # Sparse input leaves most blocks alone in a step, unless noise moves them.
        incoming = (p for p in compiled.projections if p.target == population.name)
        sparse = any(isinstance(p.weights, SparseWeights) for p in incoming)
        sparing = sparse and (*variant, True) in VARIANTS
        place = VARIANTS.index((*variant, sparing)), first, population.size, population.start
        populations.append((*place, reordered, varied, sparing))
    names = [population.name for population in compiled.populations]
    synapses = synapse_tables(compiled, dict(zip(names, firsts * LANES, strict=False)), lanes)
    return Layout(
        steps=int(compiled.steps),
        total_steps=int(compiled.total_steps),
        clock=np.arange(compiled.clock_channels, dtype=np.int32),
        output=names.index(compiled.output),
        depth=1 << int(synapses["delays"].max(initial=0) + 1).bit_length(),
        widths=np.array(Widths.of(compiled.target), np.int32),
        populations=np.array(populations, np.int64),
        neurons=neurons,
        graded=compiled.input_scale is not None,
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
