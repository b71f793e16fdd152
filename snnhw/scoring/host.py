"""The host's predictions. The engines, and JAX with them, are loaded only when they are asked."""

from snnhw.arrays import Array
from snnhw.graph.ends import check_readout
from snnhw.graph.network import Network
from snnhw.graph.network_checks import check_network
from snnhw.signals.samples import Split


def predict_on_host(net: Network, split: Split) -> Array:
    check_readout(net)
    if net.dt is not None:
        from snnhw.engines.stepped.in_numpy import predict_in_steps

        check_network(net, "model")
        return predict_in_steps(net, split)
    from snnhw.engines.pytree import on_device
    from snnhw.engines.simulator import Simulator

    net = on_device(net)
    return Simulator(net).predict(net, split)
