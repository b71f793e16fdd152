"""What both versions of the engine are asked for, how they see a network, and what they give."""

from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.timing import Timing, check_delays, time_grid
from snnhw.graph.network import INPUT, Network, Projection
from snnhw.graph.stages import delay_steps, network_stages
from snnhw.signals.time_units import step_starts
from snnhw.trace.reals import Value

# A surrogate derivative grows with every round of a cycle, so feedback passes only this share.
FEEDBACK_SHARE = 0.1
DEFAULT_STEPS = 64


class Grid(NamedTuple):
    steps: int
    dt: float


def grid_of(net: Network) -> Grid:
    """The one that it would be compiled to."""
    return Grid(*time_grid(net, net.steps or DEFAULT_STEPS))


class Task(NamedTuple):
    grid: Grid
    surrogate: bool  # else spikes have the derivative of their times
    slots: tuple[int, ...]  # for each layer, how many spike times of each neuron to give
    records: tuple[tuple[str, ...], ...] = ()  # for each layer, the variables to give at each step
    depth: int | None = None  # the longest lag, to keep input in flight by step; else it is summed
    observes: bool = False  # whether it only weighs a chip's spikes against a flawed model

    def recorded(self, layer: int) -> tuple[str, ...]:
        return self.records[layer] if self.records else ()


class LayerState(NamedTuple):
    """Where a layer stands between two chunks. One sample may stand for all."""

    variables: dict[str, Value]  # each samples × neurons
    in_flight: Value  # samples × 2 × steps ahead × neurons: summed weights, and their lag


class Carried(NamedTuple):
    """What a batch of streams goes on from."""

    layers: list[LayerState]
    fresh: Value  # for each sample, whether it starts from rest instead


class LayerRun(NamedTuple):
    state: LayerState  # after the last step
    times: Value  # samples × neurons × slots: the first spikes, in steps, padded with inf
    record: dict[str, Value]  # each samples × steps × neurons


class Link(NamedTuple):
    """A projection between layers, which go by their index. The input is -1."""

    source: int
    target: int
    cyclic: bool
    latency: int  # the steps from a spike to its effect on the chip, without any delay

    @property
    def share(self) -> float:
        """How much of a spike's surrogate derivative passes back through it."""
        return FEEDBACK_SHARE if self.cyclic and self.source >= self.target else 1.0

    def lags(self, projection: Projection, task: Task) -> Ints:
        """For each source neuron, the steps from its spike to the effect."""
        lags = np.maximum(delay_steps(projection, task.grid.dt), self.cyclic) + self.latency
        return np.asarray(np.minimum(lags, task.depth or task.grid.steps), np.int32)


def projections(net: Network) -> list[Projection]:
    return [projection for population in net.populations for projection in population.incoming]


def links(net: Network) -> list[Link]:
    """One for each of `projections`."""
    timing, index = Timing.of(net), _indices(net)
    return [
        Link(index[p.source], index[to.name], *timing.route(p.source, to.name))
        for to in net.populations
        for p in to.incoming
    ]


def lags(net: Network, known: list[Link], task: Task) -> list[Ints]:
    """For each of the `known` links. The network's delays must have values."""
    found = []
    for link, projection in zip(known, projections(net), strict=True):
        if projection.delays is not None:
            projection = Projection(projection.source, None, np.asarray(projection.delays))
            check_delays(projection)
        found.append(link.lags(projection, task))
    return found


def nearest_steps(grid: Grid, times: Any, down: bool = False) -> Ints:
    """The step of each input spike, as the kernel and the compiler round it."""
    times = step_starts(times, grid.dt) if down else times
    steps = np.nan_to_num(np.asarray(times, np.float64) / grid.dt + 0.5)
    return np.asarray(np.clip(steps, 0, grid.steps - 1), np.int32)


def stages(net: Network) -> list[list[int]]:
    """The layers in the order in which they run. Those on a common cycle share a stage."""
    index = _indices(net)
    return [[index[name] for name in stage] for stage in network_stages(net)]


def _indices(net: Network) -> dict[str, int]:
    return {INPUT: -1} | {population.name: n for n, population in enumerate(net.populations)}
