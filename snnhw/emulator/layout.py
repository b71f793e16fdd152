"""A compiled network as the flat arrays that the kernel reads."""

from typing import NamedTuple

import numpy as np

from snnhw.arrays import Ints, aligned
from snnhw.emulator.lanes import block_count, lanes_of
from snnhw.emulator.synapses import synapse_tables
from snnhw.graph.compiled import Compiled, Population, SparseWeights
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.integer.step import Step
from snnhw.neurons.lif.step import LIFStep
from snnhw.neurons.registry import STEPS
from snnhw.trace.llvm import LANES

# The columns of `Layout.populations`. The last two say whether its lanes are in another order
# than its neurons, and whether its blocks differ in their parameters.
FIRST_BLOCK, SIZE, START, REORDERED, VARIED = range(5)


class Variant(NamedTuple):
    """The form in which a population's step is compiled."""

    step: Step
    disturbed: bool
    sparing: bool  # whether blocks at rest are skipped


class Layout(NamedTuple):
    """Sources are numbered as in `Compiled.sizes`, and their neurons from 0."""

    steps: int
    total_steps: int
    clock: Ints  # its channels, in order
    output: int
    depth: int  # steps of input that are buffered: a power of two above the longest delay
    populations: Ints  # a row for each, with the columns named above
    neurons: Ints  # by lane: its neuron's number in its population
    parameters: Ints  # blocks × parameters × LANES
    initial: Ints  # blocks × registers × LANES
    outgoing: Ints  # source `s` owns the rows `outgoing[s]:outgoing[s + 1]` of `projections`
    projections: Ints  # a row for each, with the columns that `emulator.synapses` names
    delays: Ints  # by column
    column_starts: Ints  # by column, for sparse projections: where its weights begin
    weights: Ints
    rows: Ints  # of sparse projections: the lane of each weight, or of each block of them
    blocks: Ints  # beside `rows`: where a block's weights are; blocks that are alike share them
    graded: bool  # whether input spikes have values


def parameter_names(step: Step, disturbed: bool) -> tuple[str, ...]:
    return (*step.constants, *step.switches, *(DISTURBANCES if disturbed else ()))


def variant_of(population: Population, compiled: Compiled) -> Variant:
    step, disturbed = STEPS[population.model], DISTURBANCES[0] in population.parameters
    # Sparse input leaves most blocks of LIF neurons at rest, unless noise moves them.
    sparse = any(isinstance(p.weights, SparseWeights) for p in compiled.incoming(population.name))
    return Variant(step, disturbed, sparse and isinstance(step, LIFStep) and not disturbed)


def lay_out(compiled: Compiled, variants: list[Variant]) -> Layout:
    firsts = np.cumsum([0, *(block_count(p.size) for p in compiled.populations)])
    keys = [parameter_names(x.step, x.disturbed) for x in variants]
    parameters = aligned((firsts[-1], max(map(len, keys)), LANES), np.int32)
    initial = aligned((firsts[-1], max(len(x.step.registers) for x in variants), LANES), np.int32)
    populations, lanes = [], {p.name: lanes_of(p, compiled) for p in compiled.populations}
    neurons = np.zeros(firsts[-1] * LANES, np.int32)
    for index, population in enumerate(compiled.populations):
        step, (first, last) = variants[index].step, firsts[index : index + 2]
        off: Ints = np.zeros(population.size, np.int32)
        values = {**dict.fromkeys(step.switches, off), **population.parameters}
        order = np.argsort(lanes[population.name])
        reordered = bool(np.any(order[1:] < order[:-1]))
        neurons[first * LANES :][: population.size] = order
        values = {name: array[order] for name, array in values.items()} if reordered else values
        _fill(parameters[first:last], [values[name] for name in keys[index]])
        _fill(initial[first:last], list(step.initial(values).values()))
        varied = np.any(parameters[first:last] != parameters[first])
        populations.append((first, population.size, population.start, reordered, varied))
    names = [population.name for population in compiled.populations]
    synapses = synapse_tables(compiled, dict(zip(names, firsts * LANES, strict=False)), lanes)
    return Layout(
        steps=int(compiled.steps),
        total_steps=int(compiled.total_steps),
        clock=np.arange(compiled.clock_channels, dtype=np.int32),
        output=names.index(compiled.output),
        depth=1 << int(synapses["delays"].max(initial=0) + 1).bit_length(),
        populations=np.array(populations, np.int64),
        neurons=neurons,
        graded=compiled.input_scale is not None,
        parameters=parameters,
        initial=initial,
        **synapses,
    )


def _fill(blocks: Ints, rows: list[Ints]) -> None:
    padded = np.zeros((len(rows), len(blocks) * LANES), np.int32)
    padded[:, : len(rows[0])] = rows
    blocks[:, : len(rows)] = padded.reshape(len(rows), -1, LANES).transpose(1, 0, 2)
