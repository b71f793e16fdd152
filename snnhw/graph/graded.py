"""Input with real values, as graded spikes: choosing their scale, and rounding to it."""

from dataclasses import replace

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.errors import InputError
from snnhw.graph.compiled import FULL_VALUE, MAX_VALUE, Compiled
from snnhw.messages import warn
from snnhw.signals.events import Events

_MOST_REPEATS = 16  # larger whole numbers are hardly counts of spikes
_NOTABLE_ROUNDING = 0.05


def _are_counts(values: Floats) -> Array:
    return np.asarray((values > 0) & (values == np.floor(values)))


def input_scale(events: Events) -> float | None:
    """The scale that maps the peak to `FULL_VALUE`, whole values exactly; None for spikes."""
    values = events.values
    if values is None or (_are_counts(values) & (values <= _MOST_REPEATS)).all():
        return None
    peak = float(np.abs(values).max())
    whole = peak <= FULL_VALUE and _are_counts(np.abs(values)).all()
    scale = 1 / (FULL_VALUE // peak) if whole else peak / FULL_VALUE
    lost = np.abs(np.rint(values / scale) * scale - values).sum() / np.abs(values).sum()
    if lost > _NOTABLE_ROUNDING:
        warn(
            f"the input: its values are rounded by {lost:.0%} on average, as most are far below "
            f"the largest, {peak:.3g}; clip such outliers, and see what that costs"
        )
    return scale


def with_whole_values(compiled: Compiled, events: Events) -> Events:
    """The events with graded spikes' values or, if `compiled` takes none, counts as repeats."""
    if compiled.input_scale is None:
        return events if events.values is None else _repeated(events, events.values)
    real = np.ones(len(events.times)) if events.values is None else events.values
    values = np.rint(real / compiled.input_scale)
    if not (within := np.abs(values) <= MAX_VALUE).all():
        at = int(within.argmin())
        raise InputError(
            f"sample {events.owners()[at]}: has the value {real[at]:g}, and the network was "
            f"compiled for up to ±{MAX_VALUE * compiled.input_scale:.3g}; scale it as in "
            "training, or compile with --data that holds such values"
        )
    if len(values) and not values.any():
        raise InputError(
            f"the input: all values round to 0, as the network was compiled for up to "
            f"±{FULL_VALUE * compiled.input_scale:.3g}; scale them as in training, or compile "
            "with --data that holds such values"
        )
    return replace(events, values=values)


def _repeated(events: Events, values: Floats) -> Events:
    if not (good := _are_counts(values) & (values <= FULL_VALUE)).all():
        at = int(good.argmin())
        raise InputError(
            f"sample {events.owners()[at]}: has the value {values[at]:g}, and the network was "
            "compiled for spikes; compile it with --data (in Python, data) that holds such values"
        )
    counts = values.astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(counts)])[events.offsets]
    return Events(offsets, np.repeat(events.times, counts), np.repeat(events.channels, counts))
