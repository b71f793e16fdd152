"""Splitting the graph's neurons over cores, and what each core then holds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.processes import Group
from snnhw.compiler.wiring import Wiring
from snnhw.graph.compiled import CoreSlice, SparseWeights
from snnhw.graph.target import Target

Cuts = dict[Group, list[tuple[int, int]]]
"""For each group, the first neuron and the count of each of its cores."""


@dataclass(frozen=True)
class CoreUse:
    core: int
    population: str
    neurons: int
    synaptic_bytes: int
    input_axons: int
    output_axons: int


class Demand:
    """What the neurons of one group ask of a core."""

    def __init__(self, wiring: Wiring, group: Group) -> None:
        self.bits = np.zeros(group.size, np.int64)
        self._dense_axons = self.longest_delay = 0
        rows, previous = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for synapses in (part for part in wiring.synapses if part.target is group):
            weights = synapses.weights
            if synapses.delays is not None:
                self.longest_delay = max(self.longest_delay, int(synapses.delays.max(initial=0)))
            if not isinstance(weights, SparseWeights):
                # Zeros are stored too, so that learning on the chip never moves a neuron.
                self.bits += weights.shape[1] * synapses.bits
                self._dense_axons += weights.shape[1]
                continue
            entry_bits = synapses.bits + (group.size - 1).bit_length()  # a weight and its row
            self.bits += np.bincount(weights.rows, minlength=group.size) * entry_bits
            same_axon = np.diff(weights.columns, prepend=-1) == 0
            rows.append(weights.rows.astype(np.int64))
            previous.append(np.where(same_axon, np.roll(weights.rows, 1), -1))
        order = np.argsort(np.concatenate(rows), kind="stable")
        self._rows, self._previous = np.concatenate(rows)[order], np.concatenate(previous)[order]

    def input_axons(self, first: int, last: int) -> Ints:
        """The axons that reach a core as it takes the neurons `first:last`, one after another."""
        begin, end = np.searchsorted(self._rows, [first, last])
        new = self._rows[begin:end][self._previous[begin:end] < first]
        return self._dense_axons + np.cumsum(np.bincount(new - first, minlength=last - first))


def place(wiring: Wiring, target: Target) -> list[CoreUse]:
    """Fill one core after another, each with neurons of one process.

    It never fails: a neuron that fits no core gets one to itself, and the design rules report it.
    """
    demands = {group: Demand(wiring, group) for group in wiring.groups}
    axons: dict[Group, Ints] = {group: np.zeros(group.size, np.int64) for group in demands}
    while True:
        cuts = {group: list(_cuts(demands[group], axons[group], target)) for group in demands}
        # A neuron needs an axon for each core that it reaches, which the cuts change in turn.
        needed = _output_axons(wiring, cuts)
        enough = all(np.all(needed[group] <= axons[group]) for group in axons)
        if target.output_axons_per_core is None or enough:
            break
        axons = {group: np.maximum(axons[group], needed[group]) for group in axons}
    parts = [(group, first, first + count) for group in cuts for first, count in cuts[group]]
    return [
        CoreUse(
            core=core,
            population=group.name,
            neurons=last - first,
            synaptic_bytes=-(-int(demands[group].bits[first:last].sum()) // 8),
            input_axons=int(demands[group].input_axons(first, last)[-1]),
            output_axons=int(needed[group][first:last].sum()),
        )
        for core, (group, first, last) in enumerate(parts)
    ]


def core_slices(cores: list[CoreUse]) -> Iterator[CoreSlice]:
    placed: Counter[str] = Counter()
    for use in cores:
        yield CoreSlice(use.core, use.population, placed[use.population], use.neurons)
        placed[use.population] += use.neurons


def _output_axons(wiring: Wiring, cuts: Cuts) -> dict[Group, Ints]:
    """For each neuron, the cores that its synapses reach."""
    axons: dict[Group, Ints] = {group: np.zeros(group.size, np.int64) for group in cuts}
    for synapses in (part for part in wiring.synapses if part.source in axons):
        counts, weights = [count for _, count in cuts[synapses.target]], synapses.weights
        if isinstance(weights, SparseWeights):
            cores = np.repeat(np.arange(len(counts)), counts)[weights.rows]
            new = (np.diff(weights.columns, prepend=-1) != 0) | (np.diff(cores, prepend=-1) != 0)
            axons[synapses.source] += np.bincount(weights.columns[new], minlength=weights.shape[1])
        else:
            axons[synapses.source] += len(counts)
    return axons


def _cuts(demand: Demand, axons: Ints, target: Target) -> Iterator[tuple[int, int]]:
    budgets = [(np.cumsum(np.append(0, demand.bits)), 8 * target.synaptic_bytes_per_core)]
    if target.output_axons_per_core is not None:
        budgets.append((np.cumsum(np.append(0, axons)), target.output_axons_per_core))
    first = 0
    while first < len(axons):
        ends = (np.searchsorted(used, used[first] + room, "right") - 1 for used, room in budgets)
        count = min(int(min(ends)) - first, target.neurons_with_delay(demand.longest_delay))
        if target.input_axons_per_core is not None:
            reaching = demand.input_axons(first, first + count)
            count = int(np.sum(reaching <= target.input_axons_per_core))
        count = max(count, 1)
        yield first, count
        first += count
