"""The task of Fig. 3: two of ten recurrent neurons must fire at given times."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from snnhw import QIF, Layer, Network, spike_time_error

DURATION, NEURONS, TOLERANCE = 10.0, 10, 0.05
EVENTS, SPIKES = 256, 10  # room for every seed, so that all share one compilation


class Task(NamedTuple):
    times: Any
    channels: Any
    targets: Any  # 2 × SPIKES, padded with inf

    def loss(self, times: Any) -> Any:
        return spike_time_error(times[None, :2], self.targets, DURATION, weighting=2.0)

    def error(self, times: Any) -> Any:
        """The largest distance of a spike from its target."""
        return jnp.where(self.targets < jnp.inf, jnp.abs(times[:2] - self.targets), 0).max()

    def surplus(self, times: Any) -> Any:
        """Spikes in the trial less targets, for both neurons."""
        return (times[:2] <= DURATION).sum(axis=1) - (self.targets < jnp.inf).sum(axis=1)

    def solved(self, times: Any) -> Any:
        return (self.error(times) < TOLERANCE) & (self.surplus(times) == 0).all()


def draw_task(seed: int) -> Task:
    """Each neuron has an excitatory and an inhibitory Poisson input of rate 1."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(2 * NEURONS * DURATION)
    times = np.append(rng.uniform(0, DURATION, count), np.full(EVENTS - count, np.inf))
    channels = rng.integers(0, 2 * NEURONS, EVENTS)
    targets = np.cumsum(1 + rng.exponential([[1.0], [2.0]], (2, SPIKES)), axis=1)
    return Task(times, channels, np.where(targets < DURATION, targets, np.inf))


def initial_network() -> Network:
    zeros, weights = jnp.zeros(NEURONS), 5 * jnp.hstack([jnp.eye(NEURONS), -jnp.eye(NEURONS)])
    return Network(
        (Layer(weights, zeros, zeros, jnp.diag(zeros)),), QIF(), DURATION, max_spikes=100
    )


def learnable(net: Network) -> Network:
    """A mask: input weights are fixed, and no neuron connects to itself."""
    ones = jnp.ones(NEURONS)
    mask = Layer(jnp.zeros((NEURONS, 2 * NEURONS)), ones, ones, 1 - jnp.diag(ones))
    return replace(net, layers=(mask,))
