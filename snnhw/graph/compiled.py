"""A compiled network as plain data: populations of integer neurons, joined by projections."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.errors import require_type
from snnhw.graph.network import INPUT
from snnhw.graph.origin import Origin, TunedFor
from snnhw.graph.readouts.base import Readout
from snnhw.graph.target import Recipe, Target
from snnhw.reprs import clipped, counted, listed, shape_of, shapes
from snnhw.settings import Renamed
from snnhw.signals.encoders import Encoder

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

    def __repr__(self) -> str:
        return f"SparseWeights({shape_of(self)}, {len(self.values):,} not zero)"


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

    def __repr__(self) -> str:
        kind = "sparse" if isinstance(self.weights, SparseWeights) else "dense"
        route = f"{kind} from {clipped(self.source)} to {clipped(self.target)}"
        arrays = shapes(weights=self.weights, delays=self.delays)
        return f"Projection({route}, {arrays}, exponent {self.exponent})"


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """For the host only: what the integers of a custom neuron's step stand for.

    Its signals are its registers, and then the values that the step works out on its way.
    """

    values: Mapping[str, Floats]  # of each parameter and of `dt`, for each neuron
    ranges: Floats  # 2 × signals: the largest size of each in steps without a spike, and with one
    units: Floats  # signals × neurons: of the last bit
    errors: Floats  # of each register in one step, at most
    swing: Floats  # each neuron's way from its first state to the threshold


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
    fixed_point: FixedPoint | None = field(default=None, metadata={"optional": True})

    @property
    def label(self) -> str:
        """The model's name alone; that of a custom neuron is followed by its equations."""
        return self.model.partition(" ")[0]

    def __repr__(self) -> str:
        return f"Population({clipped(self.name)}: {self.size} {self.label}, from step {self.start})"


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
    """A network in integers, ready for a backend. `compile` and `read_compiled` give one.

    Each population counts its own steps, from when the input can first reach it. Its step `s`
    stands for the time `s * dt` of the trial. The input's clock starts at global step 0.

    Attributes:
        inputs: The number of input channels.
        steps: The number of steps in a trial.
        dt: The length of a step, in the trained network's time.
        populations: The layers of integer neurons, in the order in which they start.
        projections: The synapses, each with its `source`, `target` and integer `weights`.
        output: The name of the output population.
        weight_bits: The width of a weight, with its sign.
        target: The description of the chip that it was compiled for.
        recipe: The settings that it was compiled with.
        encoder: Turns samples into input spikes, if it has one.
        readout: How its outputs are read; `None` is by the first spike.
        placement: Which neurons lie on which core.
        notes: What the compiler found for each population, such as weights that it clipped.
        input_scale: If its input spikes have values, the real number that a 1 stands for.
        origin: For an import, the tool whose conventions it was read by.
        tuned_for: After fine-tuning, its chip's `target`, `backend` and `chip_seed`. That seed is
            the default wherever it runs, and any other chip gives a warning.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0)
        >>> compiled = snnhw.compile(net, "loihi2", weight_bits=4)
        >>> compiled
        Compiled(2 inputs; layer0: 2 lif; read by first_spike;
          63 steps of 0.0635; 4-bit weights; 1 core of loihi2)
        >>> compiled.projections[0].weights.tolist()
        [[7, 0], [0, 7]]
    """

    inputs: int
    steps: int
    dt: float
    populations: tuple[Population, ...]
    projections: tuple[Projection, ...]
    output: str
    weight_bits: int
    target: Target
    recipe: Recipe
    encoder: Encoder | None = None
    readout: Readout | None = None
    placement: tuple[CoreSlice, ...] = ()
    notes: Mapping[str, LayerNotes] = field(default_factory=dict)
    input_scale: float | None = field(default=None, metadata={"optional": True})
    origin: Origin | None = field(default=None, metadata={"optional": True})
    tuned_for: TunedFor | None = field(default=None, metadata={"optional": True})

    def is_graded(self, source: str) -> bool:
        """Whether a source's projections add `sum(value * weight << exponent) >> VALUE_SHIFT`."""
        return source == INPUT and self.input_scale is not None

    def height(self, source: str) -> float:
        """The real input that the weights from a source are stored for."""
        return (self.input_scale or 0) * 2**VALUE_SHIFT if self.is_graded(source) else 1.0

    def population(self, name: str) -> Population:
        return next(population for population in self.populations if population.name == name)

    def incoming(self, name: str) -> list[Projection]:
        return [projection for projection in self.projections if projection.target == name]

    def learned(self, name: str) -> list[Projection]:
        """The projections into a population, without those of the clock."""
        return [projection for projection in self.incoming(name) if projection.source != CLOCK]

    @property
    def clock_channels(self) -> int:
        """The channels of `CLOCK`; every projection from it has this many columns."""
        return max((p.weights.shape[1] for p in self.projections if p.source == CLOCK), default=0)

    @property
    def sizes(self) -> dict[str, int]:
        """The size of every source: the input, the clock, then the populations."""
        layers = {population.name: population.size for population in self.populations}
        return {INPUT: self.inputs, CLOCK: self.clock_channels, **layers}

    @property
    def total_steps(self) -> int:
        """Global steps from a sample's first input to its last output."""
        return self.steps + max(population.start for population in self.populations)

    def __repr__(self) -> str:
        parts = (
            counted(self.inputs, "input"),
            listed(
                f"{population.name}: {population.size} {population.label}"
                for population in self.populations
            ),
            f"read by {self.readout.kind if self.readout else 'first_spike'}",
        )
        cores = counted(len({part.core for part in self.placement}), "core")
        chip = f"{cores} of {clipped(self.target.name)}"
        grid = f"{counted(self.steps, 'step')} of {self.dt:.3g}"
        return f"Compiled({'; '.join(parts)};\n  {grid}; {self.weight_bits}-bit weights; {chip})"


def require_compiled(value: object) -> None:
    require_type("compiled", value, Compiled, "snnhw.compile and snnhw.read_compiled give one")
