"""What a run costs: spikes, synaptic operations and an estimate of energy."""

from dataclasses import astuple, dataclass

import numpy as np

from snnhw.graph.compiled import CLOCK, Compiled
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

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def per_sample(self, target: Target) -> dict[str, float]:
        """The means. The energy is an estimate, and is left out if the target has no figures."""
        totals: dict[str, float] = {k: v for k, v in vars(self).items() if k != "samples"}
        if (energy := target.energy) is not None:
            totals["estimated_energy_nj"] = 1e-3 * (
                self.synaptic_operations * energy.synaptic_operation
                + self.spikes * energy.active_neuron_update
                + (self.neuron_updates - self.spikes) * energy.idle_neuron_update
            )
        return {name: total / max(self.samples, 1) for name, total in totals.items()}


def count_cost(
    compiled: Compiled, inputs: Spikes, measurement: Measurement, *, until_output: bool = False
) -> Cost:
    """The cost of whole trials or, with `until_output`, of each up to its first output spike."""
    starts = {INPUT: 0, **{p.name: p.start for p in compiled.populations}}
    lengths = np.full(len(inputs), compiled.total_steps)
    if until_output:
        output = measurement.spikes[compiled.output]
        fired = np.diff(output.offsets) > 0
        lengths[fired] = output.steps[output.offsets[:-1][fired]] + starts[compiled.output] + 1

    counts = {CLOCK: np.sum(np.arange(compiled.clock_channels) < lengths[:, None], axis=0)}
    for name, spikes in {INPUT: inputs, **measurement.spikes}.items():
        in_time = spikes.steps + starts[name] < np.repeat(lengths, np.diff(spikes.offsets))
        counts[name] = np.bincount(spikes.neurons[in_time], minlength=compiled.sizes[name])
    return Cost(
        samples=len(inputs),
        steps=int(lengths.sum()),
        input_spikes=int(counts[INPUT].sum()),
        spikes=sum(int(counts[p.name].sum()) for p in compiled.populations),
        synaptic_operations=sum(
            int(counts[p.source][p.entries().columns].sum()) for p in compiled.projections
        ),
        neuron_updates=sum(
            p.size * int(np.clip(lengths - p.start, 0, compiled.steps).sum())
            for p in compiled.populations
        ),
    )
