"""What the page shows of a network at work, as plain data."""

from dataclasses import dataclass, field

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.compiler.cost import Cost
from snnhw.graph.network import Network
from snnhw.signals.samples import Split

Curves = dict[str, tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class ShownSample:
    """One sample. Spikes are `(times, neurons)` by layer, voltages `(times, values)` by neuron."""

    sample: int
    host_spikes: Curves
    host_voltages: Curves
    host_prediction: int
    chip_spikes: Curves = field(default_factory=dict)
    chip_voltages: Curves = field(default_factory=dict)
    input: tuple[Array, Array] | None = None  # of a stream, which is worth showing


@dataclass(frozen=True, eq=False)
class Timing:
    """A neuron's k-th spike on the chip is paired with its k-th on the host."""

    errors: Floats  # chip minus host, in steps
    host_only: int
    chip_only: int


@dataclass(frozen=True, eq=False)
class Evidence:
    model: Network
    split: Split  # the samples that were counted
    predictions: Array  # the chip's, or without one the host's
    trial: ShownSample
    paired_samples: int = 0
    timing: dict[str, Timing] = field(default_factory=dict)
    costs: tuple[Cost, ...] = ()  # of whole trials, and up to the first output spike


def spike_list(times: Array) -> tuple[Array, Array]:
    """`(times, neurons)` from neurons × spikes, padded with inf."""
    fired = np.isfinite(times)
    return times[fired], np.nonzero(fired)[0]
