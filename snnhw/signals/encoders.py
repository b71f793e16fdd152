"""Encoders turn samples into input spikes. A fitted one is stored in the model."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_serializer, model_validator

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError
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
from snnhw.signals.reductions import Components, Patches
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split, describe
from snnhw.signals.series import FromRest, SeriesCoder
from snnhw.signals.time_units import for_steps, step_starts
from snnhw.signals.usual import Usual

OUTSIDE_FIX = (
    "correct it; in an experiment, a larger encoder.window or encoder.outside: drop admits it, "
    "and for an import more --steps"
)
_LONG_RECORDING_FIX = (
    "cut the recording to that length, or train again with a longer network.duration or with "
    "encoder.outside: drop"
)
_KEYS_OF_VERSION_3 = ("from_rest", "components", "patches", "usual")
_MOST_HELD = 2**26  # events
_IN_BATCH = "sample {} of the batch".format


class Encoder(Settings):
    """One table serves every kind. In float32, for channel `c` of a sample `x`:

        distance = (x[feature[c]] - center[c]) * gain[c]        its magnitude for `population`
        time = start + span * clip(distance, 0, 1)              if distance < cutoff, else no spike

    Each of `bias_times` adds a channel after these, which fires in every sample. The kind `events`
    has no table: samples are spike events on `features` channels, at `start + span * t`. The kinds
    `audio` and `delta` are the same, behind a front end that makes those events, and so are
    `filters` and `sensors` with `from_rest`. For streams, all is in the `causal` front end.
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
    rounds_down: bool = Field(default=False, exclude=True)  # events go to their step's start
    audio: FilterBank | None = None
    delta: SendOnDelta | None = None
    causal: AnyCausal | None = None
    from_rest: FromRest | None = None
    components: Components | None = None  # the table's `feature` then counts these
    patches: Patches | None = None
    usual: Usual | None = None
    reading: Reading | None = None  # how files become samples, where a file does not say it

    def __repr__(self) -> str:
        taken = counted(self.features, "feature")
        if sound := self.audio or (self.kind == "mel" and self.causal):
            taken = f"sound at {sound.rate:g} Hz"
        elif series := self.series or self.causal:
            taken = counted(series.sensors, "sensor")
        source = "" if self.kind == "events" else f"from {taken} "
        return f"<Encoder: {self.kind}, {source}on {counted(self.channels, 'channel')}>"

    __str__ = __repr__

    @property
    def timed(self) -> bool:
        """Whether its channels may fire many times."""
        return self.kind in (*TIMED_KINDS, *CAUSAL_KINDS)

    @property
    def series(self) -> SeriesCoder | None:
        return self.delta or self.from_rest

    @property
    def front_end(self) -> FrontEnd | None:
        return self.audio or self.series

    @property
    def integer_front_end(self) -> AnyCausal | None:
        return self.from_rest.causal if self.from_rest else self.causal

    @property
    def graded(self) -> bool:
        """Whether it sends values."""
        return bool(self.integer_front_end and self.integer_front_end.graded)

    @property
    def sensor_names(self) -> tuple[str, ...]:
        """Of its sensors or features, if it knows them."""
        table = self.reading and self.reading.table
        return table.columns if table and self.series else self.feature_names

    @property
    def tick(self) -> float | None:
        """The front end's events lie on multiples of this, in the data's time."""
        return self.audio.frame if self.audio else self.series.tick if self.series else None

    @property
    def version(self) -> int:
        """The first version of the ONNX files that can hold it."""
        if self.kind == "filters" or any(getattr(self, key) for key in _KEYS_OF_VERSION_3):
            return 3
        return 2 if self.front_end or self.causal or self.reading else 1

    @property
    def steps(self) -> int:
        return round((self.end or 0) / (self.step or 1))

    @property
    def channels(self) -> int:
        coded = self.features if self.timed else len(self.feature)
        return (self.patches.count(coded) if self.patches else coded) + len(self.bias_times)

    @property
    def coded(self) -> int:
        """How many values of a row the table chooses from."""
        return len(self.components.weights) if self.components else self.features

    @model_validator(mode="after")
    def _check_table(self) -> "Encoder":
        if not len(self.feature) == len(self.center) == len(self.gain):
            raise ValueError("feature, center and gain must be equally long")
        if self.components and (self.timed or len(self.components.mean) != self.features):
            raise ValueError(f"components must take {self.features} features of rows")
        if self.feature and not 0 <= min(self.feature) <= max(self.feature) < self.coded:
            raise ValueError(f"feature must hold numbers from 0 to {self.coded - 1}")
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
        kinds = [x.kind for x in (self.causal, self.from_rest and self.from_rest.causal) if x]
        if kinds != [self.kind] * (self.kind in CAUSAL_KINDS):
            raise ValueError(f"the kinds {', '.join(CAUSAL_KINDS)} need their like as `causal`")
        coder = self.series or self.causal
        made = self.audio.bands if self.audio else coder and coder.channels
        if made not in (None, self.features):
            raise ValueError(f"features must be {made}, the channels that {self.kind} makes")
        return self

    @model_validator(mode="after")
    def _check_usual(self) -> "Encoder":
        if usual := self.usual:
            coder = self.series or self.causal
            sizes = {"values": self.features, "pixels": 3, "series": coder and 3 * coder.sensors}
            fits = len(usual.bounds) == sizes.get(usual.form, 1)
            if not fits or max(usual.steadiest, default=0) >= self.features:
                raise ValueError("usual does not fit this encoder; remove it")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, write: Any) -> dict[str, Any]:
        """Leave out the newer keys that are unused, since releases without them refuse them."""
        newer = ("audio", "delta", "causal", "step", "reading", *_KEYS_OF_VERSION_3)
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
        self.one_to_one = np.array_equal(self.feature, np.arange(encoder.coded))


_table = lru_cache(maxsize=8)(Table)  # not kept on the encoder, whose copies would inherit it


def file_version(encoder: Encoder | None, otherwise: int) -> int:
    """Of an ONNX or NIR file that holds `encoder`, and else would have the version `otherwise`."""
    return 3 if encoder and encoder.version == 3 else otherwise


def encode(encoder: Encoder, samples: Samples) -> Events:
    """The input spikes of a batch. It does not warn: `check_split` does, once for a split."""
    if encoder.timed:
        return _encode_events(encoder, data_events(encoder, samples))
    from snnhw.signals.encoder_kernel import encode_values

    table = encoder.table
    cutoff = np.inf if encoder.cutoff is None else encoder.cutoff
    offsets, times, channels, missing = encode_values(
        coded_values(encoder, as_values(encoder, samples)),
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
    if encoder.from_rest:  # whose events far outnumber the points
        some = data_events(encoder, split.first(8), split.place)
        if len(some.times) * len(split) > _MOST_HELD * len(some):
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


def coded_values(encoder: Encoder, values: Array) -> Array:
    return encoder.components.of(values) if encoder.components else values


def as_values(encoder: Encoder, samples: Any) -> Array:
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


def in_trial(encoder: Encoder, events: Events, place: Callable[[int], str]) -> tuple[Array, Array]:
    """The events' times in the model, and the positions of those after the trial."""
    events.check(place, encoder.features)
    end = np.inf if encoder.end is None else encoder.end
    times = events.times
    if (encoder.span, encoder.start) != (1, 0):  # else a copy of a large batch is saved
        times = encoder.span * times
        times += encoder.start
    late = np.flatnonzero(times >= end)
    if encoder.outside == "refuse" and len(late):
        at, fix = late[0], _LONG_RECORDING_FIX if encoder.front_end else OUTSIDE_FIX
        raise InputError(
            f"{place(int(events.owners()[at]))}: the event at time {events.times[at]:g} is outside "
            f"the trial, which ends at {(end - encoder.start) / encoder.span:g}; {fix}"
        )
    return times, late


def _encode_events(encoder: Encoder, events: Events) -> Events:
    times, late = in_trial(encoder, events, _IN_BATCH)
    if encoder.rounds_down and encoder.step:
        times = step_starts(times, encoder.step)
    offsets, channels = np.asarray(events.offsets, np.int64), events.channels
    values = events.values
    if values is not None and not (encoder.step or encoder.integer_front_end):
        raise InputError("events: have values, which only an imported network takes; remove them")
    if len(late):
        offsets = offsets - np.searchsorted(late, offsets)
        times, channels = np.delete(times, late), np.delete(channels, late)
        values = None if values is None else np.delete(values, late)
    channels = encoder.patches.of(channels) if encoder.patches else channels
    encoded = Events(offsets, np.asarray(times, np.float64), np.asarray(channels, np.int32), values)
    biases = np.arange(encoder.channels - len(encoder.bias_times), encoder.channels)
    return encoded.each_with(np.array(encoder.bias_times), biases) if len(biases) else encoded
