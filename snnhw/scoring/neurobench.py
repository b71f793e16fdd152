"""NeuroBench's measures of a network's size and work (Yik et al., 2025), for a step of a stream."""

import math
from collections import Counter

import numpy as np

from snnhw.backends.emulator import Emulator
from snnhw.compiler.processes import values_of
from snnhw.graph.chunks import lags_of
from snnhw.graph.compiled import CLOCK, Compiled
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Spikes
from snnhw.neurons.registry import STEPS

_WORD = 4  # the bytes of a parameter, a register or a pending sum


def footprint(compiled: Compiled) -> int:
    """The bytes of the weights, of each neuron's numbers, and of the input that is on its way."""
    total = 0
    for population in compiled.populations:
        incoming = compiled.learned(population.name)
        total += sum(values_of(p.weights).size for p in incoming) * math.ceil(
            compiled.weight_bits / 8
        )
        pending = max((int(lags_of(compiled, p).max()) for p in incoming), default=0)
        words = len(population.parameters) + len(STEPS[population.model].registers) + pending
        total += words * _WORD * population.size
    return total


def neurobench_measures(compiled: Compiled, inputs: Spikes) -> dict[str, float]:
    """An effective operation is a pair of an activation and a weight, neither of which is zero."""
    with Emulator() as emulator:
        emulator.load(compiled)
        sent = {INPUT: inputs, **emulator.run(inputs).spikes}
    steps, operations, weights, used = len(inputs) * compiled.steps, Counter[bool](), 0, 0
    for projection in (p for p in compiled.projections if p.source != CLOCK):
        entries = projection.entries()
        fan_out = np.bincount(entries.columns, minlength=entries.shape[1])
        operations[compiled.is_graded(projection.source)] += fan_out[
            sent[projection.source].neurons
        ].sum()
        weights, used = weights + math.prod(entries.shape), used + len(entries.values)
    firing = [x for x in compiled.populations if STEPS[x.model].can_fire(x.parameters)]
    spikes = sum(len(sent[x.name].steps) for x in firing)
    return {
        "footprint_bytes": footprint(compiled),
        "weights": weights,
        "connection_sparsity": 1 - used / max(weights, 1),
        "activation_sparsity": 1 - spikes / max(steps * sum(x.size for x in firing), 1),
        "effective_macs": float(operations[True] / steps),
        "effective_acs": float(operations[False] / steps),
        "steps_per_second": 1 / compiled.dt,
    }
