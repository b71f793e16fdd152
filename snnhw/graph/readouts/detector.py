"""Events in a stream: an output's score rises past a threshold."""

import math

import numpy as np
from pydantic import Field

from snnhw.arrays import Array, Floats, Ints
from snnhw.graph.readouts.base import Output, Readout, Value


class Detector(Readout):
    kind: str = "detector"
    threshold: float = Field(default=0.5, gt=0, lt=1)  # of the score
    pause: float = Field(default=1.0, ge=0, lt=math.inf)  # seconds from an event to its like
    tolerance: float = Field(default=0.75, ge=0, lt=math.inf)  # seconds that a hit may be late
    false_alarms: float = Field(default=5.0, gt=0, lt=math.inf)  # an hour, that it was set for

    title = "each output's score, where it rises past a threshold"
    reads_voltage = streams = True

    @property
    def level(self) -> float:
        """The voltage at the threshold."""
        return math.log(self.threshold / (1 - self.threshold))

    def at_level(self, voltage: float) -> "Detector":
        threshold = float(self.step_scores(np.clip(voltage, -30, 30)))
        return self.model_copy(update={"threshold": threshold})

    def scores(self, output: Output) -> Value:
        return output.voltage

    def step_scores(self, voltage: Floats) -> Floats:
        return np.asarray(np.exp(-np.logaddexp(0, -voltage)))

    def step_predictions(self, voltage: Floats) -> Array:
        """The class whose score is highest and at the threshold, or -1."""
        return np.where(voltage.max(axis=-1) >= self.level, voltage.argmax(axis=-1), -1)


class Trigger:
    """A detector at work. Any split of the same voltages into chunks gives the same events."""

    def __init__(self, level: float, pause_steps: float, outputs: int) -> None:
        self._level, self._pause, self._steps = level, round(pause_steps), 0
        self._above, self._ready = np.zeros((1, outputs), bool), [0] * outputs

    def feed(self, voltage: Floats) -> Ints:
        """The events among these steps × outputs, as rows of a step and an output."""
        above = np.concatenate([self._above, voltage >= self._level])
        events = []
        for step, output in zip(*np.nonzero(above[1:] > above[:-1]), strict=True):
            if self._steps + step >= self._ready[output]:
                events.append((self._steps + step, output))
                self._ready[output] = self._steps + step + self._pause
        self._above, self._steps = above[-1:], self._steps + len(voltage)
        return np.array(events, np.int64).reshape(-1, 2)
