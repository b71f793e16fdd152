"""Cutting a batch of spikes into runs of samples, and joining such runs."""

from collections.abc import Sequence

import numpy as np

from snnhw.ir.spikes import Spikes


def spike_part(spikes: Spikes, first: int, count: int) -> Spikes:
    """`count` samples from `first`, or as many as there are."""
    offsets = spikes.offsets[first : first + count + 1]
    own = slice(offsets[0], offsets[-1])
    return Spikes(offsets - offsets[0], spikes.steps[own], spikes.neurons[own])


def join_spikes(parts: Sequence[Spikes]) -> Spikes:
    return Spikes(
        np.cumsum(np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])),
        np.concatenate([part.steps for part in parts]),
        np.concatenate([part.neurons for part in parts]),
    )
