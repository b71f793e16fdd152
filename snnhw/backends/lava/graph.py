"""A compiled network as a graph of Lava processes, to run or to wire into a Lava program."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.backends.lava import lif
from snnhw.backends.lava.api import FIXED_POINT_MODELS, Loihi2SimCfg
from snnhw.backends.lava.neurons import IntegerNeurons, PyIntegerNeuronsModel
from snnhw.backends.lava.schedule import overheard_steps, shortest_period
from snnhw.backends.lava.synapses import as_matrix, stock_synapses
from snnhw.emulator.chip import Chip
from snnhw.errors import InputError, SnnhwWarning
from snnhw.graph.compiled import CLOCK, Compiled, Population, require_compiled
from snnhw.graph.inputs import check_inputs
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Spikes
from snnhw.graph.target import Imperfections
from snnhw.neurons.registry import STEPS


class Part(NamedTuple):
    """A process, and the neurons of its layer that it holds."""

    process: Any
    neurons: Ints


@dataclass(frozen=True, eq=False)
class LavaGraph:
    """Sample `n` has the steps from `n * period` on: `steps` of input, then none until the next."""

    compiled: Compiled
    period: int
    in_ports: list[Any]  # connect the source of input spikes to all of them, in one call
    layers: Mapping[str, tuple[Part, ...]]  # one part each, unless LIF neurons differ
    processes: tuple[Any, ...]
    run_config: Any  # fixed-point models on the CPU, for the processes that you add too

    @property
    def out_port(self) -> Any:
        """The spikes of the output layer."""
        first, *others = self.layers[self.compiled.output]
        if others:
            raise InputError(
                f"the output layer is split over {len(others) + 1} processes; take the ports from "
                f"graph.layers[{self.compiled.output!r}]"
            )
        return first.process.s_out

    @property
    def stock_only(self) -> bool:
        """Whether every process is one of Lava's own."""
        return not any(isinstance(process, IntegerNeurons) for process in self.processes)

    def input_raster(self, inputs: Spikes) -> Ints:
        """Channels × steps, as Lava's source `RingBuffer` takes them."""
        check_inputs(self.compiled, inputs)
        raster = np.zeros((self.compiled.inputs, len(inputs) * self.period), np.int32)
        np.add.at(raster, (inputs.neurons, inputs.samples * self.period + inputs.steps), 1)
        return raster

    def spikes(self, raster: Array, layer: str | None = None) -> Spikes:
        """The spikes of a layer's trials, from neurons × steps as a sink `RingBuffer` has them."""
        start = self.compiled.population(layer or self.compiled.output).start
        periods = raster.T.reshape(-1, self.period, len(raster))
        return Spikes.from_raster(periods[:, start : start + self.compiled.steps])


def _is_stock(population: Population, compiled: Compiled) -> bool:
    if not STEPS[population.model].stock or compiled.target.imperfections != Imperfections():
        return False
    if population.parameters["u0"].any() or population.parameters["v0"].any():
        warnings.warn(
            f"{population.name} does not start from zero, as Lava's LIFReset does, so it runs as "
            "snnhw's own Process",
            SnnhwWarning,
            stacklevel=2,
        )
        return False
    return True


def lava_graph(compiled: Compiled, *, chip_seed: int = 0) -> LavaGraph:
    """Build the processes. Nothing runs until one of them is told to, with `run_config`."""
    require_compiled(compiled)
    network = Chip(chip_seed).realise(compiled)
    stock = {p.name for p in network.populations if _is_stock(p, network)}
    held = {name for name in stock if len(overheard_steps(network, name))}
    period = shortest_period(network)
    if held:
        period = max(2, -(-period // network.steps)) * network.steps

    layers, processes = {}, []
    for population in network.populations:
        name = population.name
        if name in stock:
            interval = network.steps if name in held else period
            parts = [Part(lif.stock_lif(population, n, interval), n) for n in lif.split(population)]
        else:
            parts = [Part(IntegerNeurons(population, network, period), np.arange(population.size))]
        layers[name] = tuple(parts)
        for process, _ in parts:
            processes.append(process)
            if name in held:
                processes += lif.hold(process, population.start, network.steps, period)

    sources = {**layers, INPUT: (Part(None, np.arange(network.inputs)),)}
    if network.clock_channels:
        ticks = np.arange(network.clock_channels)
        processes.append(lif.clock(ticks, period))
        sources[CLOCK] = (Part(processes[-1], ticks),)
    synapses, in_ports = _connect(network, sources)
    processes += synapses

    # Keyed by instance, or Lava would search for models by running every file beside a Process's.
    models = {
        p: {**FIXED_POINT_MODELS, IntegerNeurons: PyIntegerNeuronsModel}[type(p)] for p in processes
    }
    run_config = Loihi2SimCfg(select_tag="fixed_pt", exception_proc_model_map=models)
    return LavaGraph(compiled, period, in_ports, layers, tuple(processes), run_config)


def _connect(
    network: Compiled, sources: Mapping[str, tuple[Part, ...]]
) -> tuple[list[Any], list[Any]]:
    """The synapse processes, and the ports among them that wait for the input."""
    processes, in_ports = [], []
    for projection in network.projections:
        matrix = as_matrix(projection.weights)
        graded = projection.source == INPUT and network.target.graded_spikes
        for source, columns in sources[projection.source]:
            delays = None if projection.delays is None else projection.delays[columns]
            for target, rows in sources[projection.target]:
                block = matrix[rows][:, columns]
                for synapses in stock_synapses(block, projection.exponent, delays, graded):
                    processes.append(synapses)
                    synapses.a_out.connect(target.a_in)
                    if source is None:
                        in_ports.append(synapses.s_in)
                    else:
                        source.s_out.connect(synapses.s_in)
    return processes, in_ports
