"""A stream on any backend: in chunks where it runs those, and else as one long trial."""

from dataclasses import replace

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.backends.base import Backend
from snnhw.backends.measurements import broken, checked_run, chunk_fault
from snnhw.compiler.routes import integer_input
from snnhw.graph.chunks import State, in_turn, raster_spikes, steps_of
from snnhw.graph.compiled import Compiled
from snnhw.graph.limits import MAX_STEPS
from snnhw.graph.network import INPUT
from snnhw.graph.saturations import Saturations
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.messages import warn
from snnhw.neurons.registry import STEPS, advance, end_state

_CELLS_A_CHUNK = 2**19  # steps × neurons


class Runner:
    """One stream after another on a backend that holds `compiled`. `finish` restores that."""

    def __init__(self, compiled: Compiled, backend: Backend) -> None:
        self.compiled, self._backend, self._loaded = compiled, backend, compiled
        self._output, self.saturations = compiled.population(compiled.output), Saturations()
        cells = _CELLS_A_CHUNK // sum(compiled.sizes.values())
        self.longest = int(np.clip(cells, 1, MAX_STEPS)) if backend.runs_chunks else MAX_STEPS
        self.restart(0)

    def restart(self, trial: int) -> None:
        self._trial, self._steps = trial, 0
        self._state: State | None = None
        self._so_far: list[tuple[int, Spikes]] = []

    def voltage(self, raster: Ints) -> Floats:
        """The outputs' in each step of these steps × channels."""
        parts: list[Floats] = [np.zeros((0, self._output.size))]
        for first in range(0, len(raster), self.longest):
            part = raster[first : first + self.longest]
            inputs = raster_spikes(part, self.compiled.input_scale is not None)
            parts.append(self.voltage_in(self.run(inputs, len(part))))
        return np.concatenate(parts)

    def voltage_in(self, measured: Measurement) -> Floats:
        return np.asarray(end_state(self._output, (measured.state or {})[self._output.name])[0])

    def run(self, inputs: Spikes, steps: int) -> Measurement:
        """The next steps, as `Backend.run_chunk` gives them."""
        if not self._backend.runs_chunks:
            return self._run_again(inputs, steps)
        measured, self._state = self._backend.run_chunk(inputs, steps, self._state, self._trial)
        if fault := chunk_fault(measured, self.compiled, steps):
            raise broken(fault)
        self.saturations.add(measured)
        return measured

    def finish(self) -> None:
        self._load(self.compiled.steps)

    def _load(self, steps: int) -> None:
        if steps != self._loaded.steps:
            self._loaded = replace(self.compiled, steps=steps)
            self._backend.load(self._loaded)

    def _run_again(self, inputs: Spikes, steps: int) -> Measurement:
        """All of the stream so far, as a trial. No step depends on the silence that pads it."""
        if self._steps + steps > MAX_STEPS:
            warn(
                f"the backend cannot run chunks, and a trial has at most {MAX_STEPS:,} steps, so "
                "the network starts from rest after each such stretch; give it run_chunk"
            )
            self.restart(self._trial + 1)
        first, last = self._steps, self._steps + steps
        self._so_far, self._steps = [(0, in_turn([*self._so_far, (first, inputs)]))], last
        if not last <= self._loaded.steps <= 4 * last + self.compiled.steps:
            self._load(min(MAX_STEPS, last + first))
        whole = self._so_far[0][1]
        measured = checked_run(self._backend, self._loaded, whole, self._trial, False)
        if not first:  # later runs repeat this one's
            self.saturations.add(measured)
        registers = self._replayed({INPUT: whole, **measured.spikes}, first, last)
        spikes = {name: steps_of(x, first, last) for name, x in measured.spikes.items()}
        return Measurement(spikes, {}, state={self._output.name: registers})

    def _replayed(self, sent: dict[str, Spikes], first: int, last: int) -> dict[str, Ints]:
        """A trial has no voltage for each step, so the outputs' are worked out from its spikes."""
        output, widths = self._output, Widths.of(self.compiled.target)
        totals = integer_input(self.compiled, output.name, sent, (last, 1, output.size))[first:, 0]
        parameters = {name: x.astype(np.int64) for name, x in output.parameters.items()}
        now, steps = self._state or STEPS[output.model].initial(parameters), []
        for total in totals.astype(np.int64):
            steps.append(
                now := advance(NUMPY, output.model, now, parameters, total, widths).registers
            )
        self._state = now
        return {name: np.array([x[name] for x in steps]) for name in now}
