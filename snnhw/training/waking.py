"""Waking a deep chain of silent theta layers, before its first update.

Pseudospikes alone teach it to answer after the trial's end. Drawing the outputs in from there makes
them fire by themselves, before any hidden spike can reach them, and ends all learning. So the
hidden layers have to enter the trial first, and in their order.
"""

from dataclasses import replace

import numpy as np

from snnhw.engines.pytree import Network
from snnhw.engines.simulator import Simulator
from snnhw.graph.network import beyond_chain
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events

_FEWEST_LAYERS = 3  # hidden; pseudospikes bring fewer into the trial by themselves
_SILENT = 0.01  # of the last hidden layer's neurons fire in a sample, at most
_EARLIEST, _MIDDLE, _LATEST = 0.3, 0.5, 0.87  # shares of the trial


def woken(net: Network, events: Events) -> Network | None:
    """With first voltages at which the hidden layers fire in turn; None if it needs no waking."""
    hidden, neuron = net.layers[:-1], net.neuron
    if not isinstance(neuron, Theta) or len(hidden) < _FEWEST_LAYERS or any(beyond_chain(net)):
        return None
    last = Simulator(net).run(net, events, all_layers=True).spikes[-2]
    if net.pseudo.kind == "off" or np.mean(np.asarray(last)[..., 0] < net.duration) > _SILENT:
        return None
    end = min(net.duration, neuron.period)
    first = np.clip(events.times.max(initial=0), _EARLIEST * end, _MIDDLE * end)
    times = np.linspace(first, _LATEST * end, len(hidden))
    raised = (
        replace(x, v_init=x.v_init + max(0, neuron.voltage_before(time) - x.v_init.mean()))
        for x, time in zip(hidden, times, strict=True)
    )
    return replace(net, layers=(*raised, net.layers[-1]))
