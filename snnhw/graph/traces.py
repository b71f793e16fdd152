"""A layer's state through a trial, from the host or the emulator, as plain data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.reprs import listed, shapes


@dataclass(frozen=True, eq=False)
class Trace:
    """One layer. Each array but `times` is times × neurons, and a batch adds a first axis."""

    voltage: Any
    current: Any  # None for neurons without one
    spikes: Any = None  # their number in each step; None from an exact engine
    state: dict[str, Any] | None = None  # likewise: the model's variables, or the chip's registers
    times: Any = None  # of the rows
    name: str = field(default="", metadata={"static": True})

    def take(self, index: Any) -> "Trace":
        """With `index` applied to each array but `times`."""
        arrays = {"voltage": self.voltage, "current": self.current, "spikes": self.spikes}
        taken: dict[str, Any] = {k: None if x is None else x[index] for k, x in arrays.items()}
        state = self.state and {name: x[index] for name, x in self.state.items()}
        return replace(self, state=state, **taken)

    def nearest(self, at: Any) -> "Trace":
        """Of a batch, the row that is nearest to each of these times."""
        rows = abs(at[:, None] - self.times[None]).argmin(axis=1)
        return replace(self.take(np.s_[:, rows]), times=self.times[rows])

    def __repr__(self) -> str:
        arrays = shapes(voltage=self.voltage, current=self.current, spikes=self.spikes)
        state = f"; state {listed(self.state)}" if self.state else ""
        return f"Trace({f'{self.name}: ' * bool(self.name)}{arrays}{state})"


def step_times(steps: int, dt: float, reach: float) -> Floats:
    """The time of the state after each step, which lies `reach` steps after that step's own."""
    return (np.arange(steps) + reach) * dt
