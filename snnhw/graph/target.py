"""A target describes a chip; a recipe says how to compile for it."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, model_serializer, model_validator

from snnhw.reprs import clipped, counted, listed
from snnhw.settings import Settings

OperandBits = Annotated[int, Field(ge=12, le=64)]
_AFTER_VERSION_1 = (
    "weight_exponents", "power_of_two_resets", "sparse_synapses", "reset_by_subtraction", "no_leak",
    "fpga", "trimmable_tau", "delay_slots_per_core", "largest_weight",
)  # fmt: skip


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
    """The energy of each operation, in picojoules."""

    synaptic_operation: float = Field(ge=0)
    active_neuron_update: float = Field(ge=0)
    idle_neuron_update: float = Field(ge=0)


class Fpga(Settings):
    """What sizes snnhw's own core, besides the keys that every target has."""

    lanes: int = Field(default=16, ge=1, le=64)
    pending_sums: int = Field(default=16384, ge=2, le=2**20)
    clock_mhz: float = Field(default=75.0, ge=10, le=400)
    baud: int = Field(default=3_000_000, ge=9600)

    @property
    def cycles_per_bit(self) -> int:
        return round(1e6 * self.clock_mhz / self.baud)

    @property
    def divides(self) -> bool:
        """Whether the core can make the baud rate from its clock."""
        period = self.cycles_per_bit
        return period >= 8 and abs(period * self.baud / (1e6 * self.clock_mhz) - 1) <= 0.015

    @model_validator(mode="after")
    def _check(self) -> "Fpga":
        words, rest = divmod(self.pending_sums, self.lanes)
        if rest or words < 2 or words.bit_count() > 1:
            raise ValueError(
                f"pending_sums must be lanes × a power of two, such as {64 * self.lanes}"
            )
        if not self.divides:
            raise ValueError("baud must divide the clock 8 times or more, within 1.5%; try 115200")
        return self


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
    # Of version 2: the range of Lava's `weight_exp`, and what its processes may be.
    weight_exponents: tuple[int, int] | None = None
    power_of_two_resets: bool = True
    sparse_synapses: bool = True
    # Of version 2 too: what its LIF neurons can do.
    reset_by_subtraction: bool | None = None  # None: if it runs several models, so is programmable
    no_leak: bool = True
    fpga: Fpga | None = None  # of version 2: the chip is snnhw's own core
    trimmable_tau: bool = False  # of version 2: each neuron's time constant can be set
    # Of version 3: a core's neurons share so many steps of input that is on its way.
    delay_slots_per_core: int | None = Field(default=None, ge=64)
    # Of version 3 too: LIF layers are scaled so that no weight, with its exponent, is larger.
    largest_weight: int | None = Field(default=None, ge=254)
    imperfections: Imperfections = Imperfections()
    energy: Energy | None = None
    # For each key, where its figure comes from; `all` for the rest.
    sources: dict[str, str] = Field(default_factory=dict)

    newest_version: ClassVar = 3

    @model_validator(mode="after")
    def _check_core(self) -> "Target":
        if self.fpga is None:
            return self
        words = 8 * self.synaptic_bytes_per_core // (self.fpga.lanes * self.weight_bits)
        needs = {
            "cores must be 1": self.cores == 1,
            "neurons_per_core must be from 2 to 8192": 2 <= self.neurons_per_core <= 8192,
            "input_axons_per_core must be above neurons_per_core, and at most 32768": (
                self.neurons_per_core < (self.input_axons_per_core or 0) <= 32768
            ),
            "output_axons_per_core must be left out": self.output_axons_per_core is None,
            "synaptic_bytes_per_core must hold from 2 to 65536 weights for each lane": (
                2 <= words <= 65536
            ),
            "neuron_models must name a model": bool(self.neuron_models),
            "imperfections must be left out, as the core is digital": self.perfect,
        }
        if unmet := [need for need, met in needs.items() if not met]:
            raise ValueError(f"with the section fpga, {unmet[0]}")
        return self

    @model_serializer(mode="wrap")
    def _without_newer_defaults(self, write: Any) -> dict[str, Any]:
        """Leave out the later keys at their defaults, so that version 1 can read the rest."""
        usual = {key for key in _AFTER_VERSION_1 if key not in self.newer_keys}
        return {key: value for key, value in write(self).items() if key not in usual}

    @property
    def newer_keys(self) -> list[str]:
        return [k for k in _AFTER_VERSION_1 if getattr(self, k) != Target.model_fields[k].default]

    @property
    def needs_version_3(self) -> bool:
        return bool(self.delay_slots_per_core or self.largest_weight)

    @property
    def subtracts(self) -> bool:
        stated = self.reset_by_subtraction
        return len(self.neuron_models) > 1 if stated is None else stated

    def neurons_with_delay(self, steps: int) -> int:
        """How many fit a core. Each takes the next power of two of the delay's slots."""
        room = (self.delay_slots_per_core or 0) >> max(steps - 1, 0).bit_length()
        return min(room or self.neurons_per_core, self.neurons_per_core)

    @property
    def perfect(self) -> bool:
        return self.imperfections == Imperfections()

    def chip(self, seed: int) -> str:
        """The words after a backend's name that say which chip ran; none on a perfect target."""
        return "" if self.perfect else f", chip {seed} of {self.name}"

    def __repr__(self) -> str:
        flaws = ", ".join(f"{key} {value:g}" for key, value in self.imperfections if value)
        return (
            f"Target({clipped(self.name)}: {counted(self.cores, 'core')} of "
            f"{counted(self.neurons_per_core, 'neuron')}; {listed(self.neuron_models)}; weights of "
            f"up to {self.weight_bits} bits; {flaws or 'no imperfections'})"
        )

    __str__ = __repr__


class Recipe(Settings):
    version: int = 1
    name: str = "custom"
    steps: int = Field(default=64, ge=2, le=65536)
    weight_bits: int | None = Field(default=None, ge=2, le=9)  # None: the target's, at most 8

    def bits_on(self, target: Target) -> int:
        return self.weight_bits or min(target.weight_bits, 8)
