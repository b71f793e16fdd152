"""A trained network as plain data."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field

from snnhw.arrays import Floats
from snnhw.data.encoders import Encoder
from snnhw.settings import Settings


class ThetaSpec(Settings):
    """τ V' = V (V - 1) + drive; an input adds its weight to V."""

    model: Literal["theta"] = "theta"
    tau: float = Field(default=1.0, gt=0)
    drive: float = Field(default=1.25, gt=0.25)


class QIFSpec(Settings):
    """τ V' = V (V - 1) + I and τ I' = -2 I; an input adds its weight to I."""

    model: Literal["qif"] = "qif"
    tau: float = Field(default=1.0, gt=0)
    alpha: float = Field(default=10.0, gt=0)


class LIFSpec(Settings):
    """τ V' = -V + I and τ I' = -2 I; an input adds its weight to I; V resets from 1 to 0."""

    model: Literal["lif"] = "lif"
    tau: float = Field(default=1.0, gt=0)


NeuronSpec = ThetaSpec | QIFSpec | LIFSpec


class PseudoSpec(Settings):
    """The host's pseudodynamics: the paper's first type, its second, or none."""

    kind: Literal["rate", "smooth", "off"] = "rate"
    d: float = Field(default=2.0, gt=1)


class Readout(Settings):
    """The class is the output neuron that fires first."""

    kind: Literal["first_spike"] = "first_spike"
    classes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ModelLayer:
    weights: Floats  # neurons × inputs
    v_init: Floats
    i_init: Floats | None = None  # None for theta neurons, which have no current
    recurrent: Floats | None = None  # neurons × neurons
    delays: Floats | None = None  # axonal: one for each input of the layer


@dataclass(frozen=True, eq=False)
class Model:
    neuron: NeuronSpec
    duration: float
    layers: tuple[ModelLayer, ...]
    encoder: Encoder | None = None
    readout: Readout | None = None
    # Settings of the host's simulation; they do not reach a chip.
    pseudo: PseudoSpec = field(default_factory=PseudoSpec)
    max_spikes: int | None = None

    @property
    def inputs(self) -> int:
        return int(self.layers[0].weights.shape[1])
