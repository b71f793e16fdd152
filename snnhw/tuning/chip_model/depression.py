"""Synapses that tire, for the input's spikes. A layer's own do so in its flawed step."""

from dataclasses import replace

import numpy as np

from snnhw.arrays import Floats
from snnhw.engines.stepped.flawed import DEPRESSIONS
from snnhw.signals.events import Events


def earlier_spikes(events: Events, dt: float) -> Floats:
    """Kinds of depression × events: the fading count of the spikes before each on its channel."""
    lines = events.owners() * (int(events.channels.max(initial=0)) + 1) + events.channels
    order = np.lexsort((events.times, lines))
    gaps = np.diff(events.times[order] / dt, prepend=0)
    gaps[np.diff(lines[order], prepend=-1) != 0] = np.inf
    kept = np.exp(-gaps / np.array(list(DEPRESSIONS.values()))[:, None]).astype(np.float32)
    counts, span = kept.copy(), 1  # each is `kept` times one more than the count before it
    while kept[:, span:].any():
        counts[:, span:] += kept[:, span:] * counts[:, :-span]
        kept[:, span:] *= kept[:, :-span].copy()
        span *= 2
    found = np.empty(counts.shape)
    found[:, order] = counts
    return found


def depressed(events: Events, dt: float, strengths: Floats) -> tuple[Events, Floats]:
    """With the derivative of each event's logarithm by each of the `strengths`."""
    counts = earlier_spikes(events, dt)
    shares = 1 / (1 + np.asarray(strengths) @ counts)
    values = shares if events.values is None else shares * events.values
    return replace(events, values=values), -counts * shares
