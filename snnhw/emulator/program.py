"""Runs batches through the kernel, on all threads."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.emulator.kernel import Record, Scratch, run_samples
from snnhw.emulator.layout import FIRST_BLOCK, REORDERED, lay_out, variant_of
from snnhw.emulator.steps import compile_step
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
        offsets = np.require(inputs.offsets, np.int64, ["C", "W"])
        given = inputs.steps, inputs.neurons, () if inputs.values is None else inputs.values
        steps, channels, values = (np.require(array, np.int32, ["C", "W"]) for array in given)
        layout, widths = self._layout, Widths.of(self._compiled.target)
        shape = layout.parameters.shape[1], layout.initial.shape[1]
        # Looked up in each run, because a pickled copy cannot use this process's addresses.
        addresses = np.array([compile_step(*x, widths, shape) for x in self._variants], np.int64)
        widest = max(population.size for population in self._compiled.populations)
        lanes = len(layout.initial) * LANES
        read_state, kept = read_state or every_step, layout.steps if every_step else 1
        state = np.empty((len(inputs) if read_state else 0, kept, shape[1], lanes), np.int32)

        def run_chunk(bounds: tuple[int, int]) -> list[Record]:
            first, last = bounds
            capacity, records = 2 * widest * (last - first + 1), []
            while True:
                record = self._record(last - first, capacity, state[first:last])
                batch = offsets[first : last + 1], steps, channels, values
                mode = int(first_trial + first) & KEY_MASK, bool(until_output)
                done = run_samples(layout, addresses, *batch, *mode, Scratch.of(layout), record)
                rows = [flat.reshape(-1, capacity) for flat in (record.steps, record.neurons)]
                records.append(
                    record._replace(ends=record.ends[:, :done], steps=rows[0], neurons=rows[1])
                )
                first, capacity = first + done, 4 * capacity
                if first == last:
                    return records

        least = min(60, 1 + _WORTH_A_THREAD // (lanes * layout.steps))
        parts = thread_map(run_chunk, chunks(len(inputs), least, most=2 * thread_count()))
        read = state if every_step else state[:, 0]
        return self._gather([r for part in parts for r in part], read if read_state else None)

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
