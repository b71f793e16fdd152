"""Drawing the blends and shifts of a batch of events."""

from weakref import WeakKeyDictionary

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError
from snnhw.signals.encoders import Encoder, data_events
from snnhw.signals.events import Events
from snnhw.signals.samples import Split


class _Classmates:
    """Which samples of a split share a class."""

    def __init__(self, labels: Ints) -> None:
        self.labels, self.sizes = labels, np.bincount(labels)
        self.order = np.argsort(labels, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.ranks = np.argsort(self.order) - self.starts[labels]

    def draw(self, indices: Ints, rng: np.random.Generator) -> Ints:
        """Another sample of each one's class; itself if there is none."""
        labels = self.labels[indices]
        sizes = self.sizes[labels]
        ahead = 1 + (rng.random(len(indices)) * (sizes - 1)).astype(np.int64)
        return np.asarray(self.order[self.starts[labels] + (self.ranks[indices] + ahead) % sizes])


_CLASSMATES: WeakKeyDictionary[Split, _Classmates] = WeakKeyDictionary()
_BOUNDS: WeakKeyDictionary[Split, tuple[float, int]] = WeakKeyDictionary()


def changed_events(
    split: Split,
    indices: Ints,
    rng: np.random.Generator,
    encoder: Encoder | None,
    *,
    blend: float,
    time_shift: float,
    channel_shift: int,
    drop: float,
) -> Events:
    from snnhw.signals.event_augment_kernel import change_events, mean_times

    count, tick = len(indices), encoder.tick if encoder else None
    blended, others = _partners(split, indices, blend, rng)
    events, samples = _events_of(split, np.concatenate([indices, others]), encoder)
    delays = np.zeros(len(samples))
    delays[:count] = _delays(time_shift, tick, count, rng)
    partners = np.full(count, -1)
    if len(blended):
        means = mean_times(events.offsets, events.times, samples)
        gaps = means[blended] - means[count:]
        usable = np.isfinite(gaps)  # an empty sample has no mean time
        delays[count:] = delays[blended] + (np.rint(gaps / tick) if tick else gaps)
        partners[blended[usable]] = count + np.flatnonzero(usable)
    moves = rng.integers(-channel_shift, channel_shift + 1, count)
    trial, width = _trial(split, encoder)
    if encoder is not None:
        _check_shifts(time_shift, channel_shift, (trial[2] - trial[0]) / trial[1], width)
    seed = int(rng.integers(2**63))
    arrays = events.offsets, events.times, events.channels, samples, partners, delays, moves
    return Events(*change_events(*arrays, 1.0 - drop, seed, tick or 0.0, trial, width))


def _check_shifts(time_shift: float, channel_shift: int, length: float, channels: int) -> None:
    if time_shift >= length:
        raise InputError(
            f"augment.time_shift: {time_shift:g} would move whole samples out of the trial, which "
            f"lasts {length:g} in the data's time (for sound, seconds); try {length / 20:.2g}"
        )
    if channel_shift >= channels:
        raise InputError(
            f"augment.channel_shift: {channel_shift} would move whole samples off the {channels} "
            "channels; lower it"
        )


def moved_pixels(events: Events, shape: tuple[int, int], moves: Ints) -> Events:
    """A camera's events, each sample's so many pixels down and across. Some leave the picture."""
    (height, width), counts = shape, np.diff(events.offsets)
    down, across = np.repeat(moves.astype(np.int32), counts, axis=1)
    rows, columns = np.divmod(events.channels, np.int32(width))
    rows, columns = rows % np.int32(height) + down, columns + across
    kept = np.flatnonzero((rows >= 0) & (rows < height) & (columns >= 0) & (columns < width))
    channels = events.channels + down * np.int32(width) + across
    return Events(np.searchsorted(kept, events.offsets), events.times[kept], channels[kept])


def _events_of(split: Split, indices: Ints, encoder: Encoder | None) -> tuple[Events, Ints]:
    """Events that hold those samples, and their positions there."""
    held = getattr(split.take, "__self__", None)
    if isinstance(held, Events):  # all in memory, so a copy is saved
        return held, np.arange(len(held))[indices]  # checked, as the kernels check no index
    samples = split.take(indices)
    events = data_events(encoder, samples) if encoder else samples
    assert isinstance(events, Events)
    return events, np.arange(len(events))


def _partners(
    split: Split, indices: Ints, blend: float, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The positions in the batch that are blended, and the samples they are blended with."""
    if not blend:
        return indices[:0], indices[:0]
    if split.labels is None:
        raise InputError("augment.blend: needs classes, and this data has none; remove it")
    if split not in _CLASSMATES:
        _CLASSMATES[split] = _Classmates(split.labels)
    others = _CLASSMATES[split].draw(indices, rng)
    blended = np.flatnonzero((rng.random(len(indices)) < blend) & (others != indices))
    return blended, others[blended]


def _delays(most: float, tick: float | None, count: int, rng: np.random.Generator) -> Array:
    if not tick:
        return rng.uniform(-most, most, count)
    ticks = int(min(most / tick + 1e-9, 2**52))
    if most and not ticks:
        raise InputError(
            f"augment.time_shift: {most:g} is less than the encoder's step of {tick:g}, so it "
            "would shift nothing; raise it or remove it"
        )
    return rng.integers(-ticks, ticks + 1, count)


def _trial(split: Split, encoder: Encoder | None) -> tuple[tuple[float, float, float], int]:
    """The start, span and end, and the channels. Without an encoder, the split's own extent."""
    if encoder is not None:
        end = np.inf if encoder.end is None else encoder.end
        return (encoder.start, encoder.span, end), encoder.features
    if split not in _BOUNDS:
        batches = (samples for _, samples in split.batches(250) if isinstance(samples, Events))
        tops = np.array(
            [(batch.times.max(initial=0), batch.channels.max(initial=0)) for batch in batches]
        )
        _BOUNDS[split] = float(np.nextafter(tops[:, 0].max(), np.inf)), int(tops[:, 1].max()) + 1
    end, width = _BOUNDS[split]
    return (0.0, 1.0, end), width
