"""Chunks of a stream in Lava, whose state is the values of the processes' Vars.

A layer runs some steps behind the input. So that a chunk can answer for all its steps, Lava runs on
for those without input, and is then set back.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.lava.graph import LavaGraph
from snnhw.backends.lava.neurons import IntegerNeurons, registers_of
from snnhw.backends.lava.session import Session
from snnhw.graph.chunks import LAST_COUNTED_STEP, State, check_state
from snnhw.graph.compiled import Population
from snnhw.graph.spikes import Spikes
from snnhw.neurons.registry import STEPS

_HELD = ("u", "v", "a_buff", "registers", "tick")  # the Vars that change as a process runs


class Chunks:
    def __init__(self, graph: LavaGraph, session: Session, feed: Any) -> None:
        self._graph, self._session, self._feed = graph, session, feed
        self._lag = max(population.start for population in graph.compiled.populations)
        self._vars = {
            f"{n}.{name}": getattr(process, name)
            for n, process in enumerate(graph.processes)
            for name in _HELD
            if hasattr(process, name)
        }
        self._rest = session.watch(self._read) | {"step": np.zeros(1, np.int64)}
        # Stock neurons reset once as they start, which must not happen in a stream's middle.
        for _ in range(self._lag + 1):
            session.watch(lambda: self._tick(np.zeros(graph.compiled.inputs, np.int32), _drain))

    def run(
        self, inputs: Spikes, steps: int, state: State | None, trial: int
    ) -> tuple[dict[str, Spikes], dict[str, dict[str, Ints]], State]:
        """Each layer's spikes, the output's registers in each step, and the state."""
        compiled, layers = self._graph.compiled, self._graph.layers
        check_state(state := self._rest if state is None else state, self._rest)
        for name, variable in self._vars.items():
            variable.set(np.asarray(state[name]))
        for process in self._graph.processes:
            if isinstance(process, IntegerNeurons):
                process.trial.set(np.array([trial]))
        before, output = int(state["step"][0]), compiled.population(compiled.output)
        fired = {x.name: np.zeros((1, steps, x.size), bool) for x in compiled.populations}
        names = STEPS[output.model].registers
        registers = np.zeros((len(names), steps, output.size), np.int32)
        raster = inputs.raster(steps + self._lag, compiled.inputs)[0].astype(np.int32)
        for tick, arriving in enumerate(raster):
            if tick == steps:
                after = self._read()
            for population in compiled.populations:
                if before + tick == population.start:
                    self._reset(population)

            def collect(population: Population, neurons: Ints, spikes: Any, at: int = tick) -> None:
                if 0 <= at - population.start < steps:
                    fired[population.name][0, at - population.start, neurons] = spikes

            self._tick(arriving, collect)
            for process, neurons in layers[output.name] * (0 <= tick - output.start < steps):
                registers[:, tick - output.start, neurons] = registers_of(process)
        after = after if self._lag else self._read()
        after["step"] = np.array([min(before + steps, LAST_COUNTED_STEP)])
        spikes = {name: Spikes.from_raster(x) for name, x in fired.items()}
        return spikes, {output.name: dict(zip(names, registers, strict=True))}, after

    def _read(self) -> dict[str, Ints]:
        return {name: np.asarray(variable.get(), np.int64) for name, variable in self._vars.items()}

    def _reset(self, population: Population) -> None:
        for process, neurons in self._graph.layers[population.name]:
            for name in () if isinstance(process, IntegerNeurons) else ("u", "v"):
                getattr(process, name).set(np.zeros(len(neurons), np.int64))

    def _tick(self, arriving: Ints, collect: Callable[[Population, Ints, Any], None]) -> None:
        session, compiled = self._session, self._graph.compiled
        session.start(1)
        session.send(self._feed.s_in, arriving)
        for population in compiled.populations:
            for process, neurons in self._graph.layers[population.name]:
                collect(population, neurons, session.receive(process.s_out))
        session.finish()


def _drain(*_: object) -> None:
    pass
