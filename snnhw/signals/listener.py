"""A causal front end at work on a signal."""

from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.signals.causal import LARGEST_VALUE, SPIKE_CHARGE, Causal, Raster


class Listener:
    """A front end at work. Any split of the same points into chunks gives the same raster."""

    def __init__(self, front_end: Causal) -> None:
        self._front_end, self._state = front_end, front_end.start()
        self._waiting = np.zeros((0, front_end.sensors), np.int32)  # for their step to end
        self._charges = np.zeros(front_end.channels, np.int64)
        self.clipped_points = self.clipped_steps = self.steps = 0

    def feed(self, points: Array) -> Ints:
        """Steps × channels in int16, for finite points × sensors."""
        front_end, given = self._front_end, isinstance(self._front_end, Raster)
        whole, limit = front_end.readings(points)
        if not given and len(whole) and not -limit <= whole.min() <= whole.max() < limit:
            self.clipped_points += int((np.abs(whole) > limit).any(axis=1).sum())
            whole = np.clip(whole, -limit, limit - 1)
        readings = np.concatenate([self._waiting, whole], dtype=np.int32, casting="unsafe")
        done = len(readings) - len(readings) % front_end.hop
        self._waiting = readings[done:]
        values: Any = front_end.advance(self._state, readings[:done])
        if len(values) and np.abs(values).max() > LARGEST_VALUE:
            self.clipped_steps += int((np.abs(values) > LARGEST_VALUE).any(axis=1).sum())
            values = np.clip(values, -LARGEST_VALUE, LARGEST_VALUE)
        values, self.steps = values.astype(np.int16), self.steps + len(values)
        if front_end.graded or front_end.fires:
            return np.asarray(values)
        from snnhw.signals.causal_kernel import fire

        return fire(values, self._charges, SPIKE_CHARGE)
