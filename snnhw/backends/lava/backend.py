"""What the two Lava backends share. They run only in a worker, since Lava forks."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.lava.session import Session
from snnhw.errors import BackendError
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import check_inputs, gives_state
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.disturbance import KEY_MASK
from snnhw.neurons.registry import STEPS


class LavaBackend(Backend):
    takes_values = True
    _compiled: Compiled
    _session: Session | None = None

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        session = self._session
        if session is None:
            raise BackendError("Lava holds no network; call load(compiled) first")
        check_inputs(self._compiled, inputs)
        read_state = gives_state(self._compiled, read_state)
        return session.watch(lambda: self._run(session, inputs, first_trial & KEY_MASK, read_state))

    @abstractmethod
    def _run(
        self, session: Session, inputs: Spikes, first_trial: int, read_state: bool
    ) -> Measurement:
        """Run checked inputs. It may block, since it is watched."""

    def _empty_state(self, samples: int, read_state: bool) -> dict[str, Ints]:
        """Room for each layer's registers × samples × neurons, if the state is to be read."""
        return {
            p.name: np.zeros((len(STEPS[p.model].registers), samples, p.size), np.int32)
            for p in self._compiled.populations
            if read_state
        }

    def _measurement(
        self,
        samples: int,
        found: Mapping[str, "Collector"],
        saturations: Mapping[str, int],
        state: Mapping[str, Ints],
    ) -> Measurement:
        """Gather a run's results. `state` is an `_empty_state` that the run has filled."""
        layers = self._compiled.populations
        results = {p.name: found[p.name].result(samples, p.size) for p in layers}
        registers = {
            p.name: dict(zip(STEPS[p.model].registers, state[p.name], strict=True))
            for p in layers
            if state
        }
        spikes = {name: result[0] for name, result in results.items()}
        return Measurement(
            spikes, saturations, results[self._compiled.output][1], registers or None
        )

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()


class Collector:
    """Gathers a layer's spikes, which come from Lava in no useful order."""

    def __init__(self) -> None:
        self._columns = [np.zeros((4, 0), np.int32)]

    def add(self, samples: Ints | int, step: int, neurons: Ints, leads: Ints | int = 0) -> None:
        if len(neurons):
            values = np.broadcast_arrays(samples, step, neurons, leads)
            self._columns.append(np.array(values, np.int32))

    def result(self, count: int, size: int) -> tuple[Spikes, Ints]:
        """The spikes of `count` samples of `size` neurons, and their overshoots."""
        table = np.hstack(self._columns)
        samples, steps, neurons, _ = table.astype(np.int64)
        order = np.argsort((samples * (steps.max(initial=0) + 1) + steps) * size + neurons)
        offsets = np.searchsorted(samples[order], np.arange(count + 1)).astype(np.int64)
        return Spikes(offsets, table[1, order], table[2, order]), table[3, order].astype(np.int64)
