"""The backend `lava-batched`: Lava's runtime, with a whole batch in each step."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.backends.lava.api import Loihi2SimCfg
from snnhw.backends.lava.backend import Collector, LavaBackend
from snnhw.backends.lava.batch_processes import (
    RUN,
    UPDATE,
    BatchNeurons,
    BatchSynapses,
    PyBatchNeuronsModel,
    PyBatchSynapsesModel,
    neuron_table,
    synapse_table,
)
from snnhw.backends.lava.packets import receive_array, send_array
from snnhw.backends.lava.session import Session
from snnhw.emulator.chip import Chip
from snnhw.graph.compiled import CLOCK, Compiled, Projection, SparseWeights
from snnhw.graph.network import INPUT
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.stages import strays
from snnhw.integer.disturbance import KEY_MASK

_MOST_SAMPLES = 1024  # that share a step
_MOST_NEURONS = 2**19  # in all samples of a layer together


def _structure(network: Compiled) -> object:
    """All that the processes are built from, and that no order can change."""
    return (
        (network.steps, network.output, network.target, network.is_graded(INPUT)),
        [(p.name, p.model, p.size, p.start, sorted(p.parameters)) for p in network.populations],
        [(p.source, p.target, p.weights.shape, type(p.weights)) for p in network.projections],
    )


def _connected(network: Compiled) -> Compiled:
    """The network with empty projections between its separate parts, as Lava runs only one."""
    names = [population.name for population in network.populations]
    sizes, first = network.sizes, names[0]
    edges = ((p.source, p.target) for p in network.projections if p.source in names)
    ties = (
        Projection(first, name, SparseWeights.none(sizes[name], sizes[first]))
        for name in strays(names, edges)
    )
    return replace(network, projections=(*network.projections, *ties))


class BatchedLava(LavaBackend):
    def __init__(self, *, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self._chip = Chip(chip_seed)

    def load(self, compiled: Compiled) -> None:
        network = _connected(self._chip.realise(compiled))
        if self._session is None or _structure(network) != self._structure:
            self.close()
            self._session = self._build(network)
        self._compiled = compiled
        self._session.watch(partial(self._send_tables, self._session, network))

    def _build(self, network: Compiled) -> Session:
        self._structure = _structure(network)
        widest = max(population.size for population in network.populations)
        width = min(_MOST_SAMPLES, _MOST_NEURONS // widest, 2**31 // network.inputs)
        self._width = width = max(width, 1)
        self._neurons = {p.name: BatchNeurons(p, network, width) for p in network.populations}
        self._synapses = [BatchSynapses(p, network, width) for p in network.projections]
        self._fed: list[tuple[str, Any]] = []  # the ports to which the host sends spikes
        for projection, synapses in zip(network.projections, self._synapses, strict=True):
            synapses.a_out.connect(self._neurons[projection.target].a_in)
            if projection.source in self._neurons:
                self._neurons[projection.source].s_out.connect(synapses.s_in)
            else:
                self._fed.append((projection.source, synapses.s_in))
        models: dict[Any, Any] = dict.fromkeys(self._neurons.values(), PyBatchNeuronsModel)
        models |= dict.fromkeys(self._synapses, PyBatchSynapsesModel)
        self._order_ports = [process.order_in for process in models]
        pipes = [
            port for layer in self._neurons.values() for port in (layer.s_out, layer.report_out)
        ]
        pipes += self._order_ports + [port for _, port in self._fed]
        run_config = Loihi2SimCfg(exception_proc_model_map=models)
        return Session(self._neurons[network.output], run_config, pipes)

    def _send_tables(self, session: Session, network: Compiled) -> None:
        tables = [*map(neuron_table, network.populations), *map(synapse_table, network.projections)]
        session.start(1)
        for port, table in zip(self._order_ports, tables, strict=True):
            send_array(partial(session.send, port), [UPDATE], *table)
        session.finish()

    def _run(
        self, session: Session, inputs: Spikes, first_trial: int, read_state: bool
    ) -> Measurement:
        layers = self._compiled.populations
        found = {p.name: Collector() for p in layers}
        saturations = dict.fromkeys(found, 0)
        state = self._empty_state(len(inputs), read_state)
        for first in range(0, len(inputs), self._width):
            count = min(self._width, len(inputs) - first)
            session.start(self._compiled.total_steps)
            for port in self._order_ports:
                order = [RUN, count, (first_trial + first) & KEY_MASK, read_state]
                send_array(partial(session.send, port), order)
            for tick, arriving in enumerate(self._by_step(spike_part(inputs, first, count))):
                for source, port in self._fed:
                    send_array(partial(session.send, port), arriving[source])
                self._collect(session, first, tick, found)
            for p in layers:
                report = receive_array(partial(session.receive, self._neurons[p.name].report_out))
                saturations[p.name] += int(report[: p.size].sum(dtype=np.int64))
                if read_state:
                    registers = report[p.size :].reshape(-1, p.size, count)
                    state[p.name][:, first : first + count] = registers.transpose(0, 2, 1)
            session.finish()
        return self._measurement(len(inputs), found, saturations, state)

    def _by_step(self, inputs: Spikes) -> list[dict[str, Array]]:
        """The spikes of the input and of the clock in each step."""
        places = inputs.neurons.astype(np.int64) * self._width + inputs.samples
        spikes = np.stack([places] if inputs.values is None else [places, inputs.values])
        steps, count, ticks = inputs.steps, len(inputs), self._compiled.total_steps
        cuts = np.cumsum(np.bincount(steps, minlength=ticks))[:-1]
        in_order = spikes[:, np.argsort(steps, kind="stable")]
        channels = self._compiled.clock_channels
        return [
            {INPUT: fired, CLOCK: tick * self._width + np.arange(count * (tick < channels))}
            for tick, fired in enumerate(np.split(in_order, cuts, axis=1))
        ]

    def _collect(
        self, session: Session, first: int, tick: int, found: dict[str, Collector]
    ) -> None:
        for population in self._compiled.populations:
            process, now = self._neurons[population.name], tick - population.start
            spikes = receive_array(partial(session.receive, process.s_out))
            leads: Ints | int = 0
            if population.name == self._compiled.output and 0 <= now < self._compiled.steps:
                leads = receive_array(partial(session.receive, process.report_out))
            neurons, samples = np.divmod(spikes, self._width)
            found[population.name].add(first + samples, now, neurons, leads)
