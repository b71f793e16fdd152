"""Arrays as the input of a network that runs in steps: a raster, or one row for every step."""

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, warn
from snnhw.signals.events import Events
from snnhw.signals.samples import Split

_LAYOUT = "samples × steps × channels"
_UNSCALED_PIXEL = 100


def raster_events(samples: Array, channels: int, steps: int, dt: float) -> Events:
    """An event for each value that is not zero. They have values unless all of those are 1."""
    samples = np.asarray(samples)
    if samples.dtype.kind not in "biuf" or samples.ndim < 2 or samples[:1].size % channels:
        raise InputError(
            f"samples: expected numbers as {_LAYOUT}, with {channels} channels; got the shape "
            f"{samples.shape} of {samples.dtype}"
        )
    raster = samples.reshape(len(samples), samples[:1].size // channels, channels)
    if raster.shape[1] == 1:
        raster = np.broadcast_to(raster, (len(raster), steps, channels))
    # Several times as fast as `np.nonzero` on three axes.
    owners, times, event_channels = np.unravel_index(np.flatnonzero(raster != 0), raster.shape)
    values = raster[owners, times, event_channels].astype(np.float64)
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"sample {owners[finite.argmin()]} of the batch: {NOT_FINITE}")
    offsets = np.searchsorted(owners, np.arange(len(raster) + 1)).astype(np.int64)
    plain = (values == 1).all()
    return Events(offsets, times * dt, event_channels.astype(np.int32), None if plain else values)


def raster_length(split: Split, channels: int, name: object) -> int | None:
    """The steps of an array's samples: 1 for rows that last the trial, and None for events."""
    first = split.first()
    if not isinstance(first, np.ndarray) or not len(first):
        return None
    if first.size != channels and (first.size % channels or split.width not in (None, channels)):
        found = split.width or first.size
        swapped = "; swap its last two axes" * (first.size == found * channels)
        raise InputError(
            f"{name}: has {found:,} channels, and the network takes {channels:,}; give {_LAYOUT}, "
            f"or samples × channels for input that is the same in every step{swapped}"
        )
    return first.size // channels


def check_raster(split: Split, channels: int, steps: int, name: object) -> None:
    length = raster_length(split, channels, name)
    if length is None:
        return
    if length not in (1, steps):
        fix = f"give an import --steps {length}"
        if len(split) == steps:
            fix = f"if its steps come first, as in snnTorch, swap its axes to {_LAYOUT}"
        text = f"{name}: has {length:,} steps, and the network's trial {steps:,}"
        if length > steps or len(split) == steps:
            raise InputError(f"{text}; {fix}")
        warn(f"{text}, so the rest has no input; {fix}")
    first = split.first(100)
    if isinstance(first, np.ndarray) and first.dtype == np.uint8 and first.max() >= _UNSCALED_PIXEL:
        warn(f"{name}: values up to {first.max()} are taken as they are; scale them as in training")
