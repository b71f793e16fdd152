"""Waking a deep chain of silent theta layers, before its first update.

Pseudospikes alone teach it to answer after the trial's end. Drawing the outputs in from there makes
them fire by themselves, before any hidden spike can reach them, and ends all learning. So the
hidden layers have to enter the trial first, and in their order.
"""

from dataclasses import replace

import numpy as np

from snnhw.engines.pytree import Layer, Network
from snnhw.engines.simulator import Simulator
from snnhw.graph.limits import DEEP
from snnhw.graph.network import beyond_chain
from snnhw.messages import warn
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events
from snnhw.training.architecture import relaying_scales

_SILENT = 0.01  # of the last hidden layer's neurons fire in a sample, at most
_EARLIEST, _MIDDLE, _LATEST = 0.3, 0.5, 0.94  # shares of the trial


def woken(net: Network, events: Events) -> Network | None:
    """With layers that fire in turn and pass their input on; None if it needs no waking."""
    hidden, neuron = net.layers[:-1], net.neuron
    if not isinstance(neuron, Theta) or len(hidden) < DEEP or any(beyond_chain(net)):
        return None
    if net.pseudo.kind == "off":
        return None
    last = Simulator(net).run(net, events, all_layers=True).spikes[-2]
    if np.mean(np.asarray(last)[..., 0] < net.duration) > _SILENT:
        return None
    end = min(net.duration, neuron.period)
    first = np.clip(events.times.max(initial=0), _EARLIEST * end, _MIDDLE * end)
    times = np.linspace(first, _LATEST * end, len(net.layers))

    def raised(layer: Layer, time: float, scale: float) -> Layer:
        size = float(np.sqrt(3 * np.square(layer.weights).sum(axis=1).mean()))
        return replace(
            layer,
            weights=layer.weights * (scale / size if 0 < size < scale else 1),
            v_init=layer.v_init + max(0, neuron.voltage_before(time) - layer.v_init.mean()),
        )

    warn(
        f"train: {net.populations[-2].name} is silent, so first voltages and weights are raised "
        "until the layers fire in turn; to leave the waking to pseudospikes alone, freeze v_init"
    )
    return replace(net, layers=tuple(map(raised, net.layers, times, relaying_scales(len(hidden)))))
