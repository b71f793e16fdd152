"""All that is in the graph that a chip runs. Lava builds it; placement, rules and cost count it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.clocks import Clocks, reset_at
from snnhw.compiler.processes import Group, Synapses, Weights, narrowed, values_of
from snnhw.compiler.schedule import arrivals, is_stock, period_of
from snnhw.graph.compiled import CLOCK, VALUE_SHIFT, Compiled, Population, Projection, SparseWeights
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT
from snnhw.graph.stages import strays
from snnhw.neurons.lif.step import ALIGN, bias_of

NEVER = 2**62  # a reset interval
MAX_PARTS = 6  # synapses need a process for each pair of parts
SHARED = ("du", "dv", "vth")  # a stock process has one of each
_STOCK_PARAMETERS = (*SHARED, "bias_mant", "bias_exp")
_MOST_CELLS_MADE_DENSE = 2**14  # it is not confirmed that a chip takes sparse synapses


@dataclass(frozen=True, eq=False)
class Wiring:
    period: int  # the steps from one sample to the next
    groups: tuple[Group, ...]  # the layers', then the clocks'
    synapses: tuple[Synapses, ...]

    @classmethod
    def of(cls, compiled: Compiled, endless: bool | None = None) -> "Wiring":
        """An `endless` one, as a stream's is by default, has no trials to keep apart."""
        endless = readout_of(compiled).streams if endless is None else endless
        period = NEVER if endless else period_of(compiled)
        fed = Group(INPUT, np.arange(compiled.inputs))
        sources, groups = {INPUT: [fed]}, []
        for population in compiled.populations:
            sources[population.name] = _groups(population, compiled, period)
            groups += sources[population.name]
        used = [p for p in compiled.projections if p.source != CLOCK or values_of(p.weights).any()]
        clocks = Clocks(compiled, period)
        if any(p.source == CLOCK for p in used):
            sources[CLOCK] = [clocks.chain(compiled.clock_channels)]
        stock = [
            population for population in compiled.populations if is_stock(population, compiled)
        ]
        restless = _is_restless(compiled, stock)
        for population in () if endless else stock:
            clocks.hold(population, sources[population.name], restless)
        synapses = [
            part
            for p in used
            for source in sources[p.source]
            for target in sources[p.target]
            for part in _synapses(p, source, target, compiled)
        ]
        groups += clocks.groups
        synapses += clocks.synapses
        # Lava runs only what is connected, and a layer whose weights are all zero may not be.
        for stray in strays([fed, *groups], ((part.source, part.target) for part in synapses)):
            tie = Projection(INPUT, stray.name, SparseWeights.none(stray.size, fed.size))
            synapses += _synapses(tie, fed, stray, compiled)
        return cls(compiled.steps if endless else period, tuple(groups), tuple(synapses))

    def unconfirmed(self) -> list[str]:
        """The features in use that Lava's CPU models have, and a chip may not."""
        settings = [group.stock for group in self.groups if group.stock]
        needs = {
            "sparse synapses": any(isinstance(s.weights, SparseWeights) for s in self.synapses),
            "initial values": any(s.primed for s in self.synapses),
            "du, dv or vth for each neuron": any(np.ndim(x[k]) for x in settings for k in SHARED),
        }
        return [name for name, needed in needs.items() if needed]


def kinds_of(population: Population) -> list[Ints]:
    """The population's neurons, in sets that share their decays and threshold."""
    values = np.stack([population.parameters[name] for name in SHARED], axis=1)
    if not np.ptp(values, axis=0).any():
        return [np.arange(population.size)]
    kind = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])


def _groups(population: Population, compiled: Compiled, period: int) -> list[Group]:
    everyone = np.arange(population.size)
    if not is_stock(population, compiled):
        return [Group(population.name, everyone)]
    groups, kinds = [], kinds_of(population)
    for neurons in kinds if len(kinds) <= MAX_PARTS else [everyone]:
        stock = {name: population.parameters[name][neurons] for name in _STOCK_PARAMETERS}
        shared = {name: int(stock[name][0]) for name in SHARED if not np.ptp(stock[name])}
        reset = reset_at(population.start, period)
        groups.append(Group(population.name, neurons, {**stock, **shared, **reset}))
    return groups


def _is_restless(compiled: Compiled, stock: list[Population]) -> bool:
    """Whether a stock neuron can fire before its first trial, from its bias or from early input."""
    early = any(arrivals(compiled, p).min() < 0 for p in compiled.projections if p.source != CLOCK)
    starts = ((population.parameters, population.start) for population in stock)
    return early or any(np.any(bias_of(p) * start > p["vth"] * 2**ALIGN) for p, start in starts)


def _synapses(
    projection: Projection, source: Group, target: Group, compiled: Compiled
) -> Iterator[Synapses]:
    weights = _block(projection.weights, source, target)
    small = target.size * source.size <= _MOST_CELLS_MADE_DENSE
    if isinstance(weights, SparseWeights) and (small or not compiled.target.sparse_synapses):
        dense = np.zeros(weights.shape, np.int32)
        dense[weights.rows, weights.columns] = weights.values
        weights = dense
    delays = None if projection.delays is None else projection.delays[source.neurons]
    exponent = projection.exponent - VALUE_SHIFT * compiled.is_graded(projection.source)
    whole = Synapses(source, target, weights, compiled.weight_bits, exponent, delays)
    return narrowed(whole)


def _block(weights: Weights, source: Group, target: Group) -> Weights:
    if (shape := (target.size, source.size)) == tuple(weights.shape):
        return weights
    if not isinstance(weights, SparseWeights):
        return np.asarray(weights[np.ix_(target.neurons, source.neurons)])
    kept = np.isin(weights.rows, target.neurons) & np.isin(weights.columns, source.neurons)
    rows = np.searchsorted(target.neurons, weights.rows[kept])
    columns = np.searchsorted(source.neurons, weights.columns[kept])
    return SparseWeights(shape, rows, columns, weights.values[kept])
