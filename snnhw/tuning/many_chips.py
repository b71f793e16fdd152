"""Mismatch-aware training needs no chip: it meets a new emulated one in every batch."""

import zlib

from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.errors import BackendError
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.messages import warn
from snnhw.training.settings import LoopSettings

_FIRST_SEED = 2**40  # far from the seeds that people give the chips that they test on


def for_many_chips(settings: LoopSettings, measurements: object) -> LoopSettings:
    """Turn off calibration and the budget: there is no one chip to probe, and no chip time."""
    if settings.chip_samples or measurements:
        message = "chip_samples and measurements: are for one chip, and unused on many; remove them"
        warn(message, stacklevel=3)
    return settings.model_copy(update={"calibrate": False, "chip_samples": None})


class ManyChips(Backend):
    takes_values = True
    _compiled: Compiled | None = None

    def load(self, compiled: Compiled) -> None:
        self._compiled = compiled

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        if self._compiled is None:
            raise BackendError("the backend holds no network; call load(compiled) first")
        # The batch picks its chip, so each validation meets the same chips and epochs compare.
        which = zlib.crc32(inputs.neurons.tobytes(), zlib.crc32(inputs.steps.tobytes()))
        chip = Emulator(chip_seed=_FIRST_SEED * (self._chip_seed + 1) + which)
        chip.load(self._compiled)
        return chip.run(inputs, first_trial=first_trial, read_state=read_state)
