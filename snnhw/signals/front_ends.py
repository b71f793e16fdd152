"""Running a front end, which turns signals into events in the data's time, over many samples."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, warn
from snnhw.parallel import chunks, thread_map
from snnhw.signals.delta import SendOnDelta, usual_steps
from snnhw.signals.events import Events
from snnhw.signals.filter_bank import FilterBank
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Split
from snnhw.signals.series import SeriesCoder, series_of

FrontEnd = FilterBank | SeriesCoder
_OTHER_SCALE = 5  # times; g and m/s² lie ten apart
_OTHER_LENGTH = 1.3  # times
_ENOUGH = 10  # samples; fewer may all be of a sensor at rest


def front_end_events(
    front_end: FrontEnd, samples: Signals | Array, place: Callable[[int], str]
) -> Events:
    if isinstance(samples, Signals):

        def run(part: tuple[int, int]) -> list[Events]:
            return [signal.events(front_end) for signal in samples.items[slice(*part)]]

        parts = thread_map(run, chunks(len(samples), 64, 8))
        return Events.joined([events for part in parts for events in part])
    if isinstance(front_end, FilterBank) or front_end.points is None:
        raise InputError(
            "the encoder takes sound or sampled signals, not rows of values; give WAV files or, "
            "from Python, the signals with rate="
        )
    values, shape = np.asarray(samples), front_end.row_shape
    flat = values.ndim == 2 and values.shape[1] == front_end.row_length
    whole = values.ndim > 2 and (values.shape[1], math.prod(values.shape[2:])) == shape
    if not (flat or whole) or values.dtype.kind not in "biuf":
        raise InputError(
            f"samples: expected numbers of the shape (samples, {shape[0]}, {shape[1]}), got "
            f"{values.shape} of {values.dtype}"
        )
    return front_end.series_events(front_end.in_time(finite(values, place)))


def finite(values: Array, place: Callable[[int], str]) -> Array:
    """The values in float32. A sample that is not finite is refused by its `place`."""
    with np.errstate(over="ignore"):
        values = values.astype(np.float32, copy=False)
    if not (good := np.isfinite(values)).all():
        raise InputError(f"{place(int(np.argwhere(~good)[0, 0]))}: {NOT_FINITE}")
    return values


def warn_of_recordings(front_end: FrontEnd, split: Split) -> None:
    """Warn of series of another length, and of sound that is silent or lacks the highest bands."""
    if not len(split) or isinstance(split.first(), Events):
        return
    if isinstance(front_end, SeriesCoder):
        _warn_of_length(front_end, split)
        return
    signals = split.take(np.arange(len(split)))
    assert isinstance(signals, Signals)
    if low := [signal for signal in signals if signal.rate < front_end.rate]:
        warn(
            f"{low[0].name}{_and_more(len(low))}: recorded at {low[0].rate:,g} Hz, below the "
            f"encoder's {front_end.rate:,g} Hz, so the highest bands stay silent; record at that "
            "rate, or train with a lower encoder.rate"
        )
    if silent := [signal for signal in signals if not signal.events(front_end).times.size]:
        warn(
            f"{silent[0].name}{_and_more(len(silent))}: silent or too short, so it makes no events"
        )


def warn_of_scale(delta: SendOnDelta, split: Split) -> None:
    """For a stored encoder that knows no more of its training data than its thresholds."""

    def series() -> Iterator[Array]:
        for _, samples in split.batches(250):
            if isinstance(samples, Signals):
                yield from (series_of(signal, delta.sensors, delta.interval) for signal in samples)
            else:
                yield np.reshape(np.asarray(samples), (len(samples), -1, delta.sensors))

    factor = float(np.max(delta.change * usual_steps(series()) / delta.thresholds))
    if factor > _OTHER_SCALE or (factor < 1 / _OTHER_SCALE and len(split) >= _ENOUGH):
        warn(
            f"the series change {factor:.2g} times as much from point to point as those of "
            "training, so their classes may be wrong; give them in training's units and rate"
        )


def _warn_of_length(coder: SeriesCoder, split: Split) -> None:
    """Warn of series of another length, which moves the answer as the outputs add them up."""
    if coder.lengths is None or not isinstance(split.first(), Signals):
        return
    signals, (shortest, longest) = split.take(np.arange(len(split))), coder.lengths
    assert isinstance(signals, Signals)
    low, high = shortest / _OTHER_LENGTH, longest * _OTHER_LENGTH
    lengths = ((signal.name, len(signal.read())) for signal in signals)
    if odd := [(name, points) for name, points in lengths if not low <= points <= high]:
        name, points = odd[0]
        warn(
            f"{name}{_and_more(len(odd))}: has {points:,} points, but training had "
            f"{shortest:,} to {longest:,}, so the answer may be wrong; give such lengths"
        )


def _and_more(count: int) -> str:
    return f" and {count - 1:,} more" if count > 1 else ""
