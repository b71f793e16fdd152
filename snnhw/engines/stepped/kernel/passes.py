"""The programs of a network's forward and backward pass, for one sample."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from snnhw.engines.stepped.kernel import neurons, synapses
from snnhw.engines.stepped.kernel.neurons import Cotangents, Needs, Neurons, trace_of
from snnhw.engines.stepped.kernel.plan import Plan, listed_synapses, starts_of, whole_vectors
from snnhw.engines.stepped.kernel.program import Program, Region, fill, fold, move
from snnhw.engines.stepped.kernel.synapses import DENSE, STEPS_AT_ONCE, SpikeList, tail_of
from snnhw.trace.llvm import LANES


class Conditions(NamedTuple):
    """What else a program depends on."""

    reach: int  # the longest lag
    alike: tuple[bool, ...]  # for each link, whether all its lags are the same
    events: int  # the most of one sample
    graded: bool
    given: bool
    kept: bool  # whether the forward pass leaves each step's input to the backward pass
    learned: frozenset[str]  # of `coefficients`, `delays` and the input's `times`


class Pass:
    def __init__(self, plan: Plan, conditions: Conditions, backwards: bool) -> None:
        self._plan, self._conditions, self._backwards = plan, conditions, backwards
        self._steps, self.scratch = plan.task.grid.steps, 0  # bytes
        self._ahead = plan.task.depth or conditions.reach
        self._program = Program(self._steps)
        self._add = add = self._program.add
        self._copy, self._clear = partial(add, move, False), partial(add, fill, 0)
        self._traces = [trace_of(neuron, self._needs(n)) for n, neuron in enumerate(plan.neurons)]
        self._layers = [self._neurons(n) for n in range(len(plan.places))]
        self._input = self._spike_list(conditions.events, self._steps)
        self._run_neurons()
        (self._go_back if backwards else self._give_outputs)()
        self.run = self._program.finished()

    def _room(self, length: int, dtype: Any = None) -> Region:
        dtype, start = np.dtype(dtype or self._plan.dtype), self.scratch
        self.scratch += whole_vectors(length) * dtype.itemsize
        return Region("scratch", dtype, start // dtype.itemsize)

    def _parameter(self, part: str, n: int, array: str = "parameters") -> Region:
        plan, key = self._plan, (part, n)
        by_sample = plan.samples > 1 and part in ("state", "in_flight")
        stride = plan.parameters[key] // plan.samples if by_sample else 0
        return Region(array, plan.dtype, starts_of(plan.parameters).get(key, 0), stride)

    def _output(self, part: str, n: int) -> Region:
        """On the way back, its cotangent."""
        lengths, dtype = self._plan.outputs, self._plan.dtype
        return Region("outputs", dtype, starts_of(lengths)[part, n], sum(lengths.values()))

    def _needs(self, n: int) -> Needs:
        task = self._plan.task
        switches = task.surrogate, self._conditions.given, task.slots[n] > 0
        return Needs(*self._plan.names[n], task.recorded(n), *switches)

    def _spike_list(self, most: int, groups: int) -> SpikeList:
        integers = (self._room(length, np.int32) for length in (groups + 2, most + 1, most + 1))
        return SpikeList(*integers, *map(self._room, (most + 1, most + 1, 2 * LANES)))

    def _rows(self, n: int) -> Region:
        """Room for a layer's values in each step, and in those that its input may reach."""
        return self._room((self._steps + self._ahead + STEPS_AT_ONCE) * self._plan.places[n].width)

    def _neurons(self, n: int) -> Neurons:
        place, trace = self._plan.places[n], self._traces[n]
        lanes = np.full(place.width, -1, np.int32)
        lanes[place.lanes] = np.arange(place.size)
        return Neurons(
            place.width,
            lanes,
            self._parameter("coefficients", n),
            self._room(len(trace.needs.variables) * place.width),
            self._rows(n),
            self._rows(n),
            self._room(self._steps * len(trace.taped) * place.width * self._backwards),
            self._output("record", n),
            self._spike_list(self._steps * place.size, self._steps),
        )

    def _synapses(self, n: int) -> synapses.Synapses:
        plan, link = self._plan, self._plan.links[n]
        target = self._layers[link.target]
        return synapses.Synapses(
            self._input if link.source < 0 else self._layers[link.source].spikes,
            target.inputs,
            target.width,
            self._parameter("weights", n),
            plan.places[link.target].row,
            Region(f"lags {n}", np.int32),
            *listed_synapses(plan.wirings[n]),
        )

    def _links_into(self, stage: list[int], cyclic: bool) -> list[int]:
        links = enumerate(self._plan.links)
        return [n for n, link in links if link.target in stage and link.cyclic == cyclic]

    def _together(self, n: int) -> bool:
        return self._plan.wirings[n].form == DENSE and self._conditions.alike[n]

    def _list_events(self, into: SpikeList, by_channel: bool) -> None:
        kinds = {"times": "f8", "channels": "i4", "values": self._plan.dtype}
        arrays = Region("offsets", "i8", stride=1), *(Region(*x) for x in kinds.items())
        events = synapses.Events(np.array([self._plan.task.grid.dt]), self._plan.channels, *arrays)
        self._add(synapses.list_events, (by_channel, self._conditions.graded), events, into)

    def _kept(self, n: int) -> Region:
        widths = [self._steps * layer.width for layer in self._layers]
        return Region("kept", self._plan.dtype, sum(widths[:n]), sum(widths))

    def _run_neurons(self) -> None:
        plan, add, recalled = self._plan, self._add, self._backwards and self._conditions.kept
        for n, layer in enumerate(self._layers):
            self._copy(layer.state, self._parameter("state", n), plan.outputs["state", n])
            if recalled:
                self._copy(layer.inputs, self._kept(n), self._steps * layer.width)
            else:
                self._clear(layer.inputs, (self._steps + self._ahead) * layer.width)
                self._copy(layer.inputs, self._parameter("in_flight", n), plan.ahead * layer.width)
            if self._conditions.given:
                spikes = (Region(f"given {part} {n}", np.int32) for part in ("steps", "neurons"))
                offsets = Region(f"given offsets {n}", np.int64, stride=1)
                self._clear(layer.given, self._steps * layer.width)
                add(neurons.give_spikes, None, layer, plan.places[n].lanes, offsets, *spikes)
        inputs = (n for n, link in enumerate(plan.links) if link.source < 0)
        if not (recalled and all(map(self._by_channel, inputs))):
            self._list_events(self._input, False)
        for stage in plan.stages:
            outside, inside = (self._links_into(stage * (not recalled), x) for x in (False, True))
            self._deliver(outside)
            with self._program.stepwise(bool(inside)):
                for n in stage:
                    add(neurons.step_forward, (self._traces[n], self._backwards), self._layers[n])
                self._deliver(inside)

    def _deliver(self, links: list[int]) -> None:
        for n in links:
            link = self._synapses(n)
            if self._together(n):
                self._add(synapses.deliver_together, tail_of(link.width), link)
            else:
                self._add(synapses.deliver, self._plan.wirings[n].form, link)

    def _first_times(self, n: int, shifts: Region) -> None:
        size, slots = self._plan.places[n].size, self._plan.task.slots[n]
        counts = self._room(size, np.int32)
        if slots:
            self._clear(counts, size)
            arrays = counts, self._output("times", n), shifts
            self._add(neurons.first_times, self._backwards, self._layers[n].spikes, slots, *arrays)

    def _give_outputs(self) -> None:
        plan, add = self._plan, self._add
        for n, layer in enumerate(self._layers):
            self._copy(self._output("state", n), layer.state, plan.outputs["state", n])
            in_flight, length = self._output("in_flight", n), self._steps * layer.width
            self._clear(in_flight, plan.outputs["in_flight", n])
            row = (plan.task.depth or 1) * layer.width
            add(fold, False, in_flight, layer.inputs + length, row, self._ahead * layer.width)
            add(fill, math.inf, self._output("times", n), plan.outputs["times", n])
            self._first_times(n, layer.inputs)
            if self._conditions.kept:
                self._copy(self._kept(n), layer.inputs, length)

    def _by_channel(self, n: int) -> bool:
        dense = self._plan.links[n].source < 0 and self._plan.wirings[n].form == DENSE
        return dense and "times" not in self._conditions.learned

    def _go_back(self) -> None:
        plan, add, learned = self._plan, self._add, self._conditions.learned
        self._d: list[Cotangents] = []
        self._channels = self._spike_list(self._conditions.events, plan.channels)
        for n, layer in enumerate(self._layers):
            gradients = self._parameter("coefficients", n, "gradients")
            self._d.append(d := Cotangents(gradients, *(self._rows(n) for _ in range(3))))
            self._copy(layer.state, self._output("state", n), plan.outputs["state", n])
            length, row = self._steps * layer.width, (plan.task.depth or 1) * layer.width
            for half, rows in enumerate((layer.inputs, d.lags)):
                in_flight = self._output("in_flight", n) + half * row
                add(fold, True, in_flight, rows + length, row, self._ahead * layer.width)
            if plan.neurons[n].can_fire:
                self._clear(d.spikes, length * plan.task.surrogate)
                self._clear(d.shifts, length * (plan.task.surrogate <= bool(plan.task.slots[n])))
            self._first_times(n, d.shifts)
        if any(map(self._by_channel, range(len(plan.links)))):
            self._list_events(self._channels, True)
        for stage in reversed(plan.stages):
            outside, inside = (self._links_into(stage, cyclic) for cyclic in (False, True))
            of_lags = plan.ahead > 0 or any(any(self._timed(n)) for n in outside + inside)
            with self._program.stepwise(bool(inside), backwards=True):
                for n in inside:
                    self._pull(n)
                for n in stage:
                    static = self._traces[n], of_lags, "coefficients" in learned
                    add(neurons.step_back, static, self._layers[n], self._d[n])
            for n in outside:
                self._pull(n)
        for n, layer in enumerate(self._layers):
            state, in_flight = (self._parameter(x, n, "gradients") for x in ("state", "in_flight"))
            add(move, True, state, layer.state, plan.outputs["state", n])
            length = plan.ahead * layer.width
            add(move, True, in_flight, layer.inputs, length)
            add(move, True, in_flight + length, self._d[n].lags, length)

    def _timed(self, n: int) -> tuple[bool, bool]:
        """Whether a link hands back the cotangents of its spikes' shifts, and of its delays."""
        plan, learned = self._plan, self._conditions.learned
        shifts = "times" in learned if plan.links[n].source < 0 else not plan.task.surrogate
        return shifts, plan.wirings[n].delayed and "delays" in learned

    def _pull(self, n: int) -> None:
        plan, add, arrays = self._plan, self._add, self._synapses(n)
        link, form, (of_shifts, of_delays) = plan.links[n], plan.wirings[n].form, self._timed(n)
        source, place = self._d[link.source], plan.places[link.source]
        d = synapses.Gradients(
            self._parameter("weights", n, "gradients"),
            self._parameter("delays", n, "gradients"),
            self._d[link.target].lags,
            Region("event gradients", plan.dtype) if link.source < 0 else source.shifts,
            plan.channels if link.source < 0 else place.size,
            place.lanes,
            place.width,
        )
        if self._by_channel(n):
            static = tail_of(arrays.width), of_delays
            return add(synapses.pull_by_channel, static, arrays._replace(spikes=self._channels), d)
        add(synapses.pull, (form, of_shifts, of_delays), arrays, d)
        if link.source < 0 or not plan.task.surrogate:
            return None
        d = d._replace(source=source.spikes)
        if self._together(n):
            arrays = arrays._replace(weights=self._parameter("transposed", n), row=place.row)
            targets = plan.places[link.target].size
            return add(synapses.spread_together, tail_of(place.width), arrays, d, targets)
        at_once = 1 if link.cyclic else STEPS_AT_ONCE
        return add(synapses.spread, (form, at_once, link.share), arrays, d)
