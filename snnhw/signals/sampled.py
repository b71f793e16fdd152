"""Sampled signals of any length, each with its rate: sound, or the readings of sensors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.reprs import counted, listed
from snnhw.signals.events import Events


@dataclass(eq=False)
class Signal:
    """One recording. Its values may stay on disk; the events that were made of it are kept."""

    read: Callable[[], Array]  # float32, points × sensors; a sound file is one sensor
    rate: float  # points a second
    name: str  # for messages
    _made: tuple[object, Events] | None = field(default=None, repr=False)

    def events(self, front_end: Any) -> Events:
        """The events that a front end makes of it, kept for as long as the same one asks."""
        made = self._made
        if made is None or (made[0] is not front_end and made[0] != front_end):
            made = self._made = (front_end, front_end.events(self))
        return made[1]


@dataclass(frozen=True, eq=False)
class Signals:
    items: tuple[Signal, ...]

    def __len__(self) -> int:
        return len(self.items)

    def __repr__(self) -> str:
        rates = listed(f"{rate:g}" for rate in np.unique(self.rates))
        return f"<Signals: {counted(len(self), 'recording')}{f' at {rates} Hz' * bool(rates)}>"

    def __iter__(self) -> Iterator[Signal]:
        return iter(self.items)

    def take(self, indices: Ints) -> "Signals":
        """The signals at `indices`, in that order. Nothing is read."""
        return Signals(tuple(self.items[at] for at in indices))

    @property
    def rates(self) -> Array:
        return np.array([signal.rate for signal in self], np.float64)

    @property
    def values(self) -> Array:
        """All points of all signals, end to end."""
        points = (signal.read().ravel() for signal in self)
        return np.concatenate([np.zeros(0, np.float32), *points])
