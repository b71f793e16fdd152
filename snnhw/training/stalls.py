"""Telling early that a network cannot learn, and why."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np

from snnhw.engines.pytree import Network, by_layer
from snnhw.graph.ends import readout_of
from snnhw.messages import warn
from snnhw.scoring.scores import measure_of, near_chance
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.host import Host
from snnhw.training.progress import validation_score

History = Sequence[Mapping[str, Any]]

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


def teaches(gradients: Network, frozen: Callable[[int, str], bool]) -> bool:
    """An output's initial state has a gradient even behind silent layers, so it is left out."""
    last = len(gradients.layers) - 1 if readout_of(gradients).reads_voltage else None

    def moves(index: int, name: str, leaf: Any) -> bool:
        is_bias = index == last and name in ("v_init", "i_init")
        return not is_bias and not frozen(index, name) and bool(np.any(leaf))

    return any(jax.tree.leaves(by_layer(gradients, moves)))


def stall(history: History, steps: int, flat: bool, ended: bool) -> str | None:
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


class Faults:
    """Watches the layers during a training. Only a host can look at them."""

    def __init__(
        self, host: Host | None, start: Network, validation: Split, batch: Callable[[], Events]
    ) -> None:
        self._host, self._validation, self._batch = host, validation, batch
        self._at_the_start = cache(lambda: self._of(start, -1))
        self._told = False

    def _of(self, net: Network, layers: int | None = None) -> str | None:
        return None if self._host is None else layer_fault(self._host, net, self._batch(), layers)

    def _at_chance(self, net: Network, history: History) -> str | None:
        """Only a poor score is worth the time of looking at the layers."""
        split = self._validation
        scored = len(split) and measure_of(split) != "loss"
        if scored and near_chance(split, validation_score(history[-1])):
            return self._of(net, -1)  # silent outputs have their pseudospikes
        return None

    def tell_of_a_new_one(self, net: Network, history: History) -> None:
        """A network that starts silent is meant to wake, so only a change is news."""
        fault = None if self._told else self._at_chance(net, history)
        if fault and fault != self._at_the_start():
            warn(f"train: after epoch {len(history) - 1}, {fault}")
            self._told = True

    def lasted(self, net: Network, history: History) -> bool:
        """Whether a fault was told of, and there still is one."""
        return self._told and bool(self._at_chance(net, history))

    def explain(self, net: Network, stalled: str | None, done: int, planned: int) -> str:
        """Warn of why nothing was learned in so many epochs, and return that."""
        cause = ", and ".join(filter(None, (self._of(net), stalled)))
        if done < planned:
            cause = f"it stopped after epoch {done} of {planned}, since {cause}"
        warn(f"train: {cause}", stacklevel=3)
        return cause
