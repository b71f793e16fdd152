"""Runs batches through the kernel, on all threads."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.emulator.chunks import Carried, resumed, state_after
from snnhw.emulator.kernel import Record, Scratch, run_samples
from snnhw.emulator.layout import FIRST_BLOCK, REORDERED, lay_out, variant_of
from snnhw.emulator.steps import compile_step
from snnhw.graph.chunks import State, check_chunk
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import check_inputs
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.integer.disturbance import KEY_MASK
from snnhw.integer.step import overshoot
from snnhw.neurons.registry import STEPS
from snnhw.parallel import chunks, thread_count, thread_map
from snnhw.trace.llvm import LANES

_WORTH_A_THREAD = 2**17  # steps of single neurons


def _columns(inputs: Spikes) -> tuple[Ints, Ints, Ints]:
    given = inputs.steps, inputs.neurons, () if inputs.values is None else inputs.values
    steps, channels, values = (np.require(array, np.int32, ["C", "W"]) for array in given)
    return steps, channels, values


def _first_samples(record: Record, count: int) -> Record:
    """With a row of steps and of neurons for each population."""
    steps, neurons = (x.reshape(len(record.ends), -1) for x in (record.steps, record.neurons))
    return record._replace(ends=record.ends[:, :count], steps=steps, neurons=neurons)


class Program:
    """A compiled network, exactly as given: it draws no imperfections."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._variants = [variant_of(p, compiled) for p in compiled.populations]
        self._layout = lay_out(compiled, self._variants)

    def run(
        self,
        inputs: Spikes,
        *,
        first_trial: int = 0,
        read_state: bool = False,
        until_output: bool = False,
        every_step: bool = False,
    ) -> Measurement:
        """With `every_step`, it gives the state as samples × steps × neurons."""
        check_inputs(self._compiled, inputs)
        layout, offsets = self._layout, np.require(inputs.offsets, np.int64, ["C", "W"])
        addresses, columns = self._addresses(), _columns(inputs)
        widest = max(population.size for population in self._compiled.populations)
        read_state, kept = read_state or every_step, layout.steps if every_step else 1
        state = self._empty_state(len(inputs) if read_state else 0, kept)

        def run_part(bounds: tuple[int, int]) -> list[Record]:
            first, last = bounds
            capacity, records = 2 * widest * (last - first + 1), []
            while True:
                record = self._record(last - first, capacity, state[first:last])
                batch = offsets[first : last + 1], *columns
                mode = int(first_trial + first) & KEY_MASK, bool(until_output), Carried.none()
                done = run_samples(layout, addresses, *batch, *mode, Scratch.of(layout), record)
                records.append(_first_samples(record, done))
                first, capacity = first + done, 4 * capacity
                if first == last:
                    return records

        least = min(60, 1 + _WORTH_A_THREAD // (state.shape[-1] * layout.steps))
        parts = thread_map(run_part, chunks(len(inputs), least, most=2 * thread_count()))
        read = state if every_step else state[:, 0]
        return self._gather([r for part in parts for r in part], read if read_state else None)

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None, trial: int
    ) -> tuple[Measurement, State]:
        check_chunk(self._compiled, inputs, steps)
        layout, carried = resumed(self._layout, int(steps), state)
        widest = max(population.size for population in self._compiled.populations)
        record = self._record(1, (steps + 1) * widest, self._empty_state(1, steps))
        batch = np.require(inputs.offsets, np.int64, ["C", "W"]), *_columns(inputs)
        scratch, mode = Scratch.of(layout), (int(trial) & KEY_MASK, False, carried)
        run_samples(layout, self._addresses(), *batch, *mode, scratch, record)
        measured = self._gather([_first_samples(record, 1)], record.state[0])
        return measured, state_after(layout, carried, scratch.registers)

    def _addresses(self) -> Ints:
        """Looked up in each run, because a pickled copy cannot use this process's addresses."""
        shape = self._layout.parameters.shape[1], self._layout.initial.shape[1]
        widths = Widths.of(self._compiled.target)
        return np.array([compile_step(*x, widths, shape) for x in self._variants], np.int64)

    def _empty_state(self, samples: int, steps: int) -> Ints:
        blocks, registers, _ = self._layout.initial.shape
        return np.empty((samples, steps, registers, blocks * LANES), np.int32)

    def _record(self, samples: int, capacity: int, state: Ints) -> Record:
        populations = len(self._compiled.populations)
        return Record(
            ends=np.zeros((populations, samples), np.int64),
            steps=np.empty(populations * capacity, np.int32),
            neurons=np.empty(populations * capacity, np.int32),
            crossings=np.empty((2, capacity), np.int32),
            saturations=np.zeros((populations, samples), np.int64),
            second_spikes=np.zeros((populations, samples), np.int64),
            state=state,
        )

    def _gather(self, records: list[Record], state: Ints | None) -> Measurement:
        spikes, saturations, seconds, registers = {}, {}, {}, {}
        for index, population in enumerate(self._compiled.populations):
            totals = [int(record.ends[index].max(initial=0)) for record in records]
            kept = list(zip(records, totals, np.cumsum([0, *totals]), strict=False))
            spikes[population.name] = Spikes(
                np.concatenate([[0], *(r.ends[index] + before for r, _, before in kept)]),
                np.concatenate([r.steps[index, :total] for r, total, _ in kept]),
                np.concatenate([r.neurons[index, :total] for r, total, _ in kept]),
            )
            saturations[population.name] = sum(
                int(r.saturations[index, : r.ends.shape[1]].sum()) for r in records
            )
            seconds[population.name] = sum(
                int(r.second_spikes[index, : r.ends.shape[1]].sum()) for r in records
            )
            if index == self._layout.output:
                crossings = np.hstack([r.crossings[:, :total] for r, total, _ in kept])
            if state is not None:
                first = self._layout.populations[index, FIRST_BLOCK] * LANES
                lanes: slice | Ints = slice(first, first + population.size)
                if self._layout.populations[index, REORDERED]:
                    lanes = first + np.argsort(self._layout.neurons[lanes])
                registers[population.name] = {
                    name: state[..., row, lanes]
                    for row, name in enumerate(STEPS[population.model].registers)
                }
        leads = overshoot(NUMPY, *crossings.astype(np.int64))
        return Measurement(
            spikes, saturations, leads, None if state is None else registers, seconds
        )
