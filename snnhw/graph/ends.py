"""What a trained or a compiled network takes, and how its outputs are read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import INPUT, Network
from snnhw.graph.readouts.base import Quantity, Readout
from snnhw.graph.readouts.count import Count
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.graph.readouts.voltage import Voltage
from snnhw.signals.causal import AnyCausal, Raster
from snnhw.signals.encoders import Encoder


def input_encoder(network: Network | Compiled) -> Encoder:
    """A network's encoder. Without one, it takes events in its own time, and rasters."""
    end = network.duration if isinstance(network, Network) else network.steps * network.dt
    if not network.encoder and network.readout and network.readout.streams:
        return Encoder(
            kind="raster", features=network.inputs, span=1.0, end=end, causal=front_end_of(network)
        )
    return network.encoder or Encoder(
        kind="events",
        features=network.inputs,
        span=1.0,
        end=end,
        step=network.dt,
        nominal_step=bool(network.origin and network.origin.nominal_step),
        rounds_down=rounds_down(network),
    )


def rounds_down(network: Network | Compiled) -> bool:
    """Whether an event goes to the step that it falls in, as in the frames that tools train on."""
    return bool(network.origin and network.origin.rounds_down)


def readout_of(network: Network | Compiled) -> Readout:
    """A network's read-out. By default it goes by the first spike, if its outputs can fire."""
    if network.readout:
        return network.readout
    fires = isinstance(network, Compiled) or (network.layers[-1].neuron or network.neuron).can_fire
    return FirstSpike() if fires else Voltage()


def imported_readout(outputs_fire: bool) -> Readout:
    """An import's read-out: spike counts, or the voltage of outputs that never fire."""
    return Count() if outputs_fire else Voltage()


def class_names(network: Network | Compiled) -> tuple[str, ...]:
    """The read-out's names or, without those, the outputs' numbers."""
    if isinstance(network, Network):
        outputs = network.populations[-1].size
    else:
        outputs = network.population(network.output).size
    return readout_of(network).classes or tuple(map(str, range(outputs)))


def quantity_names(network: Network | Compiled) -> tuple[str, ...]:
    """The names of what a network predicts by regression; none for any other network."""
    return tuple(quantity.name for quantity in readout_of(network).quantities)


def with_readout(net: Network, kind: str | None) -> Network:
    """`net` read by the rule `kind`, if one is given. `values` takes voltages as quantities."""
    if kind is None:
        return net
    readout: Any = readout_of(net).model_dump() | {"kind": kind}
    if kind == "values":
        named = tuple(Quantity(name=name) for name in class_names(net))
        readout = Voltage(quantities=readout_of(net).quantities or named)
    net = replace(net, readout=readout)
    check_readout(net)
    return net


def readout_doubts(net: Network) -> Iterator[str]:
    """Sentences on what may make a network's classes meaningless, though it can run."""
    populations, reached = net.populations, {INPUT}
    for _ in populations:
        for population in populations:
            if any(p.source in reached for p in population.incoming):
                reached.add(population.name)
    if (output := populations[-1]).name not in reached:
        yield f"{output.name}: is the output, and no input reaches it; give it weights"
    if readout_of(net).reads_voltage and output.neuron.can_fire:
        yield (
            f"readout: takes the voltage of {output.name}, whose neurons can fire; after a reset "
            "that hangs on the step, so a chip's classes may differ from the host's. Give that "
            "layer lif neurons with `fires: false`"
        )


def front_end_of(network: Network | Compiled) -> AnyCausal:
    """Of a network for streams. Without an encoder it takes spikes, as an entry for each step."""
    if not (readout := readout_of(network)).streams:
        raise InputError(
            f"the network is read by {readout.kind}, once for each sample, so it takes no stream; "
            "train one on recordings with labels over time, or use snnhw.predict"
        )
    if network.encoder and network.encoder.causal:
        return network.encoder.causal
    return Raster(rate=1 / _step(network), width=network.inputs)


def _step(network: Network | Compiled) -> float:
    if isinstance(network, Compiled):
        return network.dt
    return network.dt or network.duration / (network.steps or 1)


def _check_stream(net: Network) -> None:
    kind, output = readout_of(net).kind, net.populations[-1]
    if output.neuron.can_fire or not (net.steps or net.dt):
        raise InputError(
            f"readout: {kind} needs a network with `steps`, whose outputs are lif neurons with "
            "`fires: false`; give it those"
        )
    if not math.isclose(step := _step(net), wanted := front_end_of(net).step, rel_tol=1e-6):
        raise InputError(
            f"steps: last {step:g} s, and those of the encoder {wanted:g} s; keep the steps and "
            "the duration that the network was trained with"
        )


def check_readout(net: Network) -> None:
    """Refuse a read-out that waits for spikes from outputs that never fire."""
    readout, output = readout_of(net), net.populations[-1]
    if readout.streams:
        _check_stream(net)
    if not (readout.reads_voltage or output.neuron.can_fire):
        raise InputError(
            f"readout: {readout.kind} needs output spikes, and {output.name} never fires; "
            "use voltage"
        )
