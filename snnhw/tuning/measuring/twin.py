"""A chip's model as a backend, on which training costs no chip time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snnhw.backends.emulator import Emulator
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection
from snnhw.graph.target import Imperfections
from snnhw.integer.arithmetic import Widths
from snnhw.neurons.registry import STEPS
from snnhw.tuning.measuring.model import OFFSET, TAU, LayerModel, delivered

_SEED = 2**39  # of the twin's noise; far from the seeds of the chips that people test on


class Twin(Emulator):
    def __init__(self, layers: Sequence[LayerModel]) -> None:
        super().__init__(_SEED)
        self._layers = {layer.name: layer for layer in layers}
        self._factors = dict(zip(self._layers, delivered(layers), strict=True))
        hidden = layers[:-1] or layers
        self._flaws = Imperfections(
            noise=float(np.median([layer.scatter * layer.noisy for layer in layers])),
            dropped_spikes=float(np.median([layer.dropped for layer in hidden])),
        )

    def load(self, compiled: Compiled) -> None:
        left = {name: iter(factors) for name, factors in self._factors.items()}

        def scaled(projection: Projection) -> Projection:
            if projection.source == CLOCK:
                return projection
            weights = np.asarray(projection.weights, np.float32) * next(left[projection.target])
            weights *= 2**projection.exponent
            integers = np.rint(weights, out=weights).astype(np.int32)
            return replace(projection, weights=integers, exponent=0)

        def mismatched(population: Population) -> Population:
            step, values = STEPS[population.model], self._layers[population.name].values
            slowed = {**population.parameters, **step.mismatched(population, values[TAU], widths)}
            jolt = values[OFFSET] * step.jolt_per_volt(population)
            return replace(population, parameters=slowed | step.jolted(slowed, jolt, widths))

        widths = Widths.of(compiled.target)
        as_measured = replace(
            compiled,
            populations=tuple(map(mismatched, compiled.populations)),
            projections=tuple(map(scaled, compiled.projections)),
            target=compiled.target.model_copy(update={"imperfections": self._flaws}),
        )
        super().load(as_measured)
