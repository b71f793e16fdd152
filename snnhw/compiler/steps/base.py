"""What a neuron model gives the compiler: its integer step, and the meaning of its integers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from snnhw.arrays import Floats, Ints
from snnhw.compiler.steps.arithmetic import Ops, Range, Value, Widths
from snnhw.ir.compiled import Population
from snnhw.ir.model import ModelLayer

Values = Mapping[str, Value]
Parameters = dict[str, Ints]


class Outcome(NamedTuple):
    """One step of a population."""

    registers: dict[str, Value]
    spike: Value  # truth value
    saturated: Value  # truth value: a register hit its limit, or a second spike found no room
    # Where `spike` holds, it came `excess / slope` of a step before the step's end.
    excess: Value = 0
    slope: Value = 1


class Drive(NamedTuple):
    """For each neuron, bounds on the size of its summed input of one sign."""

    step: Floats  # in any one step
    trial: Floats  # over a whole trial


class Step(ABC):
    """`update` is all that runs on a chip. The other methods run on the host, in floating point."""

    registers: ClassVar[tuple[str, ...]]  # register `r` starts from the parameter `r0`
    constants: ClassVar[Mapping[str, Range]]  # the other parameters

    lead: ClassVar[float] = 0.0  # the share of a step by which its spikes come early on average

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

    def scale(
        self, neuron: Any, dt: float, level: Floats, exponent: int, widths: Widths
    ) -> tuple[Floats, int]:
        """The weight unit and exponent that come nearest to weights in multiples of `level`."""
        return level / 2**exponent, exponent

    def initial_limits(self, population: Population, widths: Widths) -> tuple[float, float]:
        """The largest initial voltage and current that it can be given."""
        return math.inf, math.inf

    @abstractmethod
    def lower(
        self, neuron: Any, layer: ModelLayer, dt: float, unit: Floats, widths: Widths
    ) -> Parameters:
        """The parameters of a layer whose summed input counts in multiples of `unit`."""

    @abstractmethod
    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        """Whether input within these bounds is proved never to saturate any neuron."""

    @abstractmethod
    def end_state(self, population: Population, r: Values) -> tuple[Floats, Floats | None]:
        """Voltage and current at the trial's end, from the registers after the last step."""

    @abstractmethod
    def jolt_per_volt(self, population: Population) -> Floats:
        """The jolt that moves the voltage by 1."""

    @abstractmethod
    def slowed(self, p: Values, factor: Floats, widths: Widths) -> Parameters:
        """The parameters that change when time constants grow by `factor`."""

    @abstractmethod
    def jolted(self, p: Values, jolt: Floats, widths: Widths) -> Parameters:
        """The parameters that change when the initial state gets a jolt."""
