"""A compiled network as plain data: populations of integer neurons, joined by projections."""

from collections.abc import Mapping
from dataclasses import dataclass

from snnhw.arrays import Floats, Ints
from snnhw.data.encoders import Encoder
from snnhw.ir.model import Readout
from snnhw.ir.target import Recipe, Target

INPUT = "input"
"""The source that stands for the input channels. Its clock starts at global step 0."""


@dataclass(frozen=True, eq=False)
class SparseWeights:
    """The non-zero entries of a weight matrix, sorted by column and then by row."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Ints


@dataclass(frozen=True, eq=False)
class Projection:
    """A spike at global step `g` adds `weight << exponent` to its target at `g + 1 + delay`."""

    source: str
    target: str
    weights: Ints | SparseWeights  # target neurons × source neurons, signed, in `weight_bits`
    exponent: int = 0
    delays: Ints | None = None  # steps, one for each source neuron


@dataclass(frozen=True, eq=False)
class Population:
    """Neurons that share an integer step. They run for `Compiled.steps` steps from `start`."""

    name: str
    model: str  # a key of `snnhw.compiler.steps.STEPS`
    size: int
    start: int  # the global step at which its own clock reads 0: its latency
    parameters: Mapping[str, Ints]  # int32, one value a neuron; initial registers included
    weight_unit: Floats  # for the host only: the trained weight that an integer 1 stands for


@dataclass(frozen=True)
class CoreSlice:
    """The neurons `first:first + count` of a population, placed on one core."""

    core: int
    population: str
    first: int
    count: int


@dataclass(frozen=True, eq=False)
class Compiled:
    """Step `s` of any population's own clock stands for the time `s * dt` of the trial."""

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

    def population(self, name: str) -> Population:
        return next(population for population in self.populations if population.name == name)

    @property
    def total_steps(self) -> int:
        """Global steps from a sample's first input to its last output."""
        return self.steps + max(population.start for population in self.populations)
