"""The batches that the chip has run, kept so that the fit can go through them again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from snnhw.arrays import Array
from snnhw.engines.pytree import Network
from snnhw.graph.compiled import Compiled
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import end_state
from snnhw.signals.events import Events

_LARGEST_VOLTAGE = 1e6  # as good as at its spike
_FEWEST_TO_PACK = 4096


def as_events(compiled: Compiled, inputs: Spikes) -> Events:
    values = None if inputs.values is None else inputs.values * (compiled.input_scale or 1)
    return Events(inputs.offsets, inputs.steps * compiled.dt, inputs.neurons, values)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One batch."""

    held: tuple[Array, ...]  # the leaves of the network; large ones as shares of their limits
    tuned: bool  # whether it had the tuned network's setup, or that of the network as it came
    inputs: Spikes
    spikes: tuple[Spikes, ...]
    voltages: tuple[Array | None, ...]  # each layer's at the end, where it was read
    trial: int

    @classmethod
    def of(
        cls,
        held: Network,
        limits: Network,
        tuned: bool,
        run: tuple[Compiled, Spikes, Measurement, int],
        reads: tuple[bool, ...],
    ) -> "Evidence":
        (compiled, inputs, measured, trial), names = run, [x.name for x in held.populations]

        def voltage(name: str) -> Array:
            found = end_state(compiled.population(name), (measured.state or {})[name])[0]
            return np.asarray(np.clip(found, -_LARGEST_VOLTAGE, _LARGEST_VOLTAGE), np.float32)

        leaves = map(_packed, jax.tree.leaves(held), jax.tree.leaves(limits))
        voltages = (
            voltage(name) if read else None for name, read in zip(names, reads, strict=True)
        )
        spikes = tuple(measured.spikes[name] for name in names)
        return cls(tuple(leaves), tuned, inputs, spikes, tuple(voltages), trial)

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def bytes(self) -> int:
        spikes = sum(len(x.steps) for x in (self.inputs, *self.spikes))
        return 8 * spikes + sum(x.nbytes for x in (*self.held, *self.voltages) if x is not None)

    def pieces(self, size: int) -> Iterator["Evidence"]:
        for first in range(0, len(self), size):
            inputs, *spikes = (spike_part(x, first, size) for x in (self.inputs, *self.spikes))
            voltages = tuple(None if x is None else x[first : first + size] for x in self.voltages)
            yield Evidence(
                self.held, self.tuned, inputs, tuple(spikes), voltages, self.trial + first
            )


def _packed(leaf: Any, limit: Any) -> Array:
    """Half precision holds a weight's few bits, and lets twice as many batches be kept."""
    leaf, limit = np.asarray(leaf), np.asarray(limit)
    if leaf.size < _FEWEST_TO_PACK or not (np.isfinite(limit) & (limit > 0)).all():
        return np.asarray(leaf)
    return np.asarray(leaf / limit, np.float16)


def unpacked(held: tuple[Any, ...], limits: Network) -> Network:
    bounds, tree = jax.tree.flatten(limits)
    pairs = zip(held, bounds, strict=True)
    net: Network = jax.tree.unflatten(
        tree, [x * limit if x.dtype == np.float16 else x for x, limit in pairs]
    )
    return net
