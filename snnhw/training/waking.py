"""Waking a deep chain of silent layers, before its first update.

Pseudospikes alone teach theta layers to answer after the trial's end. Drawing the outputs in from
there makes them fire by themselves, before any hidden spike can reach them, and ends all learning.
Leaky layers wake one by one, and pass next to nothing of their input on. So the hidden layers have
to enter the trial first, and in their order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snnhw.engines.pytree import Layer, Network, on_device
from snnhw.engines.simulator import Simulator
from snnhw.engines.stepped.layout import grid_of
from snnhw.graph.limits import DEEP
from snnhw.graph.network import beyond_chain, map_arrays
from snnhw.messages import warn
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events
from snnhw.training.architecture import relaying_scales
from snnhw.training.first_weights import spikes_wanted, with_first_weights

_SILENT = 0.01  # of the last hidden theta neurons fire in a sample, at most
_EARLIEST, _MIDDLE, _LATEST = 0.3, 0.5, 0.94  # shares of the trial


def woken(net: Network, events: Events, frozen: Callable[[int, str], bool]) -> Network | None:
    """With layers that fire and pass their input on; None if it needs no waking, or allows none."""
    if len(net.layers) - 1 < DEEP or net.pseudo.kind == "off":
        return None
    by_voltage = isinstance(net.neuron, Theta) and not any(beyond_chain(net))
    moved = ("v_init", "weights") if by_voltage else ("weights",)
    if any(frozen(index, name) for index in range(len(net.layers)) for name in moved):
        return None
    if not (by_voltage or _can_refit(net)):
        return None
    last = Simulator(net).run(net, events, all_layers=True).spikes[-2]
    if np.mean(np.asarray(last)[..., 0] < net.duration) > (_SILENT if by_voltage else 0):
        return None
    silent = f"train: {net.populations[-2].name} is silent, so"
    if by_voltage:
        warn(
            f"{silent} first voltages and weights are raised until the layers fire in turn; "
            "to leave the waking to pseudospikes alone, freeze v_init"
        )
        return _firing_in_turn(net, events)
    warn(f"{silent} the weights are scaled until every layer fires; to keep them, give a mask")
    host = map_arrays(np.asarray, net)
    return on_device(with_first_weights(host, grid_of(net), events, spikes_wanted(net)))


def _can_refit(net: Network) -> bool:
    """Scaling would bring back pruned weights, and has nothing to go by in a layer of zeros."""
    weights = [p.weights for population in net.populations for p in population.incoming]
    return bool(net.steps) and all(map(np.all, weights)) and not net.neuron.oscillates


def _firing_in_turn(net: Network, events: Events) -> Network:
    neuron = net.neuron
    assert isinstance(neuron, Theta)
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

    scales = relaying_scales(len(net.layers) - 1)
    return replace(net, layers=tuple(map(raised, net.layers, times, scales)))
