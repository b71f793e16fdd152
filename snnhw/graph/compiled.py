"""A compiled network as plain data: populations of integer neurons, joined by projections."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.data.encoders import Encoder
from snnhw.errors import require_type
from snnhw.graph.network import INPUT
from snnhw.graph.origin import Origin
from snnhw.graph.readouts.base import Readout
from snnhw.graph.target import Recipe, Target
from snnhw.settings import Renamed

CLOCK = "clock"
"""A source whose channel `k` fires at global step `k` of every sample, and at no other."""

VALUE_SHIFT = 8
FULL_VALUE = 255  # of a graded spike: what the largest input of the profiled data becomes
MAX_VALUE = 2047


@dataclass(frozen=True, eq=False)
class SparseWeights:
    """The non-zero entries of a weight matrix, sorted by column and then by row."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Ints

    @classmethod
    def none(cls, targets: int, sources: int) -> "SparseWeights":
        return cls((targets, sources), *np.zeros((3, 0), np.int32))


@dataclass(frozen=True, eq=False)
class Projection:
    """A spike at global step `g` adds `weight << exponent` to its target at `g + 1 + delay`."""

    source: str
    target: str
    weights: Ints | SparseWeights  # target neurons × source neurons, signed, in `weight_bits`
    exponent: int = 0  # never negative
    delays: Ints | None = None  # steps, one for each source neuron

    def entries(self) -> SparseWeights:
        """The non-zero weights, whichever way they are stored."""
        if isinstance(self.weights, SparseWeights):
            return self.weights
        columns, rows = np.nonzero(self.weights.T)
        height, width = self.weights.shape
        return SparseWeights((height, width), rows, columns, self.weights[rows, columns])


@dataclass(frozen=True, eq=False)
class Population:
    """Neurons that share an integer step. They run for `Compiled.steps` steps from `start`."""

    name: str
    model: str  # a key of `snnhw.neurons.registry.STEPS`
    size: int
    start: int  # the global step at which its own clock reads 0: its latency
    parameters: Mapping[str, Ints]  # int32, one value a neuron; initial registers included
    weight_unit: Floats  # for the host only: the trained weight that a summed input of 1 stands for
    # For the host only, 2 × neurons: gain and offset from the step's voltage to the trained one.
    voltage_map: Floats | None = field(default=None, metadata={"optional": True})


@dataclass(frozen=True)
class CoreSlice:
    """The neurons `first:first + count` of a population, placed on one core."""

    core: int
    population: str
    first: int
    count: int


class LayerNotes(Renamed):
    """What the compiler found out about one population."""

    clipped_weights: int = 0
    zeroed_weights: int = 0  # not zero in the model, zero on the chip
    weight_range: float = 0.0  # the room that its weights were given to grow into
    silenced: bool = False  # fires on the profiled samples with finer weights, but not with these
    overflow: Literal["unchecked", "ruled out", "measured", "possible"] = "unchecked"
    profiled_samples: int = 0
    saturations: int = 0  # on those samples

    stored_as: ClassVar = {"profiled_samples": "calibration_samples"}


@dataclass(frozen=True, eq=False)
class Compiled:
    """Step `s` of any population's own clock stands for the time `s * dt` of the trial.

    The input's clock starts at global step 0.
    """

    inputs: int
    steps: int
    dt: float
    populations: tuple[Population, ...]  # in order of `start`
    projections: tuple[Projection, ...]
    output: str
    weight_bits: int
    target: Target
    recipe: Recipe
    encoder: Encoder | None = None
    readout: Readout | None = None
    placement: tuple[CoreSlice, ...] = ()
    notes: Mapping[str, LayerNotes] = field(default_factory=dict)  # by population
    # If its input is graded: the real number that a spike's value of 1 stands for.
    input_scale: float | None = field(default=None, metadata={"optional": True})
    origin: Origin | None = field(default=None, metadata={"optional": True})

    def is_graded(self, source: str) -> bool:
        """Whether its projections add `sum(value * weight << exponent) >> VALUE_SHIFT`."""
        return source == INPUT and self.input_scale is not None

    def height(self, source: str) -> float:
        """The real input that the weights from a source are stored for."""
        return (self.input_scale or 0) * 2**VALUE_SHIFT if self.is_graded(source) else 1.0

    def population(self, name: str) -> Population:
        return next(population for population in self.populations if population.name == name)

    @property
    def clock_channels(self) -> int:
        """The channels of `CLOCK`; every projection from it has this many columns."""
        return max((p.weights.shape[1] for p in self.projections if p.source == CLOCK), default=0)

    @property
    def sizes(self) -> dict[str, int]:
        """The size of every source: the input, the clock, then the populations."""
        own = {population.name: population.size for population in self.populations}
        return {INPUT: self.inputs, CLOCK: self.clock_channels, **own}

    @property
    def total_steps(self) -> int:
        """Global steps from a sample's first input to its last output."""
        return self.steps + max(population.start for population in self.populations)


def require_compiled(value: object) -> None:
    require_type("compiled", value, Compiled, "snnhw.compile and snnhw.read_compiled give one")
