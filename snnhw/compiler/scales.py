"""Choosing each neuron's weight scale: the one that loses least."""

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.steps.arithmetic import largest_integer
from snnhw.ir.spikes import Spikes

_SMALLEST_RANGE = 1e-3  # for neurons whose weights are all zero, or as good as
# By bits: the least range, as a share of the peak.
_DEEPEST_CUT = {2: 0.08, 3: 0.15, 4: 0.3, 5: 0.5}


def activity(spikes: Spikes, size: int, steps: int) -> Floats:
    """Samples × sources: spikes, each counted by the share of the trial that it can affect."""
    share = 1 - spikes.steps / steps
    cells = spikes.samples * size + spikes.neurons
    return np.bincount(cells, share, len(spikes) * size).reshape(-1, size).astype(np.float64)


def choose_levels(
    weights: Floats, bits: int, least_range: Floats, seen: Floats | None, shared: bool
) -> Floats:
    """For each neuron, the weight that an integer 1 should stand for.

    A smaller level rounds more finely and clips more. The choice minimises the squared error of the
    weights and, given the `activity` that is `seen`, of the summed input that they cause.
    """
    largest = largest_integer(bits)
    peak = np.abs(weights).max(axis=1)
    floor = np.maximum(least_range, _SMALLEST_RANGE)
    if shared:
        peak, floor = np.full_like(peak, peak.max()), np.full_like(floor, floor.max())
    if bits in _DEEPEST_CUT:
        fractions = np.geomspace(1, _DEEPEST_CUT[bits], 24)
    else:  # clipping gains too little here; the choice is only among ways to round
        fractions = np.geomspace(1, 1.05, 6)
    levels = np.maximum(fractions[:, None] * peak, floor) / largest
    if seen is not None:
        seen = seen.astype(np.float32) if seen.any() else None
    errors = np.stack([_error(weights, level[:, None], largest, seen) for level in levels])
    if shared:
        errors = np.broadcast_to(errors.sum(axis=1, keepdims=True), errors.shape)
    return np.asarray(levels[np.argmin(errors, axis=0), np.arange(len(peak))])


def _error(weights: Floats, level: Floats, largest: int, seen: Floats | None) -> Floats:
    error = np.clip(np.rint(weights / level), -largest, largest) * level - weights
    own = np.einsum("ij,ij->i", error, error)
    if seen is None:
        return np.asarray(own)
    # A little of the weights' own error guards inputs that the calibration data never used.
    return np.asarray(
        np.mean((seen @ error.T.astype(np.float32)) ** 2, axis=0)
        + 0.05 * np.vdot(seen, seen) / seen.size * own
    )
