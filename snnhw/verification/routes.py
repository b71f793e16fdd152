"""The synapses into a layer as trained and as compiled, and whether rounding accounts for the gap.

When a spike should arrive is worked out afresh, so that a fault in the compiler's timing shows.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from snnhw.arrays import Floats
from snnhw.compiler.routes import Routes, add_route, compiled_routes
from snnhw.graph import network
from snnhw.graph.compiled import CLOCK, Compiled, LayerNotes
from snnhw.graph.connectivity.base import Matrix
from snnhw.graph.network import INPUT, Network
from snnhw.graph.stages import network_stages
from snnhw.integer.arithmetic import largest_integer
from snnhw.neurons.registry import reference_of


def _by_row(matrix: Matrix, factors: Floats) -> Matrix:
    return csr_array(csr_array(matrix, dtype=np.float64) * factors[:, None])


def half_step_lags(net: Network) -> dict[tuple[str, str], int | None]:
    """For each source and target, 1 where two leads of half a step are made up; None on a cycle."""
    populations = {population.name: population for population in net.populations}
    behind = {INPUT: 0.0}
    lags: dict[tuple[str, str], int | None] = {}
    for stage in network_stages(net):
        lead = min(reference_of(populations[name].neuron).lead for name in stage)
        edges = {(p.source, name) for name in stage for p in populations[name].incoming}
        outside = {source for source, _ in edges} - set(stage)
        latest = max((behind[source] for source in outside), default=0)
        behind |= dict.fromkeys(stage, latest + 1 - lead)
        for source, name in edges:
            lag = math.floor(-behind[source] % 1 + lead)
            lags[source, name] = lag if source in outside else None
    return lags


@dataclass(frozen=True, eq=False)
class Synapses:
    trained: Routes
    held: Routes  # what the chip's integers stand for
    integers: Routes  # the clock's too
    fault: str | None  # how `held` differs from `trained` by more than rounding

    @classmethod
    def of(cls, net: Network, population: network.Population, compiled: Compiled) -> "Synapses":
        name, neuron = population.name, population.neuron
        integers = compiled_routes(compiled, name)
        unit = compiled.population(name).weight_unit
        held = {key: _by_row(x, unit) for key, x in integers.items() if key[0] != CLOCK}
        learned = compiled.learned(name)
        level = np.abs(unit) * 2.0 ** max((p.exponent for p in learned), default=0)
        gain = reference_of(neuron).gain(neuron.with_values(population.parameters))
        gain = np.full(population.size, gain)
        trained: Routes = {}
        reachable: Routes = {}
        extra, largest, clipped = half_step_lags(net), largest_integer(compiled.weight_bits), 0
        for p in population.incoming:
            delays = np.zeros(p.shape[1]) if p.delays is None else p.delays
            lags, more = np.floor(delays / compiled.dt + 0.5).astype(int), extra[p.source, name]
            lags = np.maximum(lags, 1) if more is None else lags + more
            matrix = _by_row(p.connectivity.matrix(p.weights), gain * compiled.height(p.source))
            add_route(trained, p.source, matrix, lags)
            levels = _by_row(matrix, 1 / level)
            clipped += int(np.count_nonzero(np.abs(levels.data) > largest + 0.501))
            np.clip(levels.data, -largest, largest, out=levels.data)
            add_route(reachable, p.source, levels, lags)
        found = {key: _by_row(x, 1 / level) for key, x in held.items()}
        notes = compiled.notes.get(name, LayerNotes())
        # With data, a layer that never fires may take the further of a weight's two neighbours.
        either = notes.profiled_samples and not (neuron.can_fire or neuron.stepped)
        sources = Counter(p.source for p in population.incoming)
        fault = _fault(reachable, found, sources, 1 if either else 0.5)
        known = notes.clipped_weights
        if fault is None and clipped > known:
            fault = f"{clipped:,} weights lie beyond its range, where {known:,} were clipped"
        return cls(trained, held, integers, fault)


def _fault(
    wanted: Routes, found: Routes, projections: Mapping[str, int], most: float
) -> str | None:
    """How `found` differs from `wanted`, if by more than `most` levels for each projection."""
    for source in sorted({source for source, _ in (*wanted, *found)}):
        keys = [key for key in {*wanted, *found} if key[0] == source]
        gaps = [found.get(key, 0) - wanted.get(key, 0) for key in keys]
        allowed = (most + 0.001) * projections.get(source, 0)
        if (worst := abs(sum(gaps[1:], gaps[0])).max()) > allowed:
            return f"its weights from {source} are up to {worst:.3g} levels off the trained"
        if any(abs(gap).max() > allowed for gap in gaps):
            return f"spikes from {source} reach it in other steps than the trained delays give"
    return None
