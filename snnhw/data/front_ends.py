"""Running a front end, which turns signals into events in the data's time, over many samples."""

import math
from collections.abc import Callable

import numpy as np

from snnhw.arrays import Array
from snnhw.data.dataset import Split
from snnhw.data.delta import SendOnDelta
from snnhw.data.events import Events
from snnhw.data.filter_bank import FilterBank
from snnhw.data.messages import NOT_FINITE, warn
from snnhw.data.signals import Signals
from snnhw.errors import InputError
from snnhw.parallel import chunks, thread_map

FrontEnd = FilterBank | SendOnDelta


def front_end_events(
    front_end: FrontEnd, samples: Signals | Array, place: Callable[[int], str]
) -> Events:
    if isinstance(samples, Signals):

        def run(part: tuple[int, int]) -> list[Events]:
            return [own.events(front_end, front_end.events) for own in samples.items[slice(*part)]]

        parts = thread_map(run, chunks(len(samples), 64, 8))
        return Events.joined([events for part in parts for events in part])
    if isinstance(front_end, FilterBank) or front_end.points is None:
        raise InputError(
            "the encoder takes sound or sampled signals, not rows of values; give WAV files or, "
            "from Python, the signals with rate="
        )
    values, shape = np.asarray(samples), (front_end.points, front_end.sensors)
    flat = values.ndim == 2 and values.shape[1] == front_end.row_length
    whole = values.ndim > 2 and (values.shape[1], math.prod(values.shape[2:])) == shape
    if not (flat or whole) or values.dtype.kind not in "biuf":
        raise InputError(
            f"samples: expected numbers of the shape (samples, {shape[0]}, {shape[1]}), got "
            f"{values.shape} of {values.dtype}"
        )
    return front_end.series_events(finite(values, place).reshape(len(values), *shape))


def finite(values: Array, place: Callable[[int], str]) -> Array:
    """In float32, or refused by the sample's `place`."""
    with np.errstate(over="ignore"):
        values = values.astype(np.float32, copy=False)
    if not (good := np.isfinite(values)).all():
        raise InputError(f"{place(int(np.argwhere(~good)[0, 0]))}: {NOT_FINITE}")
    return values


def warn_of_recordings(front_end: FrontEnd, split: Split) -> None:
    """Of sound that is silent, or that lacks the highest bands."""
    if not isinstance(front_end, FilterBank) or not len(split):
        return
    if not isinstance(split.take(np.arange(1)), Signals):
        return
    signals = split.take(np.arange(len(split)))
    assert isinstance(signals, Signals)
    if low := [own for own in signals if own.rate < front_end.rate]:
        warn(
            f"{low[0].name}{_and_more(len(low))}: recorded at {low[0].rate:,g} Hz, below the "
            f"encoder's {front_end.rate:,g} Hz, so the highest bands stay silent; record at that "
            "rate, or train with a lower encoder.rate"
        )
    if silent := [own for own in signals if not own.events(front_end, front_end.events).times.size]:
        warn(
            f"{silent[0].name}{_and_more(len(silent))}: silent or too short, so it makes no events"
        )


def _and_more(count: int) -> str:
    return f" and {count - 1:,} more" if count > 1 else ""
