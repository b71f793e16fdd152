"""A network as a pytree whose leaves are its learnable parameters."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import equinox as eqx
from jax import Array

from snnhw.neurons import Neuron


@dataclass(frozen=True)
class Pseudo:
    """Pseudodynamics: the paper's first type (`rate`), its second (`smooth`), or none."""

    kind: Literal["rate", "smooth", "off"] = "rate"
    d: float = 2.0


class Layer(eqx.Module):
    weights: Array  # neurons × inputs
    v_init: Array
    i_init: Array | None = None  # None for theta neurons, which have no current
    recurrent: Array | None = None  # neurons × neurons
    delays: Array | None = None  # axonal: one for each input of the layer


class Network(eqx.Module):
    layers: tuple[Layer, ...]
    neuron: Neuron = eqx.field(static=True)
    duration: float = eqx.field(static=True)
    pseudo: Pseudo = eqx.field(static=True, default=Pseudo())
    max_spikes: int | None = eqx.field(static=True, default=None)  # a neuron's budget in a trial
    # Carried from file to file; the simulation does not look inside.
    encoder: Hashable = eqx.field(static=True, default=None)
    readout: Hashable = eqx.field(static=True, default=None)

    @property
    def budget(self) -> int:
        """`max_spikes`, or by default 32 spikes and more in a trial longer than 8 τ."""
        if self.max_spikes is not None:
            return int(self.max_spikes)
        return max(32, math.ceil(4 * self.duration / self.neuron.tau))
