"""What a read-out is, and what it sees of a trial.

A read-out is written once, in arithmetic and NumPy's ufuncs. It runs on arrays for the host and the
backends, and on stand-ins that write it down as ONNX for `compiled.onnx`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from pydantic import Field, model_serializer, model_validator

from snnhw.arrays import Array, Floats, Ints
from snnhw.graph.spikes import Spikes
from snnhw.settings import Settings, Variant

Value = Any
"""An array of float64, a number, or a stand-in for either."""

LEAD_PER_OVERSHOOT = 2.0**-37  # no overshoot reaches a step, and a sum with any step is exact


class Output(Protocol):
    """The output layer over a batch. Times are the trial's own, or else count steps."""

    @property
    def time(self) -> Value:
        """The time of each spike."""

    @property
    def lead(self) -> Value:
        """Each spike's lead, below a step: of two in one step, the larger came first."""

    @property
    def end(self) -> float:
        """The time at which the trial ends."""

    @property
    def voltage(self) -> Value:
        """The end voltages, as samples × neurons. The read-out must set `reads_voltage`."""

    def largest(self, values: Value) -> Value:
        """The largest value among each neuron's spikes, as samples × neurons; -inf if none."""

    def total(self, values: Value) -> Value:
        """The sum over each neuron's spikes, as samples × neurons; -inf if it has none."""


class Quantity(Settings):
    """What an output predicts by regression: `offset + scale * voltage`, in the user's units."""

    name: str
    offset: float = 0.0
    scale: float = Field(default=1.0, gt=0)


class Readout(Variant):
    kind: str = "first_spike"
    classes: tuple[str, ...] = ()  # one for each output; without them, outputs go by number
    quantities: tuple[Quantity, ...] = ()  # one for each output, in place of classes

    title: ClassVar[str]  # completes "the class is read by"
    reads_voltage: ClassVar[bool] = False
    ends_at_first_spike: ClassVar[bool] = False  # nothing later can change its answer
    gives_times: ClassVar[bool] = False  # it predicts spike trains, and no class
    streams: ClassVar[bool] = False  # it answers in every step, by the two `step_` methods

    @abstractmethod
    def scores(self, output: Output) -> Value:
        """Scores as samples × neurons. The highest wins, then the lowest index; -inf never."""

    def step_scores(self, voltage: Floats) -> Floats:
        """From the outputs' voltages, each one's probability, or its quantity."""
        raise NotImplementedError

    def step_predictions(self, voltage: Floats) -> Array:
        """From the outputs' voltages, each step's class or quantities."""
        raise NotImplementedError

    def decide(self, output: Output) -> Ints:
        """Each sample's class, or -1 if it has none."""
        scores = self.scores(output)
        return np.where(scores.max(axis=1) > -np.inf, scores.argmax(axis=1), -1)

    @property
    def names_classes(self) -> bool:
        return not (self.quantities or self.gives_times)

    def in_units(self, voltage: Value) -> Value:
        """The quantities that the output voltages stand for, as samples × quantities."""
        scales = np.array([quantity.scale for quantity in self.quantities])
        offsets = np.array([quantity.offset for quantity in self.quantities])
        return voltage * scales + offsets

    def predict(self, output: "ListedOutput") -> Array:
        """Each sample's quantities or, without those, its class."""
        if self.quantities:
            return np.asarray(self.in_units(output.voltage), np.float64)
        return self.decide(output)

    def joined(self, batches: Sequence[Array]) -> Array:
        """The predictions of any number of batches."""
        none = np.empty((0, len(self.quantities))) if self.quantities else np.empty(0, np.int64)
        return np.concatenate([none, *batches])

    @model_validator(mode="after")
    def _check_quantities(self) -> "Readout":
        if self.quantities and (self.classes or not self.reads_voltage):
            raise ValueError("quantities, for regression, need the kind voltage and no classes")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_quantities(self, write: Any) -> dict[str, Any]:
        """Leave out empty `quantities`, since releases without them refuse the key."""
        return {key: x for key, x in write(self).items() if key != "quantities" or x}


@dataclass(frozen=True, eq=False)
class ListedOutput:
    """An `Output` in NumPy, with an entry for each spike."""

    shape: tuple[int, int]
    owners: Ints  # sample × neurons + neuron
    time: Floats
    lead: Value
    end: float
    voltage: Floats | None

    @classmethod
    def of_times(cls, times: Array, end: float, voltage: Any = None) -> "ListedOutput":
        """Make it from exact times, as samples × neurons × spikes and padded with inf."""
        samples, neurons, slots = times.shape
        fired = np.flatnonzero(times < np.inf)
        time = times.ravel()[fired].astype(np.float64)
        return cls((samples, neurons), fired // slots, time, 0.0, end, voltage)

    @classmethod
    def of_steps(
        cls, spikes: Spikes, neurons: int, steps: int, voltage: Any, overshoot: Ints | None = None
    ) -> "ListedOutput":
        owners = spikes.samples * neurons + spikes.neurons
        lead = 0.0 if overshoot is None else overshoot * LEAD_PER_OVERSHOOT
        return cls((len(spikes), neurons), owners, spikes.steps * 1.0, lead, steps, voltage)

    def largest(self, values: Value) -> Value:
        result = np.full(self.shape, -np.inf)
        np.maximum.at(result.ravel(), self.owners, values)
        return result

    def total(self, values: Value) -> Value:
        result = self.largest(0.0)
        np.add.at(result.ravel(), self.owners, values)
        return result
