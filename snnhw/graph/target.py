"""A target describes a chip; a recipe says how to compile for it."""

from typing import Annotated

from pydantic import Field

from snnhw.settings import Settings

OperandBits = Annotated[int, Field(ge=12, le=64)]


class Imperfections(Settings):
    """How one chip differs from its design. docs/targets.md gives the meaning of each figure."""

    synapse_mismatch: float = Field(default=0.0, ge=0, le=1)
    gain_mismatch: float = Field(default=0.0, ge=0, le=1)
    tau_mismatch: float = Field(default=0.0, ge=0, le=1)
    initial_state_mismatch: float = Field(default=0.0, ge=0, le=1)
    noise: float = Field(default=0.0, ge=0, le=1)
    dropped_spikes: float = Field(default=0.0, ge=0, le=1)
    dropped_output_spikes: float = Field(default=0.0, ge=0, le=1)
    dead_neurons: float = Field(default=0.0, ge=0, le=1)
    drift: float = Field(default=0.0, ge=0, le=1)


class Energy(Settings):
    """Picojoules an operation."""

    synaptic_operation: float = Field(ge=0)
    active_neuron_update: float = Field(ge=0)
    idle_neuron_update: float = Field(ge=0)


class Target(Settings):
    version: int = 1
    name: str
    cores: int = Field(ge=1)
    neurons_per_core: int = Field(ge=1)
    synaptic_bytes_per_core: int = Field(ge=1)
    input_axons_per_core: int | None = Field(default=None, ge=1)
    output_axons_per_core: int | None = Field(default=None, ge=1)
    weight_bits: int = Field(ge=2, le=9)
    accumulator_bits: int = Field(ge=8, le=24)
    state_bits: int = Field(ge=12, le=24)
    multiplier_bits: tuple[OperandBits, OperandBits] = (16, 24)
    max_delay: int = Field(default=0, ge=0, le=63)
    neuron_models: tuple[str, ...]  # the integer steps that it runs
    graded_spikes: bool = False
    readable_state: bool = True
    imperfections: Imperfections = Imperfections()
    energy: Energy | None = None
    # For each key, where its figure comes from; `all` for the rest.
    sources: dict[str, str] = Field(default_factory=dict)

    @property
    def perfect(self) -> bool:
        return self.imperfections == Imperfections()

    def chip(self, seed: int) -> str:
        """To follow a backend's name: the chip that a figure belongs to, if that matters."""
        return "" if self.perfect else f", chip {seed} of {self.name}"


class Recipe(Settings):
    version: int = 1
    name: str = "custom"
    steps: int = Field(default=64, ge=2, le=65536)
    weight_bits: int | None = Field(default=None, ge=2, le=9)  # None: the target's, at most 8

    def bits_on(self, target: Target) -> int:
        return self.weight_bits or min(target.weight_bits, 8)
