"""When each layer runs in the firmware's steps, and how far back it hears its sources."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.chunks import lags_of
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection


@dataclass(frozen=True, eq=False)
class Schedule:
    """As a rule all layers take their step `n` together, in the order in which they start.

    Where a layer hears later steps of a source, each waits for its start, as on a chip.
    """

    compiled: Compiled

    @cached_property
    def _heard(self) -> list[Projection]:
        return [p for p in self.compiled.projections if p.source != CLOCK]

    @cached_property
    def waits(self) -> dict[str, int]:
        causal = all(lags_of(self.compiled, p).min() >= 0 for p in self._heard)
        return {p.name: 0 if causal else p.start for p in self.compiled.populations}

    @property
    def order(self) -> list[Population]:
        return sorted(self.compiled.populations, key=lambda population: population.start)

    @property
    def steps(self) -> int:
        """Of a trial."""
        return self.compiled.steps + max(self.waits.values())

    def lags(self, projection: Projection) -> Ints:
        waited = self.waits[projection.target] - self.waits.get(projection.source, 0)
        return lags_of(self.compiled, projection) + waited

    def depth(self, source: str) -> int:
        """The steps for which its spikes are kept, with the newest."""
        return 1 + max(
            (int(self.lags(p).max()) for p in self._heard if p.source == source), default=0
        )

    def starting_inputs(self, population: Population) -> Ints:
        """What the clock gives it, as its first steps × neurons."""
        sums = np.zeros((0, population.size), np.int64)
        for projection in self.compiled.incoming(population.name):
            if projection.source == CLOCK:
                weights, channels = projection.entries(), np.arange(projection.weights.shape[1])
                steps = (channels + lags_of(self.compiled, projection))[weights.columns]
                values = weights.values.astype(np.int64) << projection.exponent
                sums = np.pad(sums, ((0, max(steps.max(initial=-1) + 1 - len(sums), 0)), (0, 0)))
                np.add.at(sums, (steps[steps >= 0], weights.rows[steps >= 0]), values[steps >= 0])
        return sums
