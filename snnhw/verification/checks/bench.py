"""A compiled network with the samples on which it is checked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.emulator import Emulator
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, readout_of
from snnhw.graph.spikes import Spikes
from snnhw.messages import quote
from snnhw.scoring.classify import input_batches, input_spikes
from snnhw.signals.samples import Split


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name}: expected a whole number from {least}, got {value!r}")


@dataclass(frozen=True, eq=False)
class Bench:
    compiled: Compiled
    given: Split | None
    chip_seed: int

    @property
    def split(self) -> Split:
        if self.given is None:
            raise InputError("this check needs samples; give data (--data NAME|FILE)")
        return self.given

    @property
    def labels(self) -> Ints:
        if readout_of(self.compiled).quantities:
            raise InputError("a regression has no accuracy; use --min-r2, or assert_r2")
        if self.split.labels is None:
            raise InputError("accuracy needs labels, and the data has none; add them")
        return self.split.labels

    @cached_property
    def emulator(self) -> Emulator:
        emulator = Emulator(self.chip_seed)
        emulator.load(self.compiled)
        return emulator

    def inputs(self, samples: int) -> Spikes:
        """The input spikes of the first so many samples."""
        require_count("samples", samples)
        return input_spikes(self.compiled, self.split.first(samples))

    def batches(self) -> Iterator[tuple[int, Spikes]]:
        return input_batches(self.compiled, self.split)

    def said(self, prediction: int) -> str:
        return "no spike" if prediction < 0 else quote(class_names(self.compiled)[prediction])
