"""What a neuron model gives the compiler: its integer step, and the meaning of its integers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from snnhw.arrays import Floats, Ints
from snnhw.graph.compiled import FixedPoint, Population
from snnhw.integer.arithmetic import Ops, Range, Value, Widths
from snnhw.integer.scales import Incoming, Scale
from snnhw.messages import warn
from snnhw.reprs import listed, shapes

Values = Mapping[str, Value]
Parameters = dict[str, Ints]
OVERSHOOT_BITS = 12


class Outcome(NamedTuple):
    """One step of a population."""

    registers: dict[str, Value]
    spike: Value  # truth value
    saturated: Value  # truth value: a register hit its limit, or a second spike found no room
    # Where `spike` holds, it came `excess / slope` of a step before the step's end.
    excess: Value = 0
    slope: Value = 1
    twice: Value = None  # truth value, if the step can tell: it `saturated` for a second spike only

    def __repr__(self) -> str:
        return f"Outcome(registers {listed(self.registers)}; {shapes(spike=self.spike)})"


class Drive(NamedTuple):
    """For each neuron, bounds on the size of its summed input of one sign."""

    step: Floats  # in any one step
    trial: Floats  # over a whole trial
    once: Floats  # the part of both from sources that fire only once


class Site(NamedTuple):
    """A trained population, and the chip and time grid that it is lowered to."""

    name: str
    neuron: Any  # its settings, with an array for each parameter that is given per neuron
    v_init: Floats
    i_init: Floats
    fan_in: int
    steps: int
    dt: float
    widths: Widths
    own_grid: bool = False  # whether it was trained on these very steps
    most_bits: int = 8  # that the target's weights can have
    ranges: Floats | None = None  # from `Step.profile`
    fixed_point: FixedPoint | None = None  # from `Step.fixed_point`, for `Step.lower`

    def warn(self, text: str) -> None:
        warn(f"{self.name}: {text}")


class Step(ABC):
    """`update` is all that runs on a chip. The other methods run on the host, in floating point."""

    name: ClassVar[str]  # in compiled networks and targets; several models may share one step
    registers: ClassVar[tuple[str, ...]]  # register `r` starts from the parameter `r0`
    constants: ClassVar[Mapping[str, Range]]  # the other parameters
    # Parameters of 0 or 1 that change only what counts as saturation. A population may lack them.
    switches: ClassVar[tuple[str, ...]] = ()

    lead: ClassVar[float] = 0.0  # the share of a step by which its spikes come early on average
    state_bits: ClassVar[int] = 0  # if its registers have a fixed width
    # It is Lava's own LIF process, which starts from zero and gets its initial state as input.
    stock: ClassVar[bool] = False
    # A step that subtracts at a spike runs where the target has that, and this other step.
    subtracting_form_of: ClassVar[str | None] = None
    in_every_core: ClassVar[bool] = True  # else an FPGA's core has it only if its network does
    as_custom: ClassVar[bool] = False  # it runs on any chip that can be programmed with equations

    profiled: ClassVar[bool] = False  # its lowering needs the ranges of its values

    @property
    def listed_as(self) -> str:
        """Among a target's `neuron_models`."""
        return self.name

    @property
    def identifier(self) -> str:
        """Its name in generated code."""
        return self.name

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.constants, *(f"{name}0" for name in self.registers))

    def ranges(self, widths: Widths) -> dict[str, tuple[int, int]]:
        """The lowest and highest value of each parameter."""
        named = {"short": (0, widths.short), "state": (-widths.state, widths.state)}
        kinds = {name: self.constants.get(name, "state") for name in self.parameters}
        return {
            name: named[kind] if isinstance(kind, str) else kind for name, kind in kinds.items()
        }

    def initial(self, parameters: Values) -> dict[str, Value]:
        return {name: parameters[f"{name}0"] for name in self.registers}

    @abstractmethod
    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        """Advance the registers `r`, given the summed input and an optional jolt of noise."""

    @abstractmethod
    def grid(self, neuron: Any, duration: float, steps: int) -> tuple[int, float]:
        """The number of steps, at most `steps`, and their length, that cover a trial."""

    def gain(self, site: Site) -> Floats | None:
        """A factor on each neuron's weights, if the model has one."""
        return None

    def scale(self, site: Site, weights: Incoming, exponent: int) -> Scale:
        """Choose the weights' scale. `exponent` suits the target, but a model may use another."""
        return Scale(weights.levels() / 2**exponent, exponent)

    def starting_inputs(self, site: Site, population: Population) -> Floats:
        """For a `stock` step, neurons × 2: the inputs of steps 0 and 1 that set its state."""
        raise NotImplementedError

    def voltage_map(self, site: Site, p: Parameters, unit: Floats) -> Floats | None:
        """See `Population.voltage_map`."""
        return None

    def profile(self, site: Site, totals: Floats) -> Floats:
        """For a `profiled` step, its ranges under this input, of steps × samples × neurons."""
        raise NotImplementedError

    def fixed_point(self, site: Site, unit: Floats) -> FixedPoint | None:
        return None

    def can_fire(self, p: Values) -> bool:
        return True

    def leaks(self, p: Values) -> bool:
        return True

    def initial_limits(self, population: Population, widths: Widths) -> tuple[float, float]:
        """The largest initial voltage and current that a population can be given."""
        return math.inf, math.inf

    @abstractmethod
    def lower(self, site: Site, unit: Floats) -> Parameters:
        """The parameters of a layer whose summed input counts in multiples of `unit`."""

    @abstractmethod
    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        """Whether input within these bounds is proved never to saturate any neuron."""

    @abstractmethod
    def end_state(self, population: Population, r: Values) -> tuple[Value, Value | None]:
        """Voltage and current at the trial's end, from the registers after the last step.

        It is traced into `compiled.onnx` too, so it may only apply arithmetic and ufuncs to `r`.
        """

    @abstractmethod
    def jolt_per_volt(self, population: Population) -> Floats:
        """The jolt that moves the voltage by 1."""

    def slowed(self, p: Values, factor: Floats, widths: Widths) -> Parameters:
        """The parameters that change when time constants grow by `factor`."""
        raise NotImplementedError

    def mismatched(self, population: Population, factor: Floats, widths: Widths) -> Parameters:
        """In place of `slowed`, where the integers alone do not tell the time constants."""
        return self.slowed(population.parameters, factor, widths)

    @abstractmethod
    def jolted(self, p: Values, jolt: Floats, widths: Widths) -> Parameters:
        """The parameters that change when the initial state gets a jolt."""


def overshoot(op: Ops, excess: Value, slope: Value) -> Value:
    """How long before the end of its step a spike came, in 4096ths of a step. Needs 64 bits."""
    return (op.maximum(excess, 0) << OVERSHOOT_BITS) // op.maximum(slope, 1)
