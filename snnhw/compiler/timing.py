"""A network on the chip's clock: the step, when each population starts, and each delay."""

import math
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.errors import InputError
from snnhw.graph.network import INPUT, Network, Projection
from snnhw.graph.stages import delay_steps, network_stages
from snnhw.neurons.registry import find_step


def time_grid(net: Network, steps: int) -> tuple[int, float]:
    """The number of steps and their length. A stepped network keeps its own."""
    if net.dt is not None:
        steps = round(net.duration / net.dt)
    grids = [
        step.grid(layer.neuron.with_values(layer.parameters), net.duration, steps)
        for layer in net.populations
        if (step := find_step(layer.neuron))
    ] or [(steps, net.duration / steps)]
    if net.steps is not None:  # nothing may stretch the grid that it was trained on
        return steps, net.duration / steps
    return max(grids, key=lambda grid: grid[1]) if net.dt is None else (steps, net.dt)


def check_delays(projection: Projection) -> None:
    if projection.delays is not None and not np.all(projection.delays >= 0):
        raise InputError("delays: holds a negative value or NaN; delays start at 0")


@dataclass(frozen=True)
class Timing:
    """A synapse takes a step, so a population lags its latest source by that, less its own lead."""

    lags: dict[str, float]  # in steps, behind the input
    spans: dict[str, float]  # what each population adds to the lag
    stages: dict[str, int]  # populations on a common cycle share one, and start together

    @classmethod
    def of(cls, net: Network) -> "Timing":
        populations = {population.name: population for population in net.populations}
        timing = cls({INPUT: 0.0}, {}, {INPUT: -1})
        for number, names in enumerate(network_stages(net)):
            members = [populations[name] for name in names]
            sources = {p.source for member in members for p in member.incoming} - set(names)
            steps = (find_step(member.neuron) for member in members)
            span = 1 - min(step.lead if step else 0 for step in steps)
            lag = max((timing.lags[source] for source in sources), default=0) + span
            for name in names:
                timing.lags[name], timing.spans[name], timing.stages[name] = lag, span, number
        return timing

    def start(self, name: str) -> int:
        return math.ceil(self.lags[name])

    def delays(self, projection: Projection, target: str, dt: float) -> Ints | None:
        """For each source neuron, the steps that its spikes wait on the chip."""
        check_delays(projection)
        if not self.waits(projection, target):
            return None
        steps = delay_steps(projection, dt)
        if self.stages[projection.source] == self.stages[target]:
            return np.maximum(steps - 1, 0)  # the synapse's own step is part of it
        return steps + self._detour(projection.source, target)

    def route(self, source: str, target: str) -> tuple[bool, int]:
        """Whether it lies on a cycle, and the steps that a spike takes beside its delay."""
        if self.stages[source] == self.stages[target]:
            return True, 0
        return False, self.start(source) + 1 - self.start(target) + self._detour(source, target)

    def waits(self, projection: Projection, target: str) -> bool:
        """Whether it has delays on the chip."""
        return projection.delays is not None or bool(self._detour(projection.source, target))

    def _detour(self, source: str, target: str) -> int:
        """A projection that skips layers waits for the spikes that take the long way."""
        if self.stages[source] == self.stages[target]:
            return 0
        return self.start(target) - math.ceil(self.lags[source] + self.spans[target])
