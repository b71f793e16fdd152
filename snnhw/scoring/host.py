"""The host's predictions. The engines, and JAX with them, are loaded only when they are asked."""

from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.graph.ends import check_readout, front_end_of, input_encoder, readout_of
from snnhw.graph.network import Network
from snnhw.graph.network_checks import check_network
from snnhw.scoring.answers import Answers
from snnhw.scoring.stream import Stream
from snnhw.signals.encoders import encode
from snnhw.signals.samples import Split


def listen_on_host(net: Network, split: Split) -> Answers:
    from snnhw.engines.stepped.in_numpy import stream_voltages

    front_end, recordings = front_end_of(net), split.recordings or ()
    voltages = stream_voltages(net, [recording.raster(front_end) for recording in recordings])
    return Answers(readout_of(net), front_end, recordings, voltages)


def stream_on_host(net: Network) -> Stream:
    from snnhw.engines.stepped.in_numpy import Streams

    streams = Streams(net)
    return Stream(net, lambda raster: streams.voltage(raster[None])[0])


def predict_on_host(net: Network, split: Split) -> Any:
    """Classes, quantities or spike times; or, for streams, `Answers`."""
    check_readout(net)
    if readout_of(net).streams:
        check_network(net, "model")
        return listen_on_host(net, split)
    if net.dt is not None:
        from snnhw.engines.stepped.in_numpy import predict_in_steps

        check_network(net, "model")
        return predict_in_steps(net, split)
    from snnhw.engines.pytree import on_device
    from snnhw.engines.simulator import Simulator

    net = on_device(net)
    return Simulator(net).predict(net, split)


def output_on_host(net: Network, split: Split) -> Floats:
    """A network in steps, by samples × outputs: its spike counts, or its last voltages."""
    from snnhw.engines.stepped.in_numpy import output_in_steps

    encoder, fires = input_encoder(net), net.populations[-1].neuron.can_fire
    outputs = (output_in_steps(net, encode(encoder, samples)) for _, samples in split.batches(250))
    return np.concatenate([np.maximum(x.total(1.0), 0) if fires else x.voltage for x in outputs])


def operations_on_host(net: Network, split: Split) -> float:
    """NeuroBench's effective operations in a sample, for a network in steps before rounding."""
    from snnhw.engines.stepped.in_numpy import activations_in_steps

    projections = [p for population in net.populations for p in population.incoming]
    fan_outs = [(p.connectivity.matrix(p.weights) != 0).sum(axis=0) for p in projections]
    total = 0
    for _, samples in split.batches(50):
        active = activations_in_steps(net, encode(input_encoder(net), samples))
        total += sum(int(active[p.source] @ x) for p, x in zip(projections, fan_outs, strict=True))
    return total / len(split)
