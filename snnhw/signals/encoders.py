"""Encoders turn samples into input spikes. A fitted one is stored in the model."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_serializer, model_validator

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, warn
from snnhw.reprs import counted
from snnhw.settings import Settings
from snnhw.signals.causal import AnyCausal
from snnhw.signals.config import CAUSAL_KINDS, TIMED_KINDS, EncoderKind, TimeUnit
from snnhw.signals.delta import SendOnDelta
from snnhw.signals.events import Events
from snnhw.signals.filter_bank import FilterBank
from snnhw.signals.front_ends import FrontEnd, front_end_events, warn_of_recordings
from snnhw.signals.rasters import check_raster, raster_events
from snnhw.signals.reading import Reading
from snnhw.signals.recordings import stacked, step_events
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split, describe
from snnhw.signals.time_units import for_steps

_OUTSIDE_FIX = (
    "correct it; in an experiment, a larger encoder.window or encoder.outside: drop admits it, "
    "and for an import more --steps"
)
_LONG_RECORDING_FIX = (
    "cut the recording to that length, or train again with a longer network.duration or with "
    "encoder.outside: drop"
)
_IN_BATCH = "sample {} of the batch".format
_FATES = {
    "latency": ("values outside the encoder's fitted range", "clipped to it"),
    "population": ("values outside the encoder's fitted range", "coded weakly or not at all"),
    "passthrough": ("spikes outside the trial", "dropped if late and clipped if early"),
    **dict.fromkeys(TIMED_KINDS, ("events after the trial", "dropped")),
}


class Encoder(Settings):
    """One table serves every kind. In float32, for channel `c` of a sample `x`:

        distance = (x[feature[c]] - center[c]) * gain[c]        its magnitude for `population`
        time = start + span * clip(distance, 0, 1)              if distance < cutoff, else no spike

    Each of `bias_times` adds a channel after these, which fires in every sample. The kind `events`
    has no table: samples are spike events on `features` channels, at `start + span * t`. The kinds
    `audio` and `delta` are the same, behind a front end that makes those events. The kinds `mel`,
    `sensors` and `raster` are for streams, and hold all in their `causal` front end.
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
    step: float | None = Field(default=None, gt=0)  # events: if given, it takes rasters too
    nominal_step: bool = Field(default=False, exclude=True)  # whether `step` is a tool's default
    audio: FilterBank | None = None
    delta: SendOnDelta | None = None
    causal: AnyCausal | None = None
    reading: Reading | None = None  # how files become samples, where a file does not say it

    def __repr__(self) -> str:
        taken = counted(self.features, "feature")
        if sound := self.audio or (self.kind == "mel" and self.causal):
            taken = f"sound at {sound.rate:g} Hz"
        elif series := self.delta or self.causal:
            taken = counted(series.sensors, "sensor")
        source = "" if self.kind == "events" else f"from {taken} "
        return f"<Encoder: {self.kind}, {source}on {counted(self.channels, 'channel')}>"

    __str__ = __repr__

    @property
    def timed(self) -> bool:
        """Whether its channels may fire many times."""
        return self.kind in (*TIMED_KINDS, *CAUSAL_KINDS)

    @property
    def front_end(self) -> FrontEnd | None:
        return self.audio or self.delta

    @property
    def tick(self) -> float | None:
        """The front end's events lie on multiples of this, in the data's time."""
        return self.audio.frame if self.audio else self.delta.interval if self.delta else None

    @property
    def steps(self) -> int:
        return round((self.end or 0) / (self.step or 1))

    @property
    def channels(self) -> int:
        coded = self.features if self.timed else len(self.feature)
        return coded + len(self.bias_times)

    @model_validator(mode="after")
    def _check_table(self) -> "Encoder":
        if not len(self.feature) == len(self.center) == len(self.gain):
            raise ValueError("feature, center and gain must be equally long")
        if self.feature and not 0 <= min(self.feature) <= max(self.feature) < self.features:
            raise ValueError(f"feature must hold numbers from 0 to {self.features - 1}")
        columns = self.causal.sensors if self.causal else self.features
        if len(self.feature_names) not in (0, columns):
            raise ValueError(f"feature_names must hold {columns} names, or none")
        reading = self.reading or Reading()
        one_hot = reading.one_hot
        if one_hot != sorted(set(one_hot)) or max(one_hot, default=0) >= self.features:
            raise ValueError("reading.categories must take features in order, and each only once")
        if reading.image and not self.timed and reading.image.features != self.features:
            raise ValueError(f"reading.image must give {self.features} features")
        return self

    @model_validator(mode="after")
    def _check_front_end(self) -> "Encoder":
        for key in ("audio", "delta"):
            if (getattr(self, key) is None) == (self.kind == key):
                raise ValueError(f"the kind {key}, and no other, must have the key {key}")
        if (self.causal and self.causal.kind) != (self.kind if self.kind in CAUSAL_KINDS else None):
            raise ValueError(f"the kinds {', '.join(CAUSAL_KINDS)} need their like as `causal`")
        made = self.audio.bands if self.audio else self.delta and 2 * self.delta.sensors
        made = self.causal.channels if self.causal else made
        if made not in (None, self.features):
            raise ValueError(f"features must be {made}, the channels that {self.kind} makes")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, write: Any) -> dict[str, Any]:
        """Leave out the newer keys that are unused, since releases without them refuse them."""
        newer = ("audio", "delta", "causal", "step", "reading")
        unused = {key for key in newer if getattr(self, key) is None}
        return {key: value for key, value in write(self).items() if key not in unused}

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
    if encoder.timed:
        return _encode_events(encoder, data_events(encoder, samples))
    from snnhw.signals.encoder_kernel import encode_values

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


def data_events(
    encoder: Encoder, samples: Samples, place: Callable[[int], str] = _IN_BATCH
) -> Events:
    """A timed encoder's samples as events in the data's time: as given, or from its front end."""
    if isinstance(samples, Events):
        return samples
    if encoder.step and not isinstance(samples, Signals):
        return raster_events(samples, encoder.features, encoder.steps, encoder.step)
    if encoder.front_end is None:
        raise InputError(f"the events encoder takes spike events, not {describe(samples)}")
    return front_end_events(encoder.front_end, samples, place)


def as_events(encoder: Encoder, split: Split) -> Split:
    """`split` with the encoder's front end, if it has one, run once and its events in memory."""
    if encoder.front_end is None or not len(split):
        return split
    if isinstance(split.first(), Events):
        return split
    batches = [data_events(encoder, x, split.subset(at).place) for at, x in split.batches()]
    warn_of_recordings(encoder.front_end, split)
    return replace(split, take=Events.joined(batches).take)


def as_trials(encoder: Encoder | None, split: Split) -> Split:
    """Recordings cut into trials, for all that looks at one run from rest; others as they are.

    A recording's last trial ends with it, and so overlaps the one before.
    """
    if split.recordings is None or not (encoder and encoder.causal):
        return split
    front_end, steps = encoder.causal, round((encoder.end or 0) / encoder.causal.step)
    rasters = [recording.raster(front_end) for recording in split.recordings]
    trials = [
        (n, max(0, min(first, len(raster) - steps)))
        for n, raster in enumerate(rasters)
        for first in range(0, len(raster), steps)
    ]

    def take(indices: Ints) -> Events:
        chosen = (trials[index] for index in indices)
        parts = [rasters[n][first : first + steps] for n, first in chosen]
        return step_events(front_end, stacked(parts, steps, front_end.channels))

    def place(trial: int) -> str:
        return f"{split.place(trials[trial][0])}, from {trials[trial][1] * front_end.step:g} s"

    return Split(len(trials), take, place=place)


def suited(encoder: Encoder, split: Split, name: object) -> Split:
    """The split with rasters checked and events in the network's time, if that runs in steps."""
    if not (encoder.step and encoder.end):
        return split
    check_raster(split, encoder.features, encoder.steps, name)
    return for_steps(split, encoder.step, encoder.end, encoder.nominal_step, name)


def check_split(encoder: Encoder, split: Split, name: str = "the data") -> int:
    """Count what `encode` will clip or drop, and warn once; refuse by row what it would refuse."""
    if split.reading and encoder.reading and (what := split.reading.differs_from(encoder.reading)):
        raise InputError(
            f"{name}: differs from the network's training data in its {what}; give the path of "
            "the file or folder itself, which is then read as in training"
        )
    if (split.recordings is not None) and not encoder.causal:
        raise InputError(
            f"{name}: holds streams, and the network answers once for each sample; give it "
            "samples that are cut as in training"
        )
    if encoder.causal:
        return 0  # a recording is checked as it is read
    if encoder.step and _settled_for_steps(encoder, split):
        return 0
    timed = encoder.timed or encoder.kind == "passthrough"
    count, affected, first = 0, 0, ""
    for indices, samples in split.batches(250):
        batch = split.subset(indices)
        if encoder.timed:
            events = data_events(encoder, samples, batch.place)
            late = _in_trial(encoder, events, batch.place)[1]
            outside = np.diff(np.searchsorted(late, events.offsets))
        else:
            outside = _count_outside(encoder, _as_values(encoder, samples), batch.place)
        count, affected = count + int(outside.sum()), affected + int(np.count_nonzero(outside))
        if count and not first:
            first = batch.place(int(np.flatnonzero(outside)[0]))
            if timed and encoder.outside == "refuse":
                raise InputError(f"{first}: has a spike outside the trial; {_OUTSIDE_FIX}")
    if encoder.front_end is not None:
        warn_of_recordings(encoder.front_end, split)
    if count:
        what, fate = _FATES[encoder.kind]
        cut = f"; that cuts {affected:,} of {len(split):,} samples short" if encoder.timed else ""
        warn(f"{name}: {what}, {fate}: {count:,} (first at {first}){cut}")
    return count


def _settled_for_steps(encoder: Encoder, split: Split) -> bool:
    """Whether a stepped network's split needs no more checks. It refuses late events itself."""
    latest, place = 0.0, ""
    for indices, samples in split.batches(250):
        if not isinstance(samples, Events):
            return isinstance(samples, np.ndarray)
        samples.check(split.subset(indices).place, encoder.features)
        if samples.times.max(initial=0) > latest:
            at = int(samples.times.argmax())
            latest, place = samples.times[at], split.place(int(indices[samples.owners()[at]]))
    if encoder.step and encoder.end and latest >= encoder.end and encoder.outside == "refuse":
        raise InputError(
            f"{place}: the event at time {latest:g} is outside the trial, which ends at "
            f"{encoder.end:g}, in steps of {encoder.step:g}. Load or compile the import with the "
            "--dt of the bins that it was trained on; if that is right, remove late events, or "
            f"give --steps {int(latest / encoder.step + 1e-9) + 1} or more"
        )
    return encoder.outside == "refuse"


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
        low[encoder.reading.one_hot if encoder.reading else []] = 0  # their one centre is at 1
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
    if isinstance(samples, Events | Signals):
        raise InputError(
            f"the {encoder.kind} encoder takes rows of values, not {describe(samples)}"
        )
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


def _in_trial(encoder: Encoder, events: Events, place: Callable[[int], str]) -> tuple[Array, Array]:
    """The events' times in the model, and the positions of those after the trial."""
    events.check(place, encoder.features)
    end = np.inf if encoder.end is None else encoder.end
    times = events.times
    if (encoder.span, encoder.start) != (1, 0):  # else a copy of a large batch is saved
        times = encoder.span * times
        times += encoder.start
    late = np.flatnonzero(times >= end)
    if encoder.outside == "refuse" and len(late):
        at, fix = late[0], _LONG_RECORDING_FIX if encoder.front_end else _OUTSIDE_FIX
        raise InputError(
            f"{place(int(events.owners()[at]))}: the event at time {events.times[at]:g} is outside "
            f"the trial, which ends at {(end - encoder.start) / encoder.span:g}; {fix}"
        )
    return times, late


def _encode_events(encoder: Encoder, events: Events) -> Events:
    times, late = _in_trial(encoder, events, _IN_BATCH)
    offsets, channels = np.asarray(events.offsets, np.int64), events.channels
    values = events.values
    if values is not None and not (encoder.step or encoder.causal):
        raise InputError("events: have values, which only an imported network takes; remove them")
    if len(late):
        offsets = offsets - np.searchsorted(late, offsets)
        times, channels = np.delete(times, late), np.delete(channels, late)
        values = None if values is None else np.delete(values, late)
    encoded = Events(offsets, np.asarray(times, np.float64), np.asarray(channels, np.int32), values)
    biases = encoder.features + np.arange(len(encoder.bias_times))
    return encoded.each_with(np.array(encoder.bias_times), biases) if len(biases) else encoded
