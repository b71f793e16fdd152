"""A batch as commands for a core, the cycles that these take, and the measurement in its reply."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.fpga.core import Core
from snnhw.fpga.image import registers_read
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import (
    FINISH,
    GRADED_BITS,
    NEURON_BITS,
    NEW_SUM,
    SATURATED_BIT,
    SPIKE_BIT,
    START,
    STEP,
    TICK_BITS,
    TWICE_BIT,
    VALUE,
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
_A_STEP, _AN_EVENT, _AN_AXON, _AN_INPUT, _A_CROSSING, _A_VALUE = 3, 3, 3, 2, 2, 1


class Firings(NamedTuple):
    """Spikes that the host fires, each with its sample, the steps before it and its axon."""

    samples: Ints
    after: Ints
    axons: Ints
    values: Ints  # 0 for a plain spike

    @classmethod
    def of(cls, spikes: Spikes, axons: Ints, start: int = 0) -> "Firings":
        values = 0 * spikes.steps if spikes.values is None else spikes.values
        given = cls(spikes.samples, spikes.steps + start + 1, axons[spikes.neurons], values)
        return given if spikes.values is None else given.chosen(values != 0)

    def chosen(self, which: Array) -> "Firings":
        return Firings(*(column[which] for column in self))


def input_firings(layout: Layout, inputs: Spikes, clock: bool = True) -> list[Firings]:
    """Graded spikes come for each projection in turn, as each rounds its own sum."""
    compiled, count = layout.compiled, len(inputs)
    pairs = zip(compiled.projections, layout.axons_of, strict=True)
    ways = [axons for p, (axons, _) in pairs if p.source == INPUT]
    if not compiled.is_graded(INPUT):
        ways = [layout.first[INPUT] + np.arange(compiled.inputs)]
    channels = np.arange(compiled.clock_channels * clock)
    ticks = Spikes(np.arange(count + 1) * len(channels), *[np.tile(channels, count)] * 2)
    return [
        *(Firings.of(inputs, x) for x in ways),
        Firings.of(ticks, layout.first[CLOCK] + channels),
    ]


def _in_order(parts: list[Firings], lengths: Ints) -> tuple[Firings, Array]:
    """Those up to each sample's last step, and whether each begins a sum of graded spikes."""
    joined = Firings(*(np.concatenate(x).astype(np.int64) for x in zip(*parts, strict=True)))
    part = np.repeat(np.arange(len(parts)), [len(x.after) for x in parts])
    keys = (joined.samples << TICK_BITS + 1 | joined.after) * len(parts) + part
    order = np.argsort(keys, kind="stable")
    order = order[joined.after[order] <= lengths[joined.samples[order]]]
    return joined.chosen(order), (np.diff(keys[order], prepend=-1) != 0) & (
        joined.values[order] != 0
    )


def bodies(parts: list[Firings], samples: int, steps: int, last: int) -> Iterator[Array]:
    """For each sample, the commands that run so many steps, with spikes up to the `last`."""
    firings, begins = _in_order(parts, np.full(samples, last))
    bounds = np.searchsorted(firings.samples, np.arange(samples + 1))
    for sample in map(slice, bounds, bounds[1:]):
        _, after, axons, values = firings.chosen(sample)  # type: ignore[arg-type]
        gaps = np.diff(after, prepend=0, append=steps)
        graded = VALUE | values & (1 << GRADED_BITS) - 1
        words = np.column_stack([STEP | gaps[:-1], NEW_SUM + 0 * axons, graded, axons])
        sent = np.column_stack([gaps[:-1] > 0, begins[sample], values != 0, axons >= 0])
        yield np.r_[words[sent], STEP | gaps[-1:][gaps[-1:] > 0]]


def commands(layout: Layout, inputs: Spikes, read_state: bool, until_output: bool) -> list[Array]:
    """The commands that run each sample."""
    total = layout.compiled.total_steps
    return [
        np.r_[START | until_output, body, FINISH | read_state].astype("<u2")
        for body in bodies(input_firings(layout, inputs), len(inputs), total, total - 1)
    ]


def cycles(
    core: Core, layout: Layout, inputs: Spikes, measured: Measurement, lengths: Ints
) -> Ints:
    """The cycles that each sample takes for `lengths` steps. Saturations may add a few."""
    compiled, count = layout.compiled, len(inputs)
    delivery = np.resize(_AN_AXON * layout.fan_out[0] + layout.fan_out[1], layout.axons)
    for projection, (axons, _) in zip(compiled.projections, layout.axons_of, strict=True):
        if compiled.is_graded(projection.source):
            delivery[axons] = _A_VALUE + _AN_AXON + len(layout.reach(projection))
    (samples, after, axons, _), begins = _in_order(input_firings(layout, inputs), lengths - 1)
    steps_commands = np.unique(samples << TICK_BITS | after) >> TICK_BITS
    total = 2 + layout.window + np.bincount(steps_commands, minlength=count)
    total = total + lengths * (_A_STEP + layout.neurons + core.drain)
    total = total + np.bincount(samples, _AN_INPUT + begins + delivery[axons], count)
    for population in compiled.populations:
        spikes = measured.spikes[population.name]
        each = _AN_EVENT + _A_CROSSING * (population.name == compiled.output)
        costs = each + delivery[layout.first[population.name] + spikes.neurons]
        in_time = spikes.steps + population.start < lengths[spikes.samples]
        total = total + np.bincount(spikes.samples, costs * in_time, count)
    return total.astype(np.int64)


def tagged(words: Array) -> tuple[Array, Array]:
    """A reply's tags, and the signed values below them."""
    spare = 32 - VALUE_BITS
    return words >> VALUE_BITS, (words << spare).view(np.int32) >> spare


def measurement(
    core: Core, layout: Layout, words: Array, read_state: bool
) -> tuple[Measurement, Ints]:
    """Decode the replies into a measurement, and the core's count of cycles for each sample."""
    tags, values = tagged(words)
    counts = (words[tags == Tag.CYCLES] & (1 << VALUE_BITS) - 1).astype(np.int64)
    events, samples = values[tags == Tag.EVENT], np.cumsum(tags == Tag.CYCLES)[tags == Tag.EVENT]
    neurons, ticks = events & (1 << NEURON_BITS) - 1, events >> NEURON_BITS & (1 << TICK_BITS) - 1
    fired, saturated, twice = (events >> n & 1 > 0 for n in (SPIKE_BIT, SATURATED_BIT, TWICE_BIT))
    shape = len(counts) * read_state, layout.neurons, registers_read(core, layout)
    registers = values[(tags == Tag.REGISTER) & read_state].reshape(shape)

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
