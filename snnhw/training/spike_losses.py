"""Losses on output spike times, given as samples × outputs × spikes. Each is a batch's mean."""

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.errors import InputError


def first_spike_cross_entropy(
    times: Array, labels: Array, duration: float, *, temperature: float = 1.0, early: float = 0.01
) -> Array:
    """Cross-entropy of softmax(-t / temperature), plus `early` · (exp(t / duration) - 1).

    The second term takes the first spike of the correct neuron. A temperature below 1 sharpens
    the softmax. A spike that never comes counts as the trial's end.
    """
    first = _or_end(times[..., 0], duration)
    index = jnp.asarray(labels)[..., None]
    if index.shape[:-1] != first.shape[:-1]:
        raise InputError(f"labels has the shape {index.shape[:-1]}; it must be {first.shape[:-1]}")
    surprise = -jnp.take_along_axis(jax.nn.log_softmax(-first / temperature), index, axis=-1)
    correct = jnp.take_along_axis(first, index, axis=-1)
    return jnp.mean(surprise + early * jnp.expm1(correct / duration))


def spike_time_error(
    times: Array,
    target_times: Array,
    duration: float,
    *,
    weighting: float | None = None,
    margin: float = 0.1,
) -> Array:
    """Squared error on target spike times: summed over a neuron's spikes, averaged over neurons.

    `target_times` rise along the last axis and are padded with `inf`. The spike after a neuron's
    last target is superfluous, and is pushed to (1 + `margin`) · duration; for that, simulate
    one more spike than there are targets. With `weighting`, each error is divided by
    (target + weighting), so that early spikes, which move the later ones, settle first.
    """
    targets = jnp.asarray(target_times, times.dtype)
    spare = times.shape[-1] - targets.shape[-1]
    if spare < 0 or targets.shape[:-1] not in (times.shape[:-1], times.shape[1:-1]):
        raise InputError(
            f"target_times has the shape {targets.shape} and the spike times {times.shape}; "
            "give a row for each output, and simulate at least as many spikes (n_spikes)"
        )
    padding = [(0, 0)] * (targets.ndim - 1) + [(0, spare)]
    targets = jnp.broadcast_to(jnp.pad(targets, padding, constant_values=jnp.inf), times.shape)
    wanted = targets < jnp.inf
    beyond = (1 + margin) * duration
    superfluous = (jnp.cumsum(~wanted, axis=-1) == 1) & (times < beyond)
    targets = jnp.where(wanted, targets, beyond)
    error = jnp.where(wanted | superfluous, _or_end(times, duration) - targets, 0)
    if weighting is not None:
        error = error / (targets + weighting)
    return jnp.mean(jnp.sum(error**2, axis=-1))


def pretraining_loss(times: Array, labels: Array | None, duration: float) -> Array:
    """The squared time by which first spikes miss the trial. It ignores the labels."""
    return jnp.mean(jax.nn.relu(_or_end(times[..., 0], duration) - duration) ** 2)


def _or_end(times: Array, duration: float) -> Array:
    return jnp.where(times == jnp.inf, duration, times)
