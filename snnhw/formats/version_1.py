"""What version 1 of each network format can say. A network that it holds is written in it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from snnhw.graph.compiled import CLOCK, Compiled, Population
from snnhw.graph.ends import imported_readout
from snnhw.graph.network import Network, beyond_chain
from snnhw.graph.readouts.base import Readout
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.neurons.lif.step import UNITY
from snnhw.neurons.registry import STEPS
from snnhw.signals.encoders import Encoder

_PARAMETERS: Mapping[str, set[str]] = {
    "theta": {"tau", "drive"},
    "qif": {"tau", "alpha"},
    "lif": {"tau"},
}


def holds_network(net: Network) -> bool:
    keys = net.neuron.as_dict().keys() - {"model"}
    plain = not any(beyond_chain(net)) and not any(x.name or x.neuron for x in net.layers)
    plain &= net.steps is None and net.origin is None
    ends = holds_encoder(net.encoder) and holds_readout(net.readout)
    return plain and keys == _PARAMETERS.get(net.neuron.model) and ends


def holds_encoder(encoder: Encoder | None) -> bool:
    return encoder is None or encoder.version == 1


def holds_readout(readout: Readout | None) -> bool:
    return readout is None or (isinstance(readout, FirstSpike) and bool(readout.classes))


def holds_compiled(compiled: Compiled) -> bool:
    return (
        holds_encoder(compiled.encoder)
        and holds_readout(compiled.readout)
        and _PARAMETERS.keys() >= set(compiled.target.neuron_models)
        and all(population.voltage_map is None for population in compiled.populations)
        and all({*x.parameters} == {*STEPS[x.model].parameters} for x in compiled.populations)
        and all(population.model in _PARAMETERS for population in compiled.populations)
        and (compiled.input_scale, compiled.origin) == (None, None)
        and not compiled.target.newer_keys
        and all(part.population != CLOCK for part in compiled.placement)
        and not _is_import(compiled)
    )


def upgrade_compiled(compiled: Compiled) -> Compiled:
    """Give an import of version 1 its read-out, and a voltage scale where neurons never fire."""
    if not _is_import(compiled):
        return compiled
    populations = list(compiled.populations)
    for index, population in enumerate(populations):
        if not _fires(population):
            gain = population.weight_unit * population.parameters["vth"]
            populations[index] = replace(population, voltage_map=np.outer([1, 0], gain))
    readout = imported_readout(_fires(compiled.population(compiled.output)))
    return replace(compiled, populations=tuple(populations), readout=readout)


def _fires(population: Population) -> bool:
    return STEPS[population.model].can_fire(population.parameters)


def _is_import(compiled: Compiled) -> bool:
    """Whether a file of version 1 is an import: snnhw's own LIF shows by its names and decays."""
    stock = (STEPS[population.model].stock for population in compiled.populations)
    if compiled.readout or not all(stock):
        return False
    for index, population in enumerate(compiled.populations):
        # The current decays twice as fast as the voltage: exactly, or by Euler's rule in an export.
        current, voltage = population.parameters["du"] + 1, population.parameters["dv"]
        least, most = 2 * voltage - voltage**2 / UNITY - 1.5, 2 * voltage + 1.5
        twice = np.all((least <= current) & (current <= most))
        if population.name != f"layer{index}" or not twice or not _fires(population):
            return True
    return False
