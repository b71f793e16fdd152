"""A compiled network with the samples on which it is checked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snnhw.backends.emulator import Emulator
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, input_encoder, readout_of
from snnhw.graph.readouts.detector import Detector
from snnhw.graph.spikes import Spikes
from snnhw.messages import quote
from snnhw.scoring.classify import first_inputs, input_batches
from snnhw.signals.encoders import as_trials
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

    def require_classes(self) -> None:
        if readout_of(self.compiled).quantities:
            raise InputError("a regression has no accuracy; use --min-r2, or assert_r2")
        if isinstance(readout_of(self.compiled), Detector):
            raise InputError("a detector has no accuracy; use --max-missed, or assert_detection")
        if self.split.labels is None and not self.split.task:
            raise InputError("accuracy needs labels, and the data has none; add them")

    @cached_property
    def trials(self) -> Split:
        return as_trials(input_encoder(self.compiled), self.split)

    @cached_property
    def emulator(self) -> Emulator:
        emulator = Emulator(self.chip_seed)
        emulator.load(self.compiled)
        return emulator

    def inputs(self, samples: int) -> Spikes:
        """The input spikes of the first so many samples."""
        require_count("samples", samples)
        return first_inputs(self.compiled, self.split, samples)

    def batches(self) -> Iterator[tuple[int, Spikes]]:
        return input_batches(self.compiled, self.split)

    def said(self, prediction: int) -> str:
        return "no spike" if prediction < 0 else quote(class_names(self.compiled)[prediction])
