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
_WITHOUT_PAUSE = 0.25  # of the steps, in which the mean neuron fires straight after a spike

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


def layer_fault(host: Host, net: Network, events: Events, layers: int | None) -> str | None:
    """The first of so many `layers` that is silent in a batch, or never pauses."""
    if not len(events.times):
        return "the encoder makes no spikes"
    result = host.run(net, events, all_layers=True)
    for population, spikes in zip(net.populations[:layers], result.spikes, strict=False):
        if not population.neuron.can_fire:
            continue
        times = np.where(np.asarray(spikes) <= net.duration, spikes, np.nan)
        if np.isnan(times).all():
            return f"no neuron of {population.name} fires"
        if host.stepped:  # an exact engine has its budget of spikes instead
            steps, dt = host.stepped.grid
            in_a_row = np.sum(np.diff(times) < 1.5 * dt) / times[..., 0].size
            if in_a_row >= _WITHOUT_PAUSE * steps:
                return f"{population.name} fires without pause"
    return None
