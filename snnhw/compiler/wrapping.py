"""How large a stepped LIF's current grows on data. Its register wraps round, and changes sign."""

from collections.abc import Mapping

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.routes import integer_input
from snnhw.graph.compiled import Compiled
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Spikes
from snnhw.neurons.lif.step import ALIGN, HALF_RANGE, UNITY

_VALUES_A_CHUNK = 2**23


def wrapping_current(compiled: Compiled, name: str, sent: Mapping[str, Spikes]) -> Floats | None:
    """Each neuron's largest current in volts, if any of them is more than its register holds."""
    population, samples = compiled.population(name), len(sent[name])
    kept = 1 - (population.parameters["du"] + 1) / UNITY
    chunk = max(1, _VALUES_A_CHUNK // (compiled.steps * population.size))
    peak = np.zeros(population.size)
    for first in range(0, samples, chunk):
        part = {source: spike_part(spikes, first, chunk) for source, spikes in sent.items()}
        shape = compiled.steps, len(part[name]), population.size
        current = population.parameters["u0"] / 2**ALIGN
        for total in integer_input(compiled, name, part, shape):
            current = kept * current + total
            peak = np.maximum(peak, np.abs(current).max(axis=0))
    return peak * np.abs(population.weight_unit) if peak.max() >= HALF_RANGE >> ALIGN else None
