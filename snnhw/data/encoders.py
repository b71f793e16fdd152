"""Encoders turn samples into input spikes. A fitted one is stored in the model."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from snnhw.arrays import Array
from snnhw.data.config import EncoderKind, TimeUnit
from snnhw.data.dataset import Samples, Split
from snnhw.data.events import Events
from snnhw.data.messages import NOT_FINITE, warn
from snnhw.errors import InputError
from snnhw.settings import Settings

_OUTSIDE_FIX = (
    "correct it; in an experiment, a larger encoder.window or encoder.outside: drop admits it, "
    "and for an import more --steps"
)
_FATES = {
    "latency": ("values outside the encoder's fitted range", "clipped to it"),
    "population": ("values outside the encoder's fitted range", "coded weakly or not at all"),
    "passthrough": ("spikes outside the trial", "dropped if late and clipped if early"),
    "events": ("events after the trial", "dropped"),
}


class Encoder(Settings):
    """One table serves every kind. In float32, for channel `c` of a sample `x`:

        distance = (x[feature[c]] - center[c]) * gain[c]        its magnitude for `population`
        time = start + span * clip(distance, 0, 1)              if distance < cutoff, else no spike

    Each of `bias_times` adds a channel after these, which fires in every sample. The kind `events`
    has no table: samples are spike events on `features` channels, at `start + span * t`.
    """

    kind: EncoderKind
    features: int = Field(ge=1)
    feature_names: tuple[str, ...] = ()
    feature: tuple[int, ...] = Field(default=(), repr=False)
    center: tuple[float, ...] = Field(default=(), repr=False)
    gain: tuple[float, ...] = Field(default=(), repr=False)
    cutoff: float | None = None  # None: every channel fires
    start: float = 0.0
    span: float = 0.0
    bias_times: tuple[float, ...] = ()
    end: float | None = None  # events: the end of the trial
    outside: Literal["refuse", "drop"] = "refuse"  # events, passthrough: spikes outside the trial
    time_unit: TimeUnit | None = None  # events: the unit of `t`, where the data stated it

    @property
    def channels(self) -> int:
        own = self.features if self.kind == "events" else len(self.feature)
        return own + len(self.bias_times)

    @model_validator(mode="after")
    def _check_table(self) -> "Encoder":
        if not len(self.feature) == len(self.center) == len(self.gain):
            raise ValueError("feature, center and gain must be equally long")
        if self.feature and not 0 <= min(self.feature) <= max(self.feature) < self.features:
            raise ValueError(f"feature must hold numbers from 0 to {self.features - 1}")
        if len(self.feature_names) not in (0, self.features):
            raise ValueError(f"feature_names must hold {self.features} names, or none")
        return self

    @property
    def table(self) -> "Table":
        return _table(self)


class Table:
    """An encoder's table as arrays."""

    def __init__(self, encoder: Encoder) -> None:
        self.feature = np.array(encoder.feature, np.uint32)
        self.center = np.array(encoder.center, np.float32)
        self.gain = np.array(encoder.gain, np.float32)
        self.bias_times = np.array(encoder.bias_times, np.float32)
        self.one_to_one = np.array_equal(self.feature, np.arange(encoder.features))


_table = lru_cache(maxsize=8)(Table)  # not kept on the encoder, whose copies would inherit it


def encode(encoder: Encoder, samples: Samples) -> Events:
    """The input spikes of a batch. It does not warn: `check_split` does, once for a split."""
    if encoder.kind == "events":
        return _encode_events(encoder, _as_events(samples))
    from snnhw.data.encoder_kernel import encode_values

    table = encoder.table
    cutoff = np.inf if encoder.cutoff is None else encoder.cutoff
    offsets, times, channels, missing = encode_values(
        _as_values(encoder, samples),
        table.feature,
        table.one_to_one,
        table.center,
        table.gain,
        encoder.kind == "population",
        np.array([cutoff, encoder.start, encoder.span], np.float32),
        table.bias_times,
    )
    if missing >= 0:
        raise InputError(f"sample {missing} of the batch holds NaN; fill it in or remove it")
    return Events(offsets, times, channels)


def check_split(encoder: Encoder, split: Split, name: str = "the data") -> int:
    """Count what `encode` will clip or drop, and warn once; refuse by row what it would refuse."""
    timed = encoder.kind in ("events", "passthrough")
    count, first = 0, ""
    for indices, samples in split.batches(250):
        batch = split.subset(indices)
        if encoder.kind == "events":
            events = _as_events(samples)
            kept = _check_events(encoder, events, batch.place)
            outside = np.bincount(events.owners()[~kept], minlength=len(events))
        else:
            outside = _count_outside(encoder, _as_values(encoder, samples), batch.place)
        count += int(outside.sum())
        if count and not first:
            first = batch.place(int(np.flatnonzero(outside)[0]))
            if timed and encoder.outside == "refuse":
                raise InputError(f"{first}: has a spike outside the trial; {_OUTSIDE_FIX}")
    if count:
        what, fate = _FATES[encoder.kind]
        warn(f"{name}: {what}, {fate}: {count:,} (first at {first})")
    return count


def _count_outside(encoder: Encoder, values: Array, place: Callable[[int], str]) -> Array:
    """For each sample, how many of its values are out of range."""
    if values.dtype != np.uint8:
        usable = ~np.isnan(values) if encoder.kind == "passthrough" else np.isfinite(values)
        if not usable.all():
            raise InputError(f"{place(int(usable.all(axis=1).argmin()))}: {NOT_FINITE}")
    if encoder.kind == "threshold":
        return np.zeros(len(values), int)
    table = encoder.table
    if encoder.kind == "population":
        low, high = np.full(encoder.features, np.inf), np.full(encoder.features, -np.inf)
        np.minimum.at(low, table.feature, table.center)
        np.maximum.at(high, table.feature, table.center)
        return np.asarray(((values < low) | (values > high)).sum(axis=1))
    with np.errstate(over="ignore"):
        chosen = values if table.one_to_one else values[:, table.feature]
        distance = (chosen - table.center) * table.gain
    if encoder.kind == "passthrough":
        late = (distance >= 1) & (chosen != np.inf)
    else:  # the margin is float32's rounding at the far end of the range
        late = (distance > 1 + 1e-6) & (encoder.cutoff is None)
    return np.asarray(((distance < 0) | late).sum(axis=1))


def _as_values(encoder: Encoder, samples: Any) -> Array:
    if isinstance(samples, Events):
        raise InputError(f"the {encoder.kind} encoder takes rows of values, not spike events")
    values = np.asarray(samples)
    if values.ndim < 2 or np.prod(values.shape[1:]) != encoder.features:
        raise InputError(
            f"samples: expected the shape (samples, {encoder.features}), got {values.shape}"
        )
    if values.dtype.kind not in "biuf":
        raise InputError(f"samples: expected numbers, got {values.dtype}")
    dtype = np.uint8 if values.dtype == np.uint8 else np.float32
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, dtype).reshape(len(values), encoder.features)


def _as_events(samples: Samples) -> Events:
    if not isinstance(samples, Events):
        raise InputError("the events encoder takes spike events, not rows of values")
    return samples


def _check_events(encoder: Encoder, events: Events, place: Callable[[int], str]) -> Array:
    """Which events lie inside the trial."""
    events.check(place, encoder.features)
    end = np.inf if encoder.end is None else encoder.end
    kept = encoder.start + encoder.span * events.times < end
    if encoder.outside == "refuse" and not kept.all():
        at = kept.argmin()
        raise InputError(
            f"{place(int(events.owners()[at]))}: the event at time {events.times[at]:g} is outside "
            f"the trial, which ends at {(end - encoder.start) / encoder.span:g}; {_OUTSIDE_FIX}"
        )
    return kept


def _encode_events(encoder: Encoder, events: Events) -> Events:
    owners, keep = events.owners(), _check_events(encoder, events, "sample {} of the batch".format)
    count, biases = len(events), len(encoder.bias_times)
    return Events.from_rows(
        np.r_[owners[keep], np.repeat(np.arange(count), biases)],
        np.r_[encoder.start + encoder.span * events.times[keep], encoder.bias_times * count],
        np.r_[events.channels[keep], np.tile(encoder.features + np.arange(biases), count)],
        count,
    )
