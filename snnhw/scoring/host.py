"""The host's predictions. The engines, and JAX with them, are loaded only when they are asked."""

from typing import Any

from snnhw.graph.ends import check_readout, front_end_of, readout_of
from snnhw.graph.network import Network
from snnhw.graph.network_checks import check_network
from snnhw.scoring.answers import Answers
from snnhw.scoring.stream import Stream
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
