"""Random changes to training samples, made before they are encoded."""

import numpy as np
from pydantic import Field

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError
from snnhw.settings import Settings
from snnhw.signals.encoders import Encoder, data_events
from snnhw.signals.event_augment import changed_events, moved_pixels
from snnhw.signals.events import Events
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split

_OF_IMAGES = ("mirror", "rotate", "scale", "shift", "flip")
_OF_EVENTS = ("blend", "time_shift", "channel_shift", "drop")


class AugmentConfig(Settings):
    """Random changes, in the order in which they apply. Each is drawn anew for every sample."""

    mirror: bool = False  # half of the images, left to right
    rotate: float = Field(default=0.0, ge=0, le=180)  # at most so many degrees either way
    scale: float = Field(default=0.0, ge=0, lt=1)  # sizes from 1 - scale to 1 + scale
    shift: int = Field(default=0, ge=0, le=10_000)  # at most so many whole pixels along each axis
    flip: float = Field(default=0.0, ge=0, le=1)  # the probability that a pixel is inverted
    blend: float = Field(default=0.0, ge=0, le=1)  # the probability of mixing with a classmate
    time_shift: float = Field(default=0.0, ge=0, le=1e15)  # at most so much of the data's time
    channel_shift: int = Field(default=0, ge=0, le=2**20)  # at most so many channels either way
    drop: float = Field(default=0.0, ge=0, lt=1)  # the probability that an event is lost
    # Gaussian noise on values or event times, in their units.
    jitter: float = Field(default=0.0, ge=0)


def augmented_batch(
    config: AugmentConfig,
    split: Split,
    indices: Ints,
    rng: np.random.Generator,
    image_shape: tuple[int, int] | None = None,
    encoder: Encoder | None = None,
) -> Samples:
    """The samples at `indices`, changed. For an encoder with a front end they are its events."""
    amounts = {key: getattr(config, key) for key in _OF_EVENTS}
    samples: Samples
    if encoder is not None and encoder.graded:
        _refuse(config, (*_OF_EVENTS, "jitter"), "needs spikes, and this encoder sends values")
    if not any(amounts.values()):
        samples = split.take(indices)
        if encoder is not None and encoder.front_end is not None:
            samples = data_events(encoder, samples)
        return augment(config, samples, rng, image_shape)
    if not (encoder.timed if encoder else isinstance(split.take(indices[:1]), Events)):
        _refuse(config, _OF_EVENTS, "needs spike events, or an encoder for sound or series")
    if encoder is not None and encoder.series:
        _refuse(config, ("channel_shift",), f"would swap the {encoder.kind} encoder's channels")
    events = changed_events(split, indices, rng, encoder, **amounts)
    return _augment_events(config, events, rng, image_shape)


def _refuse(config: AugmentConfig, keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if getattr(config, key):
            raise InputError(f"augment.{key}: {reason}; remove it")


def _augment_events(
    config: AugmentConfig, events: Events, rng: np.random.Generator, shape: tuple[int, int] | None
) -> Events:
    others = tuple(key for key in _OF_IMAGES if key != "shift" or shape is None)
    taken = f"jitter, {', '.join(_OF_EVENTS)} and, with a camera's data.image_shape, shift"
    _refuse(config, others, f"spike events take only {taken}")
    if config.shift and shape:
        events = moved_pixels(
            events, shape, rng.integers(-config.shift, config.shift + 1, (2, len(events)))
        )
    return _jitter_events(events, config.jitter, rng) if config.jitter else events


def augment(
    config: AugmentConfig,
    samples: Samples,
    rng: np.random.Generator,
    image_shape: tuple[int, int] | None = None,
) -> Samples:
    """A batch changed by the keys that need nothing else; `augmented_batch` applies them all.

    Inverting takes bytes to span 0 to 255, and others 0 to 1.
    """
    warps = config.mirror or config.rotate or config.scale or config.shift
    if isinstance(samples, Events):
        return _augment_events(config, samples, rng, image_shape)
    if isinstance(samples, Signals):
        _refuse(config, (*_OF_IMAGES, "jitter"), "applies to signals only after their encoder")
        return samples
    if warps:
        samples = _warp(config, samples, rng, image_shape)
    if config.flip:
        samples = _flip(samples if warps else samples.copy(), config.flip, rng)
    if config.jitter:
        noise = rng.standard_normal(samples.shape, np.float32)
        samples = samples + np.float32(config.jitter) * noise
    return samples


def _jitter_events(events: Events, deviation: float, rng: np.random.Generator) -> Events:
    """Add noise to the times, but never past the batch's latest, so none leaves the trial."""
    times = events.times + rng.normal(0, deviation, len(events.times))
    return Events(events.offsets, times.clip(0, events.times.max(initial=0)), events.channels)


def _flip(samples: Array, probability: float, rng: np.random.Generator) -> Array:
    """Invert random pixels, by drawing the gaps between them, which are far fewer."""
    pixels = samples.reshape(-1)
    if pixels.dtype != np.uint8 and not 0 <= pixels.min(initial=0) <= pixels.max(initial=0) <= 1:
        raise InputError("augment.flip: needs bytes, or values from 0 to 1; remove it or rescale")
    last, top = -1, 255 if pixels.dtype == np.uint8 else 1
    while last < len(pixels):
        gaps = rng.geometric(probability, int(1.05 * probability * len(pixels)) + 16)
        chosen = last + np.cumsum(np.minimum(gaps, len(pixels) + 1))
        last, chosen = int(chosen[-1]), chosen[chosen < len(pixels)]
        pixels[chosen] = top - pixels[chosen]
    return pixels.reshape(samples.shape)


def _warp(
    config: AugmentConfig, samples: Array, rng: np.random.Generator, shape: tuple[int, int] | None
) -> Array:
    from snnhw.signals.augment_kernel import move_images, warp_images

    if shape is None:
        raise InputError(
            "augment: mirror, rotate, scale and shift need images; remove them, or give "
            "data.image_shape"
        )
    count = len(samples)
    is_bytes = samples.dtype == np.uint8
    images = np.ascontiguousarray(samples, np.uint8 if is_bytes else np.float32)
    # Each colour is moved as an image of its own, by the same amounts.
    planes = images.reshape(count, *shape, -1).transpose(0, 3, 1, 2)
    images = np.ascontiguousarray(planes).reshape(-1, *shape)

    def each(amounts: Array) -> Array:
        return np.repeat(amounts, planes.shape[1], axis=0)

    mirrored = each(rng.random(count) < 0.5 * config.mirror)
    shifts = each(rng.integers(-config.shift, config.shift + 1, (count, 2)))
    if config.rotate or config.scale:
        angles = np.radians(rng.uniform(-config.rotate, config.rotate, count))
        sizes = rng.uniform(1 - config.scale, 1 + config.scale, count)
        moved = warp_images(images, mirrored, shifts, each(angles), each(sizes), 0.5 * is_bytes)
    else:
        moved = move_images(images, mirrored, shifts)
    return moved.reshape(planes.shape).transpose(0, 2, 3, 1).reshape(samples.shape)
