"""What a run costs: spikes, synaptic operations and an estimate of energy."""

import math
from collections import Counter
from dataclasses import astuple, dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.processes import Group
from snnhw.compiler.wiring import Wiring
from snnhw.fpga.core import core_of
from snnhw.fpga.layout import Layout
from snnhw.fpga.trials import cycles
from snnhw.graph.compiled import CLOCK, Compiled
from snnhw.graph.inputs import spike_gaps
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Target


@dataclass(frozen=True)
class Cost:
    """Totals over some samples. Costs of batches add up."""

    samples: int = 0
    steps: int = 0
    input_spikes: int = 0
    spikes: int = 0
    synaptic_operations: int = 0  # spikes that cross a synapse whose weight is not zero
    neuron_updates: int = 0
    cycles: int = 0  # of an FPGA's core, if they were counted for one
    front_end_operations: int = 0  # of the encoder's filters, for training's longest sample
    repeated_operations: int = 0  # of the synaptic ones, for a channel's further spikes in a step

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def per_sample(self, target: Target) -> dict[str, float]:
        """The means per sample. The energy is an estimate, given if the target has figures."""
        totals: dict[str, float] = {k: v for k, v in vars(self).items() if k != "samples"}
        if not self.front_end_operations:
            del totals["front_end_operations"]
        if repeated := totals.pop("repeated_operations"):
            totals["effective_operations"] = self.synaptic_operations - repeated
        if (cycles := totals.pop("cycles")) and target.fpga:
            totals |= {"cycles": cycles, "microseconds": cycles / target.fpga.clock_mhz}
        if (energy := target.energy) is not None:
            totals["estimated_energy_nj"] = 1e-3 * (
                self.synaptic_operations * energy.synaptic_operation
                + self.spikes * energy.active_neuron_update
                + (self.neuron_updates - self.spikes) * energy.idle_neuron_update
            )
        return {name: total / max(self.samples, 1) for name, total in totals.items()}


def _front_end_operations(compiled: Compiled) -> int:
    """For one trial."""
    encoder = compiled.encoder
    if not (encoder and (front_end := encoder.integer_front_end)):
        return 0
    steps, series = compiled.steps, encoder.from_rest
    if series:  # they run for as long as the points come
        steps = math.ceil((series.points or max(series.lengths or (0,))) / front_end.hop)
    return steps * front_end.operations


class Meter:
    """Counts all that is in the graph, its clocks too."""

    def __init__(self, compiled: Compiled, target: Target | None = None) -> None:
        """Cycles are counted for `target`, by default the network's own."""
        self._target = target or compiled.target
        self._compiled, self._wiring = compiled, Wiring.of(compiled)
        groups = self._wiring.groups
        self._ticks = [steps for group in groups for steps in group.ticks.values()]
        self._paths = [(synapses, synapses.fan_out()) for synapses in self._wiring.synapses]
        self._filtering = _front_end_operations(compiled)

    def cost(self, inputs: Spikes, measurement: Measurement, *, until_output: bool = False) -> Cost:
        """The cost of whole periods or, with `until_output`, up to each first output spike."""
        compiled, lengths = self._compiled, np.full(len(inputs), self._wiring.period)
        if until_output:
            output, start = measurement.spikes[compiled.output], self._start(compiled.output)
            fired = np.diff(output.offsets) > 0
            lengths[fired] = output.steps[output.offsets[:-1][fired]] + start + 1
        counts = self._spikes(inputs, measurement, lengths)

        def updates(group: Group) -> int:
            if group.stock:  # it never stops
                return int(lengths.sum())
            return int(np.clip(lengths - self._start(group.name), 0, compiled.steps).sum())

        return Cost(
            samples=len(inputs),
            steps=int(lengths.sum()),
            input_spikes=int(counts[INPUT].sum()),
            spikes=sum(int(count.sum()) for name, count in counts.items() if name != INPUT),
            synaptic_operations=self._operations(counts).total(),
            neuron_updates=sum(group.size * updates(group) for group in self._wiring.groups),
            cycles=self._cycles(inputs, measurement, np.minimum(lengths, compiled.total_steps)),
            front_end_operations=len(inputs) * self._filtering,
            repeated_operations=self._repeated_operations(inputs, counts, lengths),
        )

    def _repeated_operations(self, inputs: Spikes, counts: dict[str, Ints], lengths: Ints) -> int:
        """A count of n arrives as n spikes, where NeuroBench takes it for one activation."""
        compiled = self._compiled
        repeats = spike_gaps(inputs, compiled.steps, compiled.inputs)[:-1] == 0
        if not repeats.any():
            return 0
        repeats &= inputs.steps < lengths[inputs.samples]
        only = {name: 0 * count for name, count in counts.items()}
        only[INPUT] = np.bincount(inputs.neurons[repeats], minlength=compiled.inputs)
        return self._operations(only).total()

    def _cycles(self, inputs: Spikes, measurement: Measurement, lengths: Ints) -> int:
        if self._target.fpga is None:
            return 0
        core = core_of(self._target, self._compiled)
        layout = Layout(self._compiled, core.lanes)
        return int(cycles(core, layout, inputs, measurement, lengths).sum())

    def operations(self, inputs: Spikes, measurement: Measurement) -> Counter[str]:
        """The synaptic operations of whole periods, by `source -> target`."""
        lengths = np.full(len(inputs), self._wiring.period)
        return self._operations(self._spikes(inputs, measurement, lengths))

    def _start(self, name: str) -> int:
        return 0 if name == INPUT else self._compiled.population(name).start

    def _spikes(self, inputs: Spikes, measurement: Measurement, lengths: Ints) -> dict[str, Ints]:
        counts = {CLOCK: np.array([np.sum(steps < lengths[:, None]) for steps in self._ticks], int)}
        for name, spikes in {INPUT: inputs, **measurement.spikes}.items():
            in_time = spikes.steps + self._start(name) < np.repeat(lengths, np.diff(spikes.offsets))
            size = self._compiled.sizes[name]
            counts[name] = np.bincount(spikes.neurons[in_time], minlength=size)
        return counts

    def _operations(self, counts: dict[str, Ints]) -> Counter[str]:
        totals: Counter[str] = Counter()
        for synapses, fan_out in self._paths:
            fired = counts[synapses.source.name][synapses.source.neurons]
            totals[f"{synapses.source.name} -> {synapses.target.name}"] += int(fired @ fan_out)
        return totals
