"""The Numba kernel: one sample after another, step by step, over only the spikes that occur."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snnhw import trace
from snnhw.arrays import Ints, aligned
from snnhw.emulator.chunks import Carried
from snnhw.emulator.intrinsics import (
    add_lanes,
    call_step,
    clear_lanes,
    copy_lanes,
    count_bits,
    lowest_bit,
)
from snnhw.emulator.layout import FIRST_BLOCK, REORDERED, SIZE, START, VARIED, Layout
from snnhw.emulator.steps import BLOCK, EXCESS, FLAGS, SATURATED, SLOPE, SPIKED, TWICE
from snnhw.emulator.synapses import (
    BLOCKS,
    DENSE,
    FIRST_COLUMN,
    FIRST_LANE,
    FIRST_WEIGHT,
    FORM,
    HEIGHT,
)
from snnhw.graph.compiled import VALUE_SHIFT
from snnhw.parallel import kernel
from snnhw.trace.llvm import LANES

_INPUT, _CLOCK, _FIRST_POPULATION = 0, 1, 2
_MARKS = 64  # in a word


class Record(NamedTuple):
    """What the kernel writes for a run of samples."""

    ends: Ints  # populations × samples: the spikes up to and with each sample
    steps: Ints  # populations × capacity, flat
    neurons: Ints  # likewise
    crossings: Ints  # 2 × capacity: excess and slope of the output's spikes
    saturations: Ints  # populations × samples
    second_spikes: Ints  # likewise
    # Samples × steps × registers × lanes: all steps or only the last, and no samples if unwanted.
    state: Ints


class Scratch(NamedTuple):
    """The kernel's working memory."""

    registers: Ints
    sums: Ints  # depth × lanes, flat: the input that is on its way, as a ring of steps
    flags: Ints
    flagged: Ints  # one number: the rows of `flags` that the last step filled
    crossings: Ints
    counts: Ints  # of spikes, by population
    products: Ints  # by lane: the sum of one projection's graded spikes
    marks: Ints  # one bit for each neuron of a population, to sort its spikes
    due: Ints  # from each population's first block on: the blocks that this step may change
    restless: Ints  # by block: 0 if its last step had no input, no flag and no effect

    @classmethod
    def of(cls, layout: Layout) -> "Scratch":
        blocks = len(layout.initial)
        return cls(
            registers=aligned(layout.initial.shape, np.int32),
            sums=aligned(layout.depth * blocks * LANES, np.int32),
            flags=aligned((blocks, FLAGS), np.int32),
            flagged=np.zeros(1, np.int32),
            crossings=aligned((blocks, 2, LANES), np.int32),
            counts=np.zeros(len(layout.populations), np.int64),
            products=aligned(blocks * LANES, np.int32),
            marks=np.zeros(blocks * LANES // _MARKS + 1, np.int64),
            due=np.arange(blocks, dtype=np.int32),
            restless=np.ones(blocks, np.int32),
        )


# The kernel allocates nothing, and counting references would cost a third of its time.
@kernel([Path(__file__).parent, Path(trace.__file__).parent], _nrt=False)
def run_samples(
    layout: Layout,
    step_addresses: Ints,
    offsets: Ints,
    input_steps: Ints,
    input_channels: Ints,
    input_values: Ints,
    first_trial: int,
    until_output: bool,
    carried: Carried,
    scratch: Scratch,
    record: Record,
) -> int:
    """Returns the number of samples that it ran, which is fewer than all if the record fills up."""
    populations, parameters, shared = layout.populations, layout.parameters, layout.blocks
    outgoing, projections, delays = layout.outgoing, layout.projections, layout.delays
    column_starts, weights, rows = layout.column_starts, layout.weights, layout.rows
    ends, spike_steps, spike_neurons, output_crossings, saturations, second_spikes, state = record
    lanes, last_slot = len(parameters) * LANES, layout.depth - 1
    registers, sums, flags, flagged, crossings, counts, products, marks, due, restless = scratch
    initial, clock, neurons = layout.initial, layout.clock, layout.neurons
    first_step, arriving, leaving = carried

    def add_column(into: Ints, at: int, link: Ints, neuron: int, factor: int) -> None:
        height, first_weight, column = link[HEIGHT], link[FIRST_WEIGHT], link[FIRST_COLUMN] + neuron
        if link[FORM] == DENSE:
            add_lanes((into, at, weights, first_weight + neuron * height, height, factor))
            return
        entries = range(column_starts[np.uint64(column)], column_starts[np.uint64(column + 1)])
        if link[FORM] == BLOCKS:
            for entry in entries:
                place, start = at + rows[np.uint64(entry)], first_weight + shared[np.uint64(entry)]
                add_lanes((into, place, weights, start, LANES, factor))
        else:
            for entry in entries:
                weight = weights[np.uint64(first_weight + entry)]
                into[np.uint64(at + rows[np.uint64(entry)])] += weight * factor

    def arrival(link: Ints, neuron: int, tick: int) -> int:
        delay = delays[np.uint64(link[FIRST_COLUMN] + neuron)]
        return int(((tick + 1 + delay) & last_slot) * lanes + link[FIRST_LANE])

    def link_at(number: int) -> Any:
        """A row of `projections` as a tuple, which stays in registers while sums are written."""
        row = projections[number]
        return row[FIRST_LANE], row[HEIGHT], row[FIRST_WEIGHT], row[FIRST_COLUMN], row[FORM]

    def deliver(source: int, fired: Ints, begin: int, end: int, tick: int) -> None:
        for number in range(outgoing[source], outgoing[source + 1]):
            link = link_at(number)
            for spike in range(begin, end):
                neuron = fired[np.uint64(spike)]
                add_column(sums, arrival(link, neuron, tick), link, neuron, 1)

    def deliver_values(begin: int, end: int, tick: int) -> None:
        for number in range(outgoing[_INPUT], outgoing[_INPUT + 1]):
            link = link_at(number)
            clear_lanes((products, 0, link[HEIGHT]))
            for spike in range(begin, end):
                add_column(products, 0, link, input_channels[spike], input_values[spike])
            at = arrival(link, 0, tick)  # all channels have one delay
            for lane in range(link[HEIGHT]):
                sums[np.uint64(at + lane)] += products[np.uint64(lane)] >> VALUE_SHIFT

    def sort_neurons(begin: int, end: int, size: int) -> None:
        for spike in range(begin, end):
            neuron = np.uint64(spike_neurons[np.uint64(spike)])
            marks[neuron // np.uint64(_MARKS)] |= 1 << np.int64(neuron % np.uint64(_MARKS))
        for word in range(size // _MARKS + 1):
            marked, marks[word] = marks[word], 0
            while marked:
                spike_neurons[np.uint64(begin)] = word * _MARKS + lowest_bit((marked,))
                marked &= marked - 1
                begin += 1

    capacity, register_rows = len(spike_steps) // len(populations), registers.shape[1]
    kept = state.shape[1]

    def keep_state(moment: int, first: int, last: int) -> None:
        for block in range(first, last):
            for register in range(register_rows):
                at = (moment * register_rows + register) * lanes + block * LANES
                start = (block * register_rows + register) * LANES
                copy_lanes((state, at, registers, start, LANES))

    for sample in range(len(offsets) - 1):
        copy_lanes((registers, 0, initial, 0, initial.size))
        clear_lanes((sums, 0, len(sums)))
        cursor, stop = offsets[sample], offsets[sample + 1]
        outputs_before = counts[layout.output]
        for tick in range(layout.total_steps):
            begin = cursor
            while cursor < stop and input_steps[np.uint64(cursor)] == tick:
                cursor += 1
            if cursor > begin and layout.graded:
                deliver_values(begin, cursor, tick)
            elif cursor > begin:
                deliver(_INPUT, input_channels, begin, cursor, tick)
            if tick < len(clock):
                deliver(_CLOCK, clock, tick, tick + 1, tick)
            slot = (tick & last_slot) * lanes
            for number in range(len(populations)):
                index = np.uint64(number)  # Numba checks signed indices for wrap-around
                first, size = populations[index, FIRST_BLOCK], populations[index, SIZE]
                last, now = first + (size + LANES - 1) // LANES, tick - populations[index, START]
                place, width = first * LANES, (last - first) * LANES
                if now < 0 or now >= layout.steps:
                    later = now - layout.steps
                    if later >= 0 and later < len(leaving):
                        add_lanes((leaving, later * lanes + place, sums, slot + place, width, 1))
                    clear_lanes((sums, slot + place, width))
                    continue
                if now < len(arriving):
                    add_lanes((sums, slot + place, arriving, now * lanes + place, width, 1))
                moment = first_trial + sample, first_step + now
                scalars = first, last, populations[index, VARIED], slot, *moment
                arrays = parameters, registers, sums, crossings, due, restless, flags, flagged
                call_step((step_addresses[index], *scalars, *arrays))
                if kept > 1:
                    keep_state(sample * kept + now, first, last)
                filled = flagged[0]
                if filled == 0:
                    continue
                row = number * capacity
                begin = count = counts[index]
                if count + size > capacity:
                    return sample
                if flags[filled - 1, BLOCK] == last - 1:
                    real = (1 << (size - (last - first - 1) * LANES)) - 1
                    flags[filled - 1, SPIKED] &= real
                    flags[filled - 1, SATURATED] &= real
                for flag in range(filled):
                    block = int(flags[np.uint64(flag), BLOCK])
                    spiked = np.int64(flags[np.uint64(flag), SPIKED])
                    saturated = flags[np.uint64(flag), SATURATED]
                    saturations[index, sample] += count_bits((saturated,))
                    twice = flags[np.uint64(flag), TWICE] & saturated
                    second_spikes[index, sample] += count_bits((twice,))
                    while spiked:
                        lane = lowest_bit((spiked,))
                        spiked &= spiked - 1
                        spike_steps[np.uint64(row + count)] = now
                        neuron = neurons[np.uint64(block * LANES + lane)]
                        spike_neurons[np.uint64(row + count)] = neuron
                        if number == layout.output:
                            output_crossings[EXCESS, count] = crossings[block, EXCESS, lane]
                            output_crossings[SLOPE, count] = crossings[block, SLOPE, lane]
                        count += 1
                if count > begin:
                    counts[index] = count
                    if populations[index, REORDERED]:
                        sort_neurons(row + begin, row + count, size)
                    source = _FIRST_POPULATION + number
                    deliver(source, spike_neurons, row + begin, row + count, tick)
            if until_output and counts[layout.output] > outputs_before:
                break
        for number in range(len(populations)):
            ends[number, sample] = counts[number]
        if len(state):
            keep_state((sample + 1) * kept - 1, 0, len(registers))
    return len(offsets) - 1
