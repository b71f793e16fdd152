"""What passes from layer to layer. Every array here has a leading axis of samples."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines.pytree import Network, Projection
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import INPUT, Population
from snnhw.neurons.flow import Flow, State, with_value


class Arrivals(NamedTuple):
    """Spikes on their way into a layer."""

    times: Array  # samples × events, padded with inf
    channels: Array  # samples × events

    @classmethod
    def of(cls, spikes: Array, first_channel: int = 0) -> "Arrivals":
        """The arrivals of spike times that are given as samples × neurons × slots."""
        samples, neurons, slots = spikes.shape
        channels = jnp.repeat(jnp.arange(neurons, dtype=jnp.int32) + first_channel, slots)
        times = spikes.reshape(samples, neurons * slots)
        return cls(times, jnp.broadcast_to(channels, times.shape))

    def delayed(self, delays: Array | None, duration: float) -> "Arrivals":
        """Add delays. A spike still on its way at the trial's end arrives then, so none is lost."""
        if delays is None:
            return self
        times = self.times + delays[self.channels]
        return self._replace(times=jnp.where(is_late(times, duration), duration, times))

    def on_grid(self, dt: Array | float | None, duration: float) -> "Arrivals":
        """Undo the rounding in a time plus a delay, which would order the events of one step."""
        if dt is None:
            return self
        inside = self.times < duration
        times = jnp.where(inside, self.times, 0)
        times = with_value(times, jnp.minimum(jnp.round(times / dt) * dt, duration))
        return self._replace(times=jnp.where(inside, times, self.times))

    def joined(self, other: "Arrivals") -> "Arrivals":
        return Arrivals(*(jnp.concatenate(both, axis=1) for both in zip(self, other, strict=True)))

    def order(self) -> Array:
        """The indices that sort each sample's events in time; ties keep their order."""
        times = jnp.abs(jax.lax.stop_gradient(self.times))
        half = 4 * times.dtype.itemsize
        if times.shape[1] >= 2 ** (half - 1):
            return jnp.asarray(jnp.argsort(times, axis=1), jnp.int32)
        # XLA's CPU sort is quick only for bare integers. Positive floats order like their bits, so
        # sort by the low half of those and then by the high half, with the index packed below.
        bits = jax.lax.bitcast_convert_type(times, f"int{2 * half}")
        index = jax.lax.broadcasted_iota(bits.dtype, bits.shape, 1)

        def by(digit: Array) -> Array:
            keys: Array = jax.lax.sort(digit << (half - 1) | index, is_stable=False)
            return jnp.asarray(keys & (2 ** (half - 1) - 1), jnp.int32)

        first = by(bits & (2**half - 1))
        second = by(jnp.take_along_axis(bits >> half, first, axis=1, mode="clip"))
        return jnp.take_along_axis(first, second, axis=1, mode="clip")

    def take(self, order: Array) -> "Arrivals":
        return Arrivals(*(jnp.take_along_axis(x, order, axis=1, mode="clip") for x in self))

    def queue(self, length: int, duration: float, idle_channel: int) -> "Arrivals":
        """Sort the events and fill them to `length` with an idle channel at the trial's end."""
        times, channels = self.take(self.order())
        extra = ((0, 0), (0, length - times.shape[1]))
        times, channels = jnp.pad(times, extra, constant_values=jnp.inf), jnp.pad(channels, extra)
        real = times < jnp.inf
        return Arrivals(jnp.where(real, times, duration), jnp.where(real, channels, idle_channel))

    def most(self) -> Array:
        """The largest number of events in a sample."""
        return (self.times < jnp.inf).sum(axis=1, dtype=jnp.int32).max(initial=0)


class Activity(NamedTuple):
    """What a layer did in a trial."""

    spikes: Array  # samples × neurons × budget, padded with inf
    fired: Array  # spike counts, samples × neurons; above the budget if that ran out
    end: State  # samples × neurons


def is_late(times: Array, duration: float) -> Array:
    return (times > duration) & (times < jnp.inf)


def fan_out(*weights: Array) -> Array:
    """The weights that each channel reaches, as channels × neurons, with an idle last channel."""
    return jnp.pad(jnp.concatenate(weights, axis=1).T, ((0, 1), (0, 0)))


def initial_state(flow: Flow[Any], population: Population, samples: int) -> State:
    current = jnp.zeros_like(population.v_init) if population.i_init is None else population.i_init
    state = flow.start(population.v_init, current)
    return tuple(jnp.broadcast_to(x, (samples, *x.shape)) for x in state)


def dense_weights(projection: Projection) -> Array:
    """A projection's weights as a matrix, in which the gradients of a shared weight add up."""
    weights: Array = projection.weights
    if projection.connectivity == DENSE:
        return weights
    rows, columns, taps = projection.connectivity.entries(weights.shape)
    return jnp.zeros(projection.shape, weights.dtype).at[rows, columns].add(weights.ravel()[taps])


class Feed(NamedTuple):
    """All projections into a population as one, with their sources' channels side by side."""

    arrivals: Arrivals
    weights: Array
    recurrent: Array | None

    @classmethod
    def of(cls, net: Network, population: Population, sent: Mapping[str, Arrivals]) -> "Feed":
        outside = [p for p in population.incoming if p.source != population.name]
        outside = outside or [
            Projection(INPUT, jnp.zeros((population.size, net.inputs), population.v_init.dtype))
        ]
        arrivals, *others = (sent[p.source].delayed(p.delays, net.duration) for p in outside)
        for first, more in zip(accumulate(p.shape[1] for p in outside), others, strict=False):
            arrivals = arrivals.joined(more._replace(channels=more.channels + first))
        loops = [dense_weights(p) for p in population.incoming if p.source == population.name]
        weights = jnp.concatenate([dense_weights(p) for p in outside], axis=1)
        return cls(arrivals, weights, sum(loops[1:], loops[0]) if loops else None)
