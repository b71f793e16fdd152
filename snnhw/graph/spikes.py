"""What goes into a backend and what comes out: spikes on the step grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError


@dataclass(frozen=True, eq=False)
class Spikes:
    """Sample `n` owns the entries `offsets[n]:offsets[n + 1]`, sorted by step, then by neuron.

    Steps count on the population's own clock. Input spikes may repeat, and then add up.
    """

    offsets: Ints  # int64, samples + 1
    steps: Ints  # int32
    neurons: Ints  # int32
    # int32, one for each spike, of the input of a network that has an `input_scale`.
    values: Ints | None = field(default=None, metadata={"optional": True})

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def samples(self) -> Ints:
        """The sample of each spike."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @classmethod
    def from_raster(cls, raster: Array) -> "Spikes":
        """From spike counts, samples × steps × neurons."""
        raster = np.asarray(raster)
        if raster.ndim != 3 or raster.dtype.kind not in "biuf":
            raise InputError(
                f"raster: expected numbers as samples × steps × channels, got the shape "
                f"{raster.shape} of {raster.dtype}"
            )
        counts = raster[where := np.nonzero(raster)]
        if not (whole := (counts > 0) & (counts < 2**31) & (counts == np.floor(counts))).all():
            raise InputError(
                f"raster: holds {counts[whole.argmin()]:g}, which is no count of spikes; for real "
                "values, compile with data=raster, and use snnhw.encode(compiled, raster)"
            )
        samples, steps, neurons = (np.repeat(axis, counts.astype(int)) for axis in where)
        offsets = np.searchsorted(samples, np.arange(len(raster) + 1)).astype(np.int64)
        return cls(offsets, steps.astype(np.int32), neurons.astype(np.int32))

    def raster(self, steps: int, neurons: int) -> Ints:
        """Spike counts or summed values, samples × steps × neurons."""
        kind = np.int16 if self.values is None else np.int32
        raster = np.zeros((len(self), steps, neurons), kind)
        np.add.at(raster, (self.samples, self.steps, self.neurons), self.amounts)
        return raster

    @property
    def amounts(self) -> Ints | int:
        return 1 if self.values is None else self.values


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a backend gives for a batch. The mappings are keyed by population name."""

    spikes: Mapping[str, Spikes]
    saturations: Mapping[str, int]  # how often a register hit its limit, or a second spike was due
    # One value for each output spike: of two in one step, the larger came first.
    overshoot: Ints | None = None
    # Registers after the last step, samples × neurons, where they were asked for.
    state: Mapping[str, Mapping[str, Ints]] | None = None
    # The saturations that were only a second spike in a step, if the backend tells them apart.
    second_spikes: Mapping[str, int] | None = field(default=None, metadata={"optional": True})
