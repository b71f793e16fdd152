"""Losses on the outputs' voltages in each step, as samples × steps × outputs."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.arrays import Floats, Ints
from snnhw.signals.tracks import Intervals

_MOST_EVENTS = 15  # that a chunk tells apart; more share their numbers
_DUE_FROM, _DUE_UNTIL = 0.8, 0.5  # shares of an event's length, and of the tolerance after it


def cross_entropy(logits: Array, labels: Array, weights: tuple[float, ...] = ()) -> Array:
    """The mean over the steps that have a label. `weights` are the classes'."""
    right = jnp.where(labels[..., None] == jnp.arange(logits.shape[-1]), logits, 0).sum(axis=-1)
    losses = jnp.where(labels >= 0, jax.nn.logsumexp(logits, axis=-1) - right, 0)
    if weights:
        losses *= jnp.array(weights)[labels]
    return losses.sum() / jnp.maximum((labels >= 0).sum(), 1)


def squared_error(voltage: Array, targets: Array) -> Array:
    errors = jnp.where(jnp.isnan(targets), 0, voltage - jnp.nan_to_num(targets))
    return jnp.square(errors).sum() / jnp.maximum((~jnp.isnan(targets)).sum(), 1)


def event_targets(track: Intervals, times: Floats, tolerance: float, outputs: int) -> Ints:
    """Steps × outputs: 0 where an alarm is false, an event's number where one is due, else -1."""
    targets = np.zeros((len(times), outputs), np.int32)
    near = track.chosen((track.starts <= times[-1]) & (track.ends + tolerance >= times[0]))
    for start, end, output in zip(near.starts, near.ends, near.labels, strict=True):
        targets[(times >= start) & (times <= end + tolerance), output] = -1
    for n, (start, end, output) in enumerate(zip(near.starts, near.ends, near.labels, strict=True)):
        first, last = start + _DUE_FROM * (end - start), end + _DUE_UNTIL * tolerance
        if times[0] <= end and (end + last) / 2 <= times[-1]:  # else another chunk has most of it
            targets[(times >= first) & (times <= last), output] = 1 + n % _MOST_EVENTS
    return targets


def detection_loss(logits: Array, targets: Array) -> Array:
    """The logistic loss of each event's highest score, and of a chunk's highest elsewhere."""
    samples, _, outputs = logits.shape
    first = jnp.arange(samples * outputs).reshape(samples, 1, outputs) * (_MOST_EVENTS + 1)
    segments = jnp.where(targets < 0, -1, first + targets).ravel()
    peaks = jax.ops.segment_max(logits.ravel(), segments, first.size * (_MOST_EVENTS + 1))
    peaks = peaks.reshape(-1, _MOST_EVENTS + 1)
    there = jnp.isfinite(peaks)
    signed = jnp.where(there, peaks, 0) * jnp.where(jnp.arange(_MOST_EVENTS + 1) > 0, -1, 1)
    losses = jnp.where(there, jax.nn.softplus(signed), 0)
    return losses[:, 0].sum() / samples + losses[:, 1:].sum() / jnp.maximum(there[:, 1:].sum(), 1)
