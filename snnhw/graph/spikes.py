"""What goes into a backend and what comes out: spikes on the step grid."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Array, Ints


@dataclass(frozen=True, eq=False)
class Spikes:
    """Sample `n` owns the entries `offsets[n]:offsets[n + 1]`, sorted by step, then by neuron.

    Steps count on the population's own clock. Input spikes may repeat, and then add up.
    """

    offsets: Ints  # int64, samples + 1
    steps: Ints  # int32
    neurons: Ints  # int32

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def samples(self) -> Ints:
        """The sample of each spike."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @classmethod
    def from_raster(cls, raster: Array) -> "Spikes":
        """From spike counts, samples × steps × neurons."""
        where = np.nonzero(raster)
        samples, steps, neurons = (np.repeat(axis, raster[where].astype(int)) for axis in where)
        offsets = np.searchsorted(samples, np.arange(len(raster) + 1)).astype(np.int64)
        return cls(offsets, steps.astype(np.int32), neurons.astype(np.int32))

    def raster(self, steps: int, neurons: int) -> Ints:
        """Spike counts, samples × steps × neurons."""
        raster = np.zeros((len(self), steps, neurons), np.int16)
        np.add.at(raster, (self.samples, self.steps, self.neurons), 1)
        return raster


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a backend gives for a batch. The mappings are keyed by population name."""

    spikes: Mapping[str, Spikes]
    saturations: Mapping[str, int]  # how often a register hit its limit
    # One value for each output spike: of two in one step, the larger came first.
    overshoot: Ints | None = None
    # Registers after the last step, samples × neurons, where they were asked for.
    state: Mapping[str, Mapping[str, Ints]] | None = None
