"""The embedded backend: the chip's integer arithmetic, bit for bit, on the CPU."""

from snnhw.backends.base import Backend
from snnhw.emulator.chip import Chip
from snnhw.emulator.program import Program
from snnhw.errors import BackendError
from snnhw.graph.chunks import State, check_causal
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import gives_state
from snnhw.graph.spikes import Measurement, Spikes


class Emulator(Backend):
    takes_values, _registered_as = True, "emulator"

    def __init__(self, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._chip = Chip(chip_seed)
        self._loaded: tuple[Compiled, Program] | None = None

    def load(self, compiled: Compiled) -> None:
        self._loaded = compiled, Program(self._chip.realise(compiled))

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        compiled, program = self._network()
        read_state = gives_state(compiled, read_state)
        return program.run(inputs, first_trial=first_trial, read_state=read_state)

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        compiled, program = self._network()
        if state is None:
            check_causal(compiled)
        return program.run_chunk(inputs, steps, state, trial)

    def run_until_output(self, inputs: Spikes, *, first_trial: int = 0) -> Measurement:
        """Like `run`, but a trial ends with the step of its first output spike.

        A read-out that ends there predicts the same.
        """
        return self._network()[1].run(inputs, first_trial=first_trial, until_output=True)

    def _network(self) -> tuple[Compiled, Program]:
        if self._loaded is None:
            raise BackendError("the emulator holds no network; call load(compiled) first")
        return self._loaded
