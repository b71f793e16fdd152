"""A compiled network as a graph of Lava processes, to run or to wire into a Lava program."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.backends.identity import chosen_chip
from snnhw.backends.lava.api import FIXED_POINT_MODELS, LIFReset, Loihi2SimCfg
from snnhw.backends.lava.neurons import IntegerNeurons, PyIntegerNeuronsModel
from snnhw.backends.lava.synapses import stock_synapses
from snnhw.compiler.schedule import is_stock
from snnhw.compiler.wiring import MAX_PARTS, Wiring, kinds_of
from snnhw.emulator.chip import Chip
from snnhw.errors import InputError
from snnhw.graph.compiled import CLOCK, Compiled, Population, require_compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.inputs import check_inputs
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Spikes
from snnhw.messages import warn
from snnhw.neurons.registry import STEPS
from snnhw.reprs import listed

_GRADED_BITS = 16


class Part(NamedTuple):
    """A process, and the neurons of its layer that it holds."""

    process: Any
    neurons: Ints


@dataclass(frozen=True, eq=False)
class LavaGraph:
    """A network in Lava. Sample `n` starts at step `n * period`: `steps` of input, then none.

    The graph of a stream has no resets, so its samples follow each other as one signal.
    """

    compiled: Compiled
    period: int
    in_ports: list[Any]  # connect the source of input spikes to all of them, in one call
    layers: Mapping[str, tuple[Part, ...]]  # one part each, unless LIF neurons differ
    processes: tuple[Any, ...]
    run_config: Any  # fixed-point models on the CPU, for the processes that you add too
    unconfirmed: tuple[str, ...]  # what it needs that Lava's CPU models have, and a chip may not

    @property
    def message_bits(self) -> int:
        """The `num_message_bits` that a spike adapter in front of `in_ports` must have."""
        return _message_bits(self.compiled)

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
        places = inputs.neurons, inputs.samples * self.period + inputs.steps
        np.add.at(raster, places, inputs.amounts)
        return raster

    def spikes(self, raster: Array, layer: str | None = None) -> Spikes:
        """The spikes of a layer's trials, from neurons × steps as a sink `RingBuffer` has them."""
        start = self.compiled.population(layer or self.compiled.output).start
        periods = raster.T.reshape(-1, self.period, len(raster))
        return Spikes.from_raster(periods[:, start : start + self.compiled.steps])

    def __repr__(self) -> str:
        kinds = Counter(type(process).__name__ for process in self.processes)
        processes = listed((f"{count} {kind}" for kind, count in kinds.items()), most=8)
        return f"LavaGraph({processes}; {self.period} steps a sample)"


def _warn(population: Population, network: Compiled) -> None:
    if not (STEPS[population.model].stock and network.target.perfect):
        return
    if not is_stock(population, network):
        text = (
            "does not start from zero, as Lava's LIFReset does, so it runs as snnhw's own Process"
        )
    elif (kinds := len(kinds_of(population))) > MAX_PARTS:
        text = (
            f"has {kinds} kinds of neuron, too many for a LIF process each; one process gets du, "
            "dv and vth per neuron, which Lava's CPU model runs exactly but Lava does not promise "
            "for a chip"
        )
    else:
        return
    warn(f"{population.name} {text}", stacklevel=3)


def lava_graph(compiled: Compiled, *, chip_seed: int | None = None) -> LavaGraph:
    """Build the Lava processes of a compiled network, for a Lava program of your own.

    Call it before you import Lava, which it makes work on Python 3.11 and newer. Lava forks, so
    keep JAX out of that program. Nothing runs until one of the processes is told to.

    Args:
        compiled: The network.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.

    Returns:
        The graph. Connect a source to its `in_ports` and a sink to its `out_port`, and run with
            its `run_config`. `input_raster` and `spikes` convert to and from their buffers.

    Examples:
        >>> from pathlib import Path
        >>> import snnhw
        >>> text = "{neuron: {model: lif}, duration: 4, layers: [{weights: [[6, 0], [0, 6]]}]}"
        >>> _ = Path("net.yaml").write_text(text)
        >>> graph = snnhw.lava_graph(snnhw.compile("net.yaml"))
        >>> [type(process).__name__ for process in graph.processes], graph.stock_only
        (['LIFReset', 'Dense'], True)
    """
    require_compiled(compiled)
    return build_graph(compiled, chosen_chip(compiled, chip_seed), readout_of(compiled).streams)


def build_graph(compiled: Compiled, chip_seed: int, endless: bool) -> LavaGraph:
    network = Chip(chip_seed).realise(compiled)
    wiring = Wiring.of(network, endless)
    if endless and any(group.name == CLOCK for group in wiring.groups):
        raise InputError("Lava runs chunks only where neurons start from zero; set v_init to 0")
    for population in network.populations:
        _warn(population, network)
    neurons = {
        group: LIFReset(shape=(group.size,), name=group.name, **group.stock)
        if group.stock
        else IntegerNeurons(
            network.population(group.name), network, None if endless else wiring.period
        )
        for group in wiring.groups
    }
    processes, in_ports = list(neurons.values()), []
    for synapses in wiring.synapses:
        fed = synapses.source.name == INPUT
        processes.append(stock_synapses(synapses, _message_bits(compiled) if fed else 0))
        processes[-1].a_out.connect(neurons[synapses.target].a_in)
        if fed:
            in_ports.append(processes[-1].s_in)
        else:
            neurons[synapses.source].s_out.connect(processes[-1].s_in)
    layers = {
        population.name: tuple(
            Part(x, group.neurons) for group, x in neurons.items() if group.name == population.name
        )
        for population in network.populations
    }

    # Keyed by instance, or Lava would search for models by running every file beside a Process's.
    models = {
        p: {**FIXED_POINT_MODELS, IntegerNeurons: PyIntegerNeuronsModel}[type(p)] for p in processes
    }
    run_config = Loihi2SimCfg(select_tag="fixed_pt", exception_proc_model_map=models)
    parts = in_ports, layers, tuple(processes), run_config
    return LavaGraph(compiled, wiring.period, *parts, tuple(wiring.unconfirmed()))


def _message_bits(compiled: Compiled) -> int:
    return _GRADED_BITS if compiled.target.graded_spikes else 0
