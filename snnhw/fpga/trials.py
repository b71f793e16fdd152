"""A batch as commands for a core, the cycles that these take, and the measurement in its reply."""

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.fpga.core import Core
from snnhw.fpga.image import registers_read
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import (
    FINISH,
    NEURON_BITS,
    SATURATED_BIT,
    SPIKE_BIT,
    START,
    STEP,
    TICK_BITS,
    TWICE_BIT,
    VALUE_BITS,
    Tag,
)
from snnhw.graph.compiled import CLOCK
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import NUMPY
from snnhw.integer.step import overshoot
from snnhw.neurons.registry import STEPS

# Cycles of the states in gateware/sequencer.py.
_A_STEP, _AN_EVENT, _AN_AXON, _AN_INPUT, _A_CROSSING = 3, 3, 3, 2, 2


def _firings(layout: Layout, inputs: Spikes, lengths: Ints) -> tuple[Ints, Ints, Ints]:
    """For each input or clock spike, in order: its sample, the steps before it, and its axon."""
    clock, count = np.arange(layout.compiled.clock_channels), len(inputs)
    samples = np.concatenate([inputs.samples, np.arange(count).repeat(len(clock))])
    after = 1 + np.concatenate([inputs.steps, np.tile(clock, count)])
    axons = np.concatenate(
        [layout.first[INPUT] + inputs.neurons, np.tile(layout.first[CLOCK] + clock, count)]
    )
    order = np.argsort(samples << TICK_BITS + 1 | after, kind="stable")
    order = order[after[order] < lengths[samples[order]]]
    return samples[order], after[order], axons[order]


def commands(layout: Layout, inputs: Spikes, read_state: bool, until_output: bool) -> list[Array]:
    """The commands that run each sample."""
    total = layout.compiled.total_steps
    samples, after, axons = _firings(layout, inputs, np.full(len(inputs), total))
    bounds, lists = np.searchsorted(samples, np.arange(len(inputs) + 1)), []
    for sample in map(slice, bounds, bounds[1:]):
        gaps = np.diff(after[sample], prepend=0, append=total)
        body = np.insert(axons[sample], np.flatnonzero(gaps), STEP | gaps[gaps > 0])
        lists.append(np.r_[START | until_output, body, FINISH | read_state].astype("<u2"))
    return lists


def cycles(
    core: Core, layout: Layout, inputs: Spikes, measured: Measurement, lengths: Ints
) -> Ints:
    """The cycles that each sample takes for `lengths` steps. Saturations may add a few."""
    compiled, count = layout.compiled, len(inputs)
    delivery = _AN_AXON * layout.fan_out[0] + layout.fan_out[1]
    samples, after, axons = _firings(layout, inputs, lengths)
    steps_commands = np.unique(samples << TICK_BITS | after) >> TICK_BITS
    total = 2 + layout.window + np.bincount(steps_commands, minlength=count)
    total = total + lengths * (_A_STEP + layout.neurons + core.drain)
    total = total + np.bincount(samples, _AN_INPUT + delivery[axons], count)
    for population in compiled.populations:
        spikes = measured.spikes[population.name]
        each = _AN_EVENT + _A_CROSSING * (population.name == compiled.output)
        costs = each + delivery[layout.first[population.name] + spikes.neurons]
        in_time = spikes.steps + population.start < lengths[spikes.samples]
        total = total + np.bincount(spikes.samples, costs * in_time, count)
    return total.astype(np.int64)


def measurement(
    core: Core, layout: Layout, words: Array, read_state: bool
) -> tuple[Measurement, Ints]:
    """Decode the replies into a measurement, and the core's count of cycles for each sample."""
    tags, spare = words >> VALUE_BITS, 32 - VALUE_BITS
    values = (words << spare).view(np.int32) >> spare
    counts = (words[tags == Tag.CYCLES] & (1 << VALUE_BITS) - 1).astype(np.int64)
    events, samples = values[tags == Tag.EVENT], np.cumsum(tags == Tag.CYCLES)[tags == Tag.EVENT]
    neurons, ticks = events & (1 << NEURON_BITS) - 1, events >> NEURON_BITS & (1 << TICK_BITS) - 1
    fired, saturated, twice = (events >> n & 1 > 0 for n in (SPIKE_BIT, SATURATED_BIT, TWICE_BIT))
    shape = len(counts) * read_state, layout.neurons, registers_read(core, layout)
    registers = values[tags == Tag.REGISTER].reshape(shape)

    spikes, saturations, seconds, state = {}, {}, {}, {}
    for population in layout.compiled.populations:
        name, first = population.name, layout.first[population.name]
        inside = (neurons >= first) & (neurons < first + population.size)
        spiked = inside & fired
        offsets = np.searchsorted(samples[spiked], np.arange(len(counts) + 1)).astype(np.int64)
        steps = (ticks[spiked] - population.start).astype(np.int32)
        spikes[name] = Spikes(offsets, steps, neurons[spiked] - first)
        saturations[name] = int(np.count_nonzero(inside & saturated))
        seconds[name] = int(np.count_nonzero(inside & saturated & twice))
        state[name] = {
            register: registers[:, first : first + population.size, row]
            for row, register in enumerate(STEPS[population.model].registers)
        }
    leads = overshoot(NUMPY, *values[tags == Tag.CROSSING].reshape(-1, 2).T.astype(np.int64))
    return Measurement(spikes, saturations, leads, state if read_state else None, seconds), counts
