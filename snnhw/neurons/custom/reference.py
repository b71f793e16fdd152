"""Holding the integer step against the float equations, one step at a time.

A bound that is carried along a trial explodes for a resonator. So the integer step is replayed,
and in every step the equations start again from its registers. What they give comes straight from
the trained neuron's texts and parameters; only the allowance knows how they were lowered.
"""

from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.integer.arithmetic import NUMPY
from snnhw.neurons.custom.equations import DT, INPUT
from snnhw.neurons.custom.fixed_point import Scaling
from snnhw.neurons.custom.profile import float_signals
from snnhw.neurons.custom.step import step_named
from snnhw.neurons.reference import Reference, Start
from snnhw.trace.reals import NUMPY_REALS


class CustomReference(Reference):
    lead = 0.5

    def __init__(self, start: Start) -> None:
        neuron, compiled = start.neuron, start.compiled
        assert compiled.fixed_point
        self._start, self._step = start, step_named(compiled.model)
        self._given = {**neuron.parameters, DT: start.dt}
        self._scaling = Scaling(self._step.program, self._given, compiled.fixed_point.units)
        self._units = dict(zip(neuron.state, compiled.fixed_point.units, strict=False))
        self._parameters = {k: x.astype(np.int64) for k, x in compiled.parameters.items()}
        self._registers = self._step.initial(self._parameters)
        self._trained = {**neuron.state, neuron.voltage: start.voltage}
        self._apart = np.zeros(start.voltage.shape, bool)
        for name, value in self._state().items():
            self._apart |= np.abs(value - self._trained[name]) > self._units[name]

    def _state(self) -> dict[str, Floats]:
        return {name: self._registers[name] * unit for name, unit in self._units.items()}

    def _float_step(self, state: dict[str, Any], total: Floats) -> tuple[Any, Any, Any]:
        """The state without a spike and with one, and whether it fires."""
        equations = self._start.neuron.equations

        def by_name(nodes: dict[str, Any], named: dict[str, Any]) -> dict[str, Any]:
            found = equations.evaluate(NUMPY_REALS, nodes.values(), self._given | named)
            return dict(zip(nodes, found, strict=True))

        stepped = by_name(equations.stepped, state | {INPUT: total})
        fires = by_name({"": equations.spike}, stepped)[""]
        return stepped, stepped | by_name(equations.reset, stepped), fires

    @np.errstate(all="ignore")
    def step(self, trained: Floats, held: Floats, fired: Array) -> tuple[Array, Array]:
        quiet, reset, exact = self._float_step(self._trained, trained)
        self._trained = {name: np.where(exact, reset[name], quiet[name]) for name in quiet}

        program, state, start = self._step.program, self._state(), self._start
        total = np.rint(held / start.compiled.weight_unit).astype(np.int64)
        after = self._step.update(
            NUMPY, self._registers, self._parameters, total, start.widths, None
        )
        self._registers = after.registers
        quiet, reset, fires = self._float_step(state, held)
        allowed = self._scaling.errors(float_signals(program, self._given | state, held))
        apart = self._apart | (after.spike != fired) | ((fires != fired) & ~allowed[program.spike])
        for name, value in self._state().items():
            index = program.stepped[name]
            allowance = np.where(fired, allowed[program.reset.get(name, index)], allowed[index])
            wanted = np.where(fired, reset[name], quiet[name])
            apart |= ~(np.abs(value - wanted) <= allowance + self._units[name] / 100)
        return np.broadcast_to(exact, fired.shape), apart

    def ends_apart(self, voltage: Floats) -> Array:
        name = self._start.neuron.voltage
        return np.asarray(np.abs(voltage - self._state()[name]) > self._units[name] / 2)


REFERENCE = CustomReference
