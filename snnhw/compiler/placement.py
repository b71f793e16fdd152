"""Splitting populations over cores, and what each core then holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.compiled import Compiled, CoreSlice, Population, SparseWeights
from snnhw.graph.target import Target


@dataclass(frozen=True)
class CoreUse:
    core: int
    population: str
    neurons: int
    synaptic_bytes: int
    input_axons: int
    output_axons: int


class Demand:
    """What the neurons of one population ask of a core."""

    def __init__(self, compiled: Compiled, population: Population) -> None:
        self.population = population
        self.bits = np.zeros(population.size, np.int64)
        self._dense_axons = 0
        rows, previous = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for projection in compiled.projections:
            weights = projection.weights
            if projection.target != population.name:
                continue
            if not isinstance(weights, SparseWeights):
                # Zeros are stored too, so that learning on the chip never moves a neuron.
                self.bits += weights.shape[1] * compiled.weight_bits
                self._dense_axons += weights.shape[1]
                continue
            index_bits = (population.size - 1).bit_length()
            synapses = np.bincount(weights.rows, minlength=population.size)
            self.bits += synapses * (compiled.weight_bits + index_bits)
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


def place(compiled: Compiled, target: Target) -> tuple[CoreSlice, ...]:
    """Fill one core after another, each with neurons of one population.

    It never fails: a neuron that fits no core gets one to itself, and the design rules report it.
    """
    demands = [Demand(compiled, population) for population in compiled.populations]
    axons: dict[str, Ints] = {p.name: np.zeros(p.size, np.int64) for p in compiled.populations}
    while True:
        cuts = [
            (demand.population.name, *cut)
            for demand in demands
            for cut in _cuts(demand, axons[demand.population.name], target)
        ]
        placement = tuple(CoreSlice(core, *cut) for core, cut in enumerate(cuts))
        if target.output_axons_per_core is None:
            return placement
        # A neuron needs an axon for each core that it reaches, which the cuts change in turn.
        needed = output_axons(compiled, placement)
        if all(np.all(needed[name] <= axons[name]) for name in axons):
            return placement
        axons = {name: np.maximum(axons[name], needed[name]) for name in axons}


def output_axons(compiled: Compiled, placement: Sequence[CoreSlice]) -> dict[str, Ints]:
    """For each neuron, the cores that its projections reach."""
    axons: dict[str, Ints] = {p.name: np.zeros(p.size, np.int64) for p in compiled.populations}
    for projection in compiled.projections:
        if projection.source not in axons:
            continue
        counts = [part.count for part in placement if part.population == projection.target]
        weights = projection.weights
        if isinstance(weights, SparseWeights):
            cores = np.repeat(np.arange(len(counts)), counts)[weights.rows]
            new = (np.diff(weights.columns, prepend=-1) != 0) | (np.diff(cores, prepend=-1) != 0)
            axons[projection.source] += np.bincount(
                weights.columns[new], minlength=weights.shape[1]
            )
        else:
            axons[projection.source] += len(counts)
    return axons


def core_use(compiled: Compiled, placement: Sequence[CoreSlice]) -> list[CoreUse]:
    demands = {p.name: Demand(compiled, p) for p in compiled.populations}
    axons = output_axons(compiled, placement)
    uses = []
    for part in placement:
        demand, first, last = demands[part.population], part.first, part.first + part.count
        uses.append(
            CoreUse(
                core=part.core,
                population=part.population,
                neurons=part.count,
                synaptic_bytes=-(-int(demand.bits[first:last].sum()) // 8),
                input_axons=int(demand.input_axons(first, last)[-1]),
                output_axons=int(axons[part.population][first:last].sum()),
            )
        )
    return uses


def _cuts(demand: Demand, axons: Ints, target: Target) -> Iterator[tuple[int, int]]:
    """The first neuron and the count of each core."""
    budgets = [(np.cumsum(np.append(0, demand.bits)), 8 * target.synaptic_bytes_per_core)]
    if target.output_axons_per_core is not None:
        budgets.append((np.cumsum(np.append(0, axons)), target.output_axons_per_core))
    first = 0
    while first < demand.population.size:
        ends = (np.searchsorted(used, used[first] + room, "right") - 1 for used, room in budgets)
        count = min(int(min(ends)) - first, target.neurons_per_core)
        if target.input_axons_per_core is not None:
            count = int(
                np.sum(demand.input_axons(first, first + count) <= target.input_axons_per_core)
            )
        count = max(count, 1)
        yield first, count
        first += count
