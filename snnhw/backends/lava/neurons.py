"""Our neuron Process. Its arithmetic is the model's integer step, run on NumPy arrays."""

import math
from typing import Any

import numpy as np

from snnhw.arrays import Ints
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
    Var,
    implements,
    requires,
    tag,
)
from snnhw.graph.compiled import Compiled, Population
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.integer.step import overshoot
from snnhw.neurons.registry import STEPS, advance


class IntegerNeurons(AbstractProcess):  # type: ignore[misc]
    """A layer of any model, where Lava's own LIF cannot stand for it.

    In each `period` it starts afresh at its latency, runs for the network's steps, and is silent
    for the rest; with no period it never stops. Beside each spike on `s_out`, `overshoot_out`
    says how early in the step it came.
    """

    def __init__(self, population: Population, compiled: Compiled, period: int | None) -> None:
        super().__init__(
            name=population.name,
            population=population,
            widths=Widths.of(compiled.target),
            steps=compiled.steps if period else math.inf,
            period=period,
        )
        shape = (population.size,)
        self.a_in = InPort(shape=shape)
        self.s_out = OutPort(shape=shape)
        self.overshoot_out = OutPort(shape=shape)
        self.registers = Var(shape=(len(STEPS[population.model].registers), population.size))
        self.saturations = Var(shape=(1,))
        self.trial = Var(shape=(1,))  # counts samples; an imperfect chip's noise depends on it
        self.tick = Var(shape=(1,))  # counts steps


@implements(proc=IntegerNeurons, protocol=LoihiProtocol)
@requires(CPU)
@tag("bit_accurate_loihi", "fixed_pt")
class PyIntegerNeuronsModel(PyLoihiProcessModel):  # type: ignore[misc]
    a_in = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    s_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    overshoot_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
    registers = LavaPyType(np.ndarray, np.int64, precision=24)
    saturations = LavaPyType(np.ndarray, np.int64)
    trial = LavaPyType(np.ndarray, np.int64)
    tick = LavaPyType(np.ndarray, np.int64)

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._population: Population = proc_params["population"]
        self._step = STEPS[self._population.model]
        self._parameters = {k: v.astype(np.int64) for k, v in self._population.parameters.items()}

    def run_spk(self) -> None:
        total = self.a_in.recv().astype(np.int64)
        now, period = int(self.tick[0]) - self._population.start, self.proc_params["period"]
        self.tick[0] = (self.tick[0] + 1) % period if period else self.tick[0] + 1
        spikes = leads = np.zeros_like(total)
        if 0 <= now < self.proc_params["steps"]:
            spikes, leads = self._advance(total, now)
        self.s_out.send(spikes)
        self.overshoot_out.send(leads)

    def _advance(self, total: Ints, now: int) -> tuple[Ints, Ints]:
        names, parameters = self._step.registers, self._parameters
        if now == 0:
            self.registers[:] = [self._step.initial(parameters)[name] for name in names]
        before = dict(zip(names, self.registers, strict=True))
        moment = self.proc_params["widths"], int(self.trial[0]), now
        after = advance(NUMPY, self._population.model, before, parameters, total, *moment)
        leads = after.spike * overshoot(NUMPY, after.excess, after.slope)
        self.registers[:] = np.stack([after.registers[name] for name in names])
        self.saturations += np.count_nonzero(after.saturated)
        self.trial += now == self.proc_params["steps"] - 1
        return after.spike, leads


def registers_of(process: Any) -> Ints:
    """Registers × neurons, of ours or of Lava's LIF."""
    values = (
        process.registers.get()
        if isinstance(process, IntegerNeurons)
        else [process.u.get(), process.v.get()]
    )
    return np.array(values, np.int32)
