"""The embedded backend: the chip's integer arithmetic, bit for bit, on the CPU."""

from collections.abc import Iterable

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.chip import Chip
from snnhw.compiler.io import check_readable, predict
from snnhw.compiler.machine.program import Program
from snnhw.errors import BackendError
from snnhw.ir.compiled import Compiled
from snnhw.ir.spikes import Measurement, Spikes


class Emulator(Backend):
    def __init__(self, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._chip = Chip(chip_seed)
        self._loaded: tuple[Compiled, Program] | None = None

    def load(self, compiled: Compiled) -> None:
        self._loaded = compiled, Program(self._chip.realise(compiled))

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        compiled, program = self._network()
        if read_state:
            check_readable(compiled)
        return program.run(inputs, first_trial=first_trial, read_state=read_state)

    def run_until_output(self, inputs: Spikes, *, first_trial: int = 0) -> Measurement:
        """Like `run`, but a trial ends with the step of its first output spike.

        The predictions are the same, and the spikes are those that they needed.
        """
        return self._network()[1].run(inputs, first_trial=first_trial, until_output=True)

    def predict(self, batches: Iterable[tuple[int, Spikes]]) -> Ints:
        """For batches of inputs, each with the number of its first trial, with no needless step."""
        compiled = self._network()[0]
        runs = (self.run_until_output(inputs, first_trial=first) for first, inputs in batches)
        return np.concatenate([predict(compiled, measured) for measured in runs])

    def _network(self) -> tuple[Compiled, Program]:
        if self._loaded is None:
            raise BackendError("the emulator holds no network; call load(compiled) first")
        return self._loaded
