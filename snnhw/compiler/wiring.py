"""All that is in the graph that a chip runs. Lava builds it; placement, rules and cost count it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.clocks import Clocks, reset_at
from snnhw.compiler.processes import Group, Synapses, Weights, narrowed, values_of
from snnhw.compiler.schedule import arrivals, is_stock, period_of
from snnhw.graph.compiled import CLOCK, VALUE_SHIFT, Compiled, Population, Projection, SparseWeights
from snnhw.graph.network import INPUT
from snnhw.graph.stages import strays
from snnhw.neurons.lif.step import ALIGN, bias_of

MAX_PARTS = 6  # synapses need a process for each pair of parts
SHARED = ("du", "dv", "vth")  # a stock process has one of each
_MOST_CELLS_MADE_DENSE = 2**14  # that a chip takes sparse synapses is not confirmed


@dataclass(frozen=True, eq=False)
class Wiring:
    period: int  # the steps from one sample to the next
    groups: tuple[Group, ...]  # the layers', then the clocks'
    synapses: tuple[Synapses, ...]

    @classmethod
    def of(cls, compiled: Compiled) -> "Wiring":
        period = period_of(compiled)
        layers = {
            population.name: _groups(population, compiled, period)
            for population in compiled.populations
        }
        sources = {INPUT: [Group(INPUT, np.arange(compiled.inputs))], **layers}
        used = [p for p in compiled.projections if p.source != CLOCK or values_of(p.weights).any()]
        clocks = Clocks(compiled, period)
        if any(p.source == CLOCK for p in used):
            sources[CLOCK] = [clocks.chain(compiled.clock_channels)]
        stock = [
            population for population in compiled.populations if is_stock(population, compiled)
        ]
        restless = _is_restless(compiled, stock)
        for population in stock:
            clocks.hold(population, layers[population.name], restless)
        synapses = [
            part
            for p in used
            for source in sources[p.source]
            for target in sources[p.target]
            for part in _synapses(p, source, target, compiled)
        ]
        groups = [group for part in (*layers.values(), clocks.groups) for group in part]
        synapses += clocks.synapses
        # Lava runs only what is connected, and a layer whose weights are all zero may not be.
        (fed,) = sources[INPUT]
        for stray in strays([fed, *groups], ((link.source, link.target) for link in synapses)):
            tie = Projection(INPUT, stray.name, SparseWeights.none(stray.size, fed.size))
            synapses += _synapses(tie, fed, stray, compiled)
        return cls(period, tuple(groups), tuple(synapses))

    def unconfirmed(self) -> list[str]:
        """What it needs that Lava's CPU models have, and a chip may not."""
        settings = [group.stock for group in self.groups if group.stock]
        needs = {
            "sparse synapses": any(isinstance(s.weights, SparseWeights) for s in self.synapses),
            "initial values": any(s.primed for s in self.synapses),
            "du, dv or vth for each neuron": any(np.ndim(x[k]) for x in settings for k in SHARED),
        }
        return [name for name, needed in needs.items() if needed]


def kinds_of(population: Population) -> list[Ints]:
    """The neurons that share their decays and threshold."""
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
        parameters = {name: values[neurons] for name, values in population.parameters.items()}
        stock = {
            name: parameters[name] if np.ptp(parameters[name]) else int(parameters[name][0])
            for name in SHARED
        }
        stock |= {name: parameters[name] for name in ("bias_mant", "bias_exp")}
        groups.append(Group(population.name, neurons, stock | reset_at(population.start, period)))
    return groups


def _is_restless(compiled: Compiled, stock: list[Population]) -> bool:
    """Whether a stock neuron can fire before its first trial, from its bias or from early input."""
    learned = (p for p in compiled.projections if p.source != CLOCK)
    return any(arrivals(compiled, p).min() < 0 for p in learned) or any(
        np.any(
            bias_of(population.parameters) * population.start
            > population.parameters["vth"] * 2**ALIGN
        )
        for population in stock
    )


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
