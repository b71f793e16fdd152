"""What every engine gives for a trial."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array

from snnhw.graph.spikes import Spikes
from snnhw.reprs import shapes


class Result(eqx.Module):
    """The spikes of a trial, as `simulate` gives them. A batch adds a first axis to each array.

    Attributes:
        times: Outputs × `n_spikes`: the first spike times of each output neuron. A time after the
            trial's end is a pseudospike, and `inf` stands where there is not even that.
        spikes: For each layer, neurons × the network's spike budget: the times of the spikes
            within the trial, padded with `inf`.
        voltage: The outputs' voltages at the trial's end, if the read-out is `voltage`. For a
            stream, steps × outputs.
        counts: From the stepped engine alone. For each layer, how often each neuron fired. It has
            the surrogate derivative or, with that of spike times, the mean voltage's.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2), i_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.QIF(), duration=4.0)
        >>> result = snnhw.simulate(net, times=[0.5], channels=[0])
        >>> result
        Result(times 2×1, spikes (2×32))
        >>> np.isfinite(result.spikes[0]).sum(axis=1).tolist()  # each neuron's spikes
        [1, 0]
    """

    times: Array
    spikes: tuple[Array, ...]
    voltage: Array | None = None
    counts: tuple[Array, ...] | None = None

    def __repr__(self) -> str:
        return f"Result({shapes(**vars(self))})"


class Seen(NamedTuple):
    """What is known of a chip beside its spikes. Each has an entry for each layer."""

    end_states: Any = None  # None, or the voltage and the current or None
    tau_factors: Any = None  # for the exact engines
    flaws: Any = None  # for the stepped one


class ChipRun(NamedTuple):
    """A trial that ran elsewhere. It gives the values; the model, the derivatives."""

    spikes: Sequence[Spikes] | None = None
    seen: Seen = Seen()
    dt: float = 0.0


NO_CHIP = ChipRun()
