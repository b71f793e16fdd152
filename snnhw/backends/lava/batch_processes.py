"""Lava processes in which many samples share each step.

Spikes travel as the numbers `neuron * width + sample`, and graded ones are followed by their
values. Between trials each process waits for an order from the host: to run a trial, or to take a
new table of weights or parameters in one step.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse

from snnhw.arrays import Array, Ints
from snnhw.backends.lava import packets
from snnhw.backends.lava.api import (
    CPU,
    AbstractProcess,
    InPort,
    LavaPyType,
    LoihiProtocol,
    OutPort,
    PyInPort,
    PyLoihiProcessModel,
    PyOutPort,
    implements,
    requires,
)
from snnhw.backends.lava.packets import receive_array, send_array
from snnhw.graph.compiled import VALUE_SHIFT, Compiled, Population, Projection, SparseWeights
from snnhw.integer.arithmetic import NUMPY, NumpyOps, Value, Widths, narrow_product
from snnhw.integer.step import overshoot
from snnhw.neurons.registry import STEPS, advance

RUN, UPDATE = 0, 1  # an order is [RUN, samples, first trial, read state] or [UPDATE, *table]


def synapse_table(projection: Projection) -> list[Array]:
    weights, exponent = projection.weights, projection.exponent
    delays = (
        np.zeros(weights.shape[1], np.int32) if projection.delays is None else projection.delays
    )
    if isinstance(weights, SparseWeights):
        return [delays, weights.values.astype(np.int32) << exponent, weights.columns, weights.rows]
    return [delays, weights.T.astype(np.int32) << exponent]


def neuron_table(population: Population) -> list[Array]:
    return [population.parameters[name] for name in sorted(population.parameters)]


class BatchSynapses(AbstractProcess):  # type: ignore[misc]
    def __init__(self, projection: Projection, compiled: Compiled, width: int) -> None:
        graded = compiled.is_graded(projection.source)
        super().__init__(
            projection=projection, period=compiled.total_steps, width=width, graded=graded
        )
        self.order_in = InPort(shape=packets.SHAPE)
        self.s_in = InPort(shape=packets.SHAPE)
        self.a_out = OutPort(shape=(projection.weights.shape[0], width))


class BatchNeurons(AbstractProcess):  # type: ignore[misc]
    """A layer. `report_out` gives overshoots each step, and counts and state after a trial."""

    def __init__(self, population: Population, compiled: Compiled, width: int) -> None:
        super().__init__(
            population=population, compiled=compiled, period=compiled.total_steps, width=width
        )
        self.order_in = InPort(shape=packets.SHAPE)
        self.a_in = InPort(shape=(population.size, width))
        self.s_out = OutPort(shape=packets.SHAPE)
        self.report_out = OutPort(shape=packets.SHAPE)


class _BatchModel(PyLoihiProcessModel):  # type: ignore[misc]
    order_in = LavaPyType(PyInPort.VEC_DENSE, np.int32)

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._tick = 0
        self._period: int = proc_params["period"]
        self._width: int = proc_params["width"]

    def run_spk(self) -> None:
        if self._tick == 0:
            order = receive_array(self.order_in.recv)
            if order[0] == UPDATE:
                self._take(order[1:])
                return
            self._samples, self._first_trial, self._read_state = order[1:].tolist()
            self._begin()
        self._step()
        self._tick = (self._tick + 1) % self._period


@implements(proc=BatchSynapses, protocol=LoihiProtocol)
@requires(CPU)
class PyBatchSynapsesModel(_BatchModel):
    s_in = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    a_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def _take(self, table: Ints) -> None:
        weights = self.proc_params["projection"].weights
        targets, sources = weights.shape
        self._delays, rest = table[:sources], table[sources:]
        if isinstance(weights, SparseWeights):
            values, columns, rows = rest.reshape(3, -1)
            self._weights = csr_matrix((values, (columns, rows)), (sources, targets))
        else:
            self._weights = rest.reshape(sources, targets)

    def _begin(self) -> None:
        self._on_their_way: dict[int, list[Ints]] = defaultdict(list)
        self._silence = np.zeros((self._weights.shape[1], self._width), np.int32)
        self._sums = self._silence

    def _step(self) -> None:
        self.a_out.send(self._sums)
        graded = self.proc_params["graded"]
        spikes = receive_array(self.s_in.recv).reshape(1 + graded, -1)
        delays = self._delays[spikes[0] // self._width]
        for delay in np.flatnonzero(np.bincount(delays)):
            self._on_their_way[self._tick + int(delay)].append(spikes[:, delays == delay])
        self._sums = self._silence
        if due := self._on_their_way.pop(self._tick, None):
            arrived = np.hstack(due)
            neurons, samples = np.divmod(arrived[0], self._width)
            values = arrived[1] if graded else np.ones(len(neurons), np.int32)
            shape = self._width, self._weights.shape[0]
            counts = csr_matrix((values, (samples, neurons)), shape)
            sums = counts @ self._weights
            sums = (sums.toarray() if issparse(sums) else sums).T
            self._sums = sums >> VALUE_SHIFT if graded else sums


class _NarrowOps(NumpyOps):
    """Keeps to 32 bits and has no branches, which is several times as fast on large arrays."""

    def where(self, condition: Value, chosen: Value, other: Value, /) -> Value:
        return np.multiply(condition, chosen - other, dtype=np.int32) + other

    def product(self, short: Value, long: Value, /) -> Value:
        return narrow_product(short, long)


@implements(proc=BatchNeurons, protocol=LoihiProtocol)
@requires(CPU)
class PyBatchNeuronsModel(_BatchModel):
    a_in = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    s_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    report_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._population: Population = proc_params["population"]
        self._compiled: Compiled = proc_params["compiled"]

    def _take(self, table: Ints) -> None:
        rows = table.reshape(-1, self._population.size, 1)
        self._parameters = dict(zip(sorted(self._population.parameters), rows, strict=True))

    def _begin(self) -> None:
        initial = STEPS[self._population.model].initial(self._parameters)
        self._registers = {name: np.repeat(r, self._samples, 1) for name, r in initial.items()}
        self._trials = (self._first_trial + np.arange(self._samples)).astype(np.int32)
        self._saturations = np.zeros(self._population.size, np.int32)

    def _step(self) -> None:
        total = self.a_in.recv()[:, : self._samples]
        now = self._tick - self._population.start
        if 0 <= now < self._compiled.steps:
            self._advance(total, now)
        else:
            send_array(self.s_out.send, [])
        if self._tick == self._period - 1:
            names = STEPS[self._population.model].registers if self._read_state else ()
            send_array(
                self.report_out.send, self._saturations, *map(self._registers.__getitem__, names)
            )

    def _advance(self, total: Ints, now: int) -> None:
        moment = Widths.of(self._compiled.target), self._trials, now
        model = self._population.model
        after = advance(_NarrowOps(), model, self._registers, self._parameters, total, *moment)
        self._registers = after.registers
        if after.saturated.any():
            self._saturations += np.count_nonzero(after.saturated, axis=1)
        fired = np.divmod(np.flatnonzero(after.spike), self._samples)
        send_array(self.s_out.send, fired[0] * self._width + fired[1])
        if self._population.name == self._compiled.output:
            crossing = (np.broadcast_to(v, total.shape)[fired] for v in (after.excess, after.slope))
            leads = overshoot(NUMPY, *(values.astype(np.int64) for values in crossing))
            send_array(self.report_out.send, leads)
