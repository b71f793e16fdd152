"""Losses on output spike times, given as samples × outputs × spikes. Each is a batch's mean."""

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.errors import InputError


def first_spike_cross_entropy(
    times: Array, labels: Array, duration: float, *, temperature: float = 1.0, early: float = 0.01
) -> Array:
    """A loss that is low if the correct output neuron fires first.

    It is the cross-entropy of softmax(-t / temperature) over the outputs' first spikes, plus
    `early` · (exp(t / duration) - 1) for the correct neuron.

    Args:
        times: The `times` of a batch's `Result`, as samples × outputs × spikes.
        labels: The index of each sample's class.
        duration: The length of a trial. A spike time of `inf` counts as this.
        temperature: Below 1 it sharpens the softmax, so that a smaller lead is enough.
        early: The weight of the term that draws the correct neuron's spike forward.

    Returns:
        The mean over the batch.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> times = np.array([[[1.0], [3.0]]])  # neuron 0 fires first
        >>> right = snnhw.first_spike_cross_entropy(times, np.array([0]), duration=4.0)
        >>> wrong = snnhw.first_spike_cross_entropy(times, np.array([1]), duration=4.0)
        >>> round(float(right), 2), round(float(wrong), 2)
        (0.13, 2.14)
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
    """The squared error of the outputs' spike times against the times that they should have.

    The spike after a neuron's last target is one too many, and is pushed out of the trial. For
    that, simulate one spike more than there are targets.

    Args:
        times: The `times` of a batch's `Result`, as samples × outputs × spikes.
        target_times: Samples × outputs × targets, or outputs × targets for all samples. They rise
            along the last axis, and are padded with `inf`.
        duration: The length of a trial. A spike time of `inf` counts as this.
        weighting: If given, each error is divided by (target + weighting), so that early spikes,
            which move the later ones, settle first.
        margin: A spike too many is pushed to (1 + margin) · duration.

    Returns:
        The sum over a neuron's spikes, averaged over neurons and samples.

    Examples:
        >>> import jax.numpy as jnp
        >>> import snnhw
        >>> times, targets = jnp.array([[[1.0], [3.0]]]), jnp.array([[[1.0], [2.0]]])
        >>> float(snnhw.spike_time_error(times, targets, duration=4.0))
        0.5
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
    """A loss that wakes silent outputs: the squared time by which first spikes miss the trial.

    Args:
        times: The `times` of a batch's `Result`, as samples × outputs × spikes.
        labels: Ignored. It is there so that this loss is called like the others.
        duration: The length of a trial.

    Returns:
        The mean over neurons and samples. A spike within the trial adds 0, and so does `inf`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> times = np.array([[[1.0], [5.0]]])  # a spike, and a pseudospike
        >>> float(snnhw.pretraining_loss(times, None, duration=4.0))
        0.5
    """
    return jnp.mean(jax.nn.relu(_or_end(times[..., 0], duration) - duration) ** 2)


def _or_end(times: Array, duration: float) -> Array:
    return jnp.where(times == jnp.inf, duration, times)
