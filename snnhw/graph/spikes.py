"""What goes into a backend and what comes out: spikes on the step grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError
from snnhw.reprs import counted, listed


@dataclass(frozen=True, eq=False)
class Spikes:
    """The spikes of a batch of samples, in whole steps: what a backend takes and gives.

    `len` gives the number of samples. A sample's spikes are sorted by step, then by neuron.
    Input spikes may repeat, and then add up.

    Attributes:
        offsets: Sample `n` owns the entries `offsets[n]:offsets[n + 1]` of the others. As int64.
        steps: Each spike's step, on its layer's own clock. As int32.
        neurons: Each spike's neuron or input channel. As int32.
        values: Each spike's value as int32, only in the input of a network with an `input_scale`.

    Examples:
        >>> import snnhw
        >>> spikes = snnhw.Spikes.from_raster([[[1, 0], [0, 1]], [[0, 0], [1, 0]]])
        >>> spikes
        Spikes(2 samples, 3 spikes)
        >>> spikes.offsets.tolist(), spikes.steps.tolist(), spikes.neurons.tolist()
        ([0, 2, 3], [0, 1, 1], [0, 1, 0])
    """

    offsets: Ints
    steps: Ints
    neurons: Ints
    values: Ints | None = field(default=None, metadata={"optional": True})

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def samples(self) -> Ints:
        """The sample of each spike."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @classmethod
    def from_raster(cls, raster: Array) -> "Spikes":
        """Make spikes from an array of counts.

        Args:
            raster: Whole numbers from 0, as samples × steps × neurons.

        Returns:
            The spikes, in which a count of 2 is two entries.

        Examples:
            >>> import snnhw
            >>> spikes = snnhw.Spikes.from_raster([[[0, 1], [0, 0], [2, 0]]])
            >>> spikes.steps.tolist(), spikes.neurons.tolist()
            ([0, 2, 2], [1, 0, 0])
        """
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
        """Give the spikes as an array of counts, or of summed values if they have those.

        Args:
            steps: The number of steps in a trial.
            neurons: The size of the layer, or the number of input channels.

        Returns:
            Samples × steps × neurons.

        Examples:
            >>> import snnhw
            >>> snnhw.Spikes.from_raster([[[0, 1]]]).raster(steps=2, neurons=3).tolist()
            [[[0, 1, 0], [0, 0, 0]]]
        """
        kind = np.int16 if self.values is None else np.int32
        raster = np.zeros((len(self), steps, neurons), kind)
        np.add.at(raster, (self.samples, self.steps, self.neurons), self.amounts)
        return raster

    @property
    def amounts(self) -> Ints | int:
        return 1 if self.values is None else self.values

    def __repr__(self) -> str:
        spikes = counted(len(self.steps), "spike") + " with values" * (self.values is not None)
        return f"Spikes({counted(len(self), 'sample')}, {spikes})"


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a backend gives for a batch. `predict` reads the answers from it.

    Attributes:
        spikes: The `Spikes` of each layer, by its name.
        saturations: For each layer that counts them, how often a register hit its limit or a
            neuron had input enough for a second spike in one step.
        overshoot: One value for each output spike, if the backend gives them. Of two spikes in
            one step, that with the larger value came first.
        state: For each layer, its registers after the last step, by name and as samples × neurons.
            It is there if `read_state` asked for it, and may be if the read-out needs it.
        second_spikes: How many of the `saturations` were only such second spikes, if the backend
            tells them apart.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
        >>> with snnhw.open_backend(compiled) as chip:
        ...     measured = chip.run(snnhw.encode(compiled, events))
        >>> measured
        Measurement(2 samples; layer0: 2 spikes; 0 saturations)
        >>> measured.spikes["layer0"].neurons.tolist()
        [0, 1]
    """

    spikes: Mapping[str, Spikes]
    saturations: Mapping[str, int]
    overshoot: Ints | None = None
    state: Mapping[str, Mapping[str, Ints]] | None = None
    second_spikes: Mapping[str, int] | None = field(default=None, metadata={"optional": True})

    def __repr__(self) -> str:
        layers = (f"{name}: {counted(len(x.steps), 'spike')}" for name, x in self.spikes.items())
        parts = [counted(max(map(len, self.spikes.values()), default=0), "sample"), listed(layers)]
        if self.saturations:
            parts.append(counted(sum(self.saturations.values()), "saturation"))
        return f"Measurement({'; '.join(parts)}{'; with state' * bool(self.state)})"
