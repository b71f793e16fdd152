"""The backend `lava`: the graph that users get, run one sample after another."""

from functools import partial

import numpy as np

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
from snnhw.backends.lava.backend import Collector, LavaBackend
from snnhw.backends.lava.chunks import Chunks
from snnhw.backends.lava.graph import build_graph
from snnhw.backends.lava.neurons import IntegerNeurons, registers_of
from snnhw.backends.lava.session import Session
from snnhw.compiler.schedule import overheard_steps
from snnhw.errors import BackendError
from snnhw.graph.chunks import State, check_causal, check_chunk
from snnhw.graph.compiled import Compiled, Population
from snnhw.graph.ends import readout_of
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.disturbance import KEY_MASK


class Feed(AbstractProcess):  # type: ignore[misc]
    """Passes on the host's spike counts, which a pipe straight into Dense would make booleans."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.s_in = InPort(shape=(channels,))
        self.s_out = OutPort(shape=(channels,))


@implements(proc=Feed, protocol=LoihiProtocol)
@requires(CPU)
class PyFeedModel(PyLoihiProcessModel):  # type: ignore[misc]
    s_in = LavaPyType(PyInPort.VEC_DENSE, np.int32)
    s_out = LavaPyType(PyOutPort.VEC_DENSE, np.int32)

    def run_spk(self) -> None:
        self.s_out.send(self.s_in.recv())


class StockLava(LavaBackend):
    """Lava's stock processes. An update rebuilds them, which beats `Var.set` unless tiny."""

    def load(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._build(readout_of(compiled).streams)

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        if self._session and self._chunks:
            self._build(False)
        return super().run(inputs, first_trial=first_trial, read_state=read_state)

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        if self._session is None:
            raise BackendError("Lava holds no network; call load(compiled) first")
        check_chunk(self._compiled, inputs, steps)
        if not self._chunks:
            self._build(True)
        assert self._chunks
        run = partial(self._chunks.run, inputs, steps, state, trial & KEY_MASK)
        spikes, registers, after = self._session.watch(run)
        return Measurement(spikes, {}, None, registers), after

    def _build(self, endless: bool) -> None:
        """Trials need resets, which a stream must not have."""
        compiled = self._compiled
        if endless:
            check_causal(compiled)
        self.close()
        self._graph = graph = build_graph(compiled, self._chip_seed, endless)
        self._feed = Feed(compiled.inputs)
        self._feed.s_out.connect(graph.in_ports)
        graph.run_config.exception_proc_model_map[self._feed] = PyFeedModel
        first = {name: parts[0].process for name, parts in graph.layers.items()}
        self._integer_layers = {
            name: process for name, process in first.items() if isinstance(process, IntegerNeurons)
        }
        self._overheard = {
            p.name: set(((overheard_steps(compiled, p.name) + p.start) % graph.period).tolist())
            for p in compiled.populations
        }
        pipes = [part.process.s_out for parts in graph.layers.values() for part in parts]
        if compiled.output in self._integer_layers and not endless:
            pipes.append(self._integer_layers[compiled.output].overshoot_out)
        self._session = Session(self._feed, graph.run_config, [self._feed.s_in, *pipes])
        self._chunks = Chunks(graph, self._session, self._feed) if endless else None

    def _run(
        self, session: Session, inputs: Spikes, first_trial: int, read_state: bool
    ) -> Measurement:
        compiled, period = self._compiled, self._graph.period
        for process in self._integer_layers.values():
            process.trial.set(np.array([first_trial]))
            process.saturations.set(np.zeros(1))
        found = {p.name: Collector() for p in compiled.populations}
        state = self._empty_state(len(inputs), read_state)
        # Vars can be read only between runs, so Lava stops where a layer's trial ends.
        ends = {p.start + compiled.steps for p in compiled.populations if read_state}
        stops = sorted(ends | {period})
        for sample in range(len(inputs)):
            raster = self._graph.input_raster(spike_part(inputs, sample, 1))
            for begin, end in zip([0, *stops], stops, strict=False):
                session.start(end - begin)
                for tick in range(begin, end):
                    session.send(self._feed.s_in, raster[:, tick])
                    for population in compiled.populations:
                        self._collect(session, population, sample, tick, found[population.name])
                session.finish()
                for population in compiled.populations:
                    if read_state and population.start + compiled.steps == end:
                        for process, neurons in self._graph.layers[population.name]:
                            state[population.name][:, sample, neurons] = registers_of(process)
        # Lava's own LIF does not count its saturations, so its layers are left out.
        saturations = {
            name: int(process.saturations.get()[0])
            for name, process in self._integer_layers.items()
        }
        return self._measurement(len(inputs), found, saturations, state)

    def _collect(
        self, session: Session, population: Population, sample: int, tick: int, found: Collector
    ) -> None:
        name, now = population.name, tick - population.start
        for process, neurons in self._graph.layers[name]:
            fired = np.flatnonzero(session.receive(process.s_out))
            timed = name == self._compiled.output and name in self._integer_layers
            leads = session.receive(process.overshoot_out)[fired] if timed else 0
            if 0 <= now < self._compiled.steps:
                found.add(sample, now, neurons[fired], leads)
            elif len(fired) and tick in self._overheard[name]:
                raise BackendError(
                    f"neuron {neurons[fired[0]]} of {name} fired outside its trial, near sample "
                    f"{sample}: its current is more than an accumulator can hold down, so stock "
                    "Lava processes cannot keep samples apart; lower its weights, or use the "
                    "backend lava-batched"
                )
