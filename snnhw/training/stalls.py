"""Telling early that a network cannot learn, and why."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from snnhw.engines.pytree import Network
from snnhw.signals.events import Events
from snnhw.training.host import Host
from snnhw.training.progress import validation_score

_FLAT_STEPS = 20
# A silent layer's voltages rise for a while before the loss can tell.
_CONSTANT_STEPS = 300
_FEWEST_EPOCHS = 2
_CONSTANT = 1e-5  # the loss's range, as a share of it

NO_GRADIENT = (
    "every gradient was zero, so nothing was learned. The loss must depend on spike times "
    "or voltages, as a count has no gradient; and a silent LIF network wakes only on the grid "
    "engine, with pseudodynamics on"
)


def stall(history: Sequence[Mapping[str, Any]], steps: int, flat: bool, ended: bool) -> str | None:
    """Why more training is in vain. `flat` says that none of the `steps` had a gradient."""
    losses = [entry["loss"] for entry in history[1:]]
    if flat and steps and (ended or (steps >= _FLAT_STEPS and len(losses) >= _FEWEST_EPOCHS)):
        return NO_GRADIENT
    if len(losses) < _FEWEST_EPOCHS or not (ended or steps >= _CONSTANT_STEPS):
        return None
    same_score = len(set(map(validation_score, history))) == 1
    if same_score and np.ptp(losses) <= _CONSTANT * np.max(np.abs(losses)):
        return f"the loss stayed at {losses[0]:.4g} for {len(losses)} epochs"
    return None


def silence(host: Host, net: Network, events: Events) -> str:
    """Where the spikes of a batch end, as the start of a sentence; or nothing."""
    if not len(events.times):
        return "the encoder makes no spikes, and "
    result = host.run(net, events, all_layers=True)
    for population, spikes in zip(net.populations, result.spikes, strict=True):
        if population.neuron.can_fire and not np.any(np.asarray(spikes) < net.duration):
            return f"no neuron of {population.name} fires, and "
    return ""
