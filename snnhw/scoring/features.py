"""Any kind of sample as a row of numbers, for a linear model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from snnhw.arrays import Array
from snnhw.data.neighbours import numbered_groups, stretches
from snnhw.scoring.answers import is_labelled, step_labels, steps_as_samples
from snnhw.signals.causal import Causal, Mel
from snnhw.signals.encoders import Encoder, data_events, encode
from snnhw.signals.events import Events
from snnhw.signals.limits import SOUND_RATES
from snnhw.signals.recordings import Recording
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split
from snnhw.signals.usual import of_a_series

View = Callable[[Split], Split]
"""From a split to some of its samples or steps, as rows."""

_MOST_FEATURES = 2500  # beyond, neighbours are summed
_MOST_SAMPLES = 3000
_BINS, _BANDS = 10, 32  # of time, and of a spectrum
_SPANS, _REACH = (0.5, 3, 12, 48), 192  # steps, over which a stream is smoothed
_MOST_RECORDINGS = 100


def _view(rows_of: Callable[[Samples], Array]) -> View:
    def view(split: Split) -> Split:
        some = split.spread(_MOST_SAMPLES)
        rows = np.concatenate([rows_of(x) for _, x in some.batches(250)]).astype(np.float32)
        return replace(some, take=rows.__getitem__)

    return view


def spike_view(encoder: Encoder, train: Split) -> View:
    if encoder.causal:
        return partial(_recent_steps, encoder.causal, _recent_spikes)
    if not encoder.timed:
        end = encoder.start + 1.25 * encoder.span or 1.0
        return _view(lambda samples: _earliness(encode(encoder, samples), encoder.channels, end))
    if encoder.kind == "filters":
        return _view(lambda samples: _rates(data_events(encoder, samples), encoder))
    return _event_view(encoder, train, encoder.patches is not None)


def raw_views(encoder: Encoder, train: Split, unused: tuple[int, ...]) -> list[View]:
    """`unused` are the features of rows that the network does not get either."""
    if encoder.causal:
        return [partial(_recent_steps, encoder.causal, _recent_points)]
    first = train.first()
    if isinstance(first, Events):
        return [_event_view(encoder, train, False)]
    if isinstance(first, np.ndarray) and not encoder.series:
        return [_view(partial(_values, unused))]

    def series(samples: Samples) -> list[Array]:
        if isinstance(samples, Signals):
            return [signal.read() for signal in samples]
        assert encoder.series is not None
        return list(encoder.series.in_time(np.asarray(samples)))

    some = series(train.first(20))
    points = min(int(np.median(list(map(len, some)))), max(_MOST_FEATURES // some[0].shape[1], 1))
    ways: list[Callable[[Array], Array]] = [partial(_resampled, points), _levels]
    if isinstance(first, Signals) and first.rates[0] >= SOUND_RATES[0] and some[0].shape[1] == 1:
        ways = [_spectra] if encoder.audio else [_spectra, *ways]
    return [_view(lambda x, way=way: np.array(list(map(way, series(x))))) for way in ways]  # type: ignore[misc]


def _fewer(rows: Array) -> Array:
    if rows.shape[1] <= _MOST_FEATURES:
        return rows
    return np.add.reduceat(
        rows, np.arange(_MOST_FEATURES) * rows.shape[1] // _MOST_FEATURES, axis=1
    )


def _values(unused: tuple[int, ...], samples: Samples) -> Array:
    rows = np.delete(np.asarray(samples, np.float32).reshape(len(samples), -1), unused, axis=1)
    return _fewer(np.where(np.isfinite(rows), rows, -1))  # a spike time of inf is no spike


def _resampled(count: int, points: Array) -> Array:
    """The means of so many equal parts. With too few points, those repeat."""
    starts = np.arange(count) * len(points) // count
    sizes = np.maximum(np.diff(starts, append=len(points)), 1)
    return np.asarray(np.add.reduceat(points.astype(np.float32), starts) / sizes[:, None]).ravel()


def _levels(points: Array) -> Array:
    """Each sensor's mean, and its spread and change on a logarithmic scale."""
    found = of_a_series(points).reshape(-1, 3)
    sizes = np.log(found[:, 1:] + 1e-6 * found[:, 1:].max() + 1e-30)
    return np.column_stack([found[:, 0], sizes]).ravel()


def _spectra(points: Array) -> Array:
    """The logarithm of the power in some bands, for each part of a sound."""
    length = max(-(-len(points) // _BINS), 2 * _BANDS)
    parts = np.pad(points[:, 0], (0, length * _BINS - len(points))).reshape(_BINS, length)
    power = np.abs(np.fft.rfft(parts * np.hanning(length))) ** 2
    edges = (np.expm1(np.linspace(0, 2, _BANDS, endpoint=False)) / np.expm1(2) * length / 2).astype(
        int
    )
    bands = np.add.reduceat(power, edges, axis=1)
    return np.asarray(np.log(bands / (bands.max() or 1) + 1e-5)).ravel()


def _earliness(events: Events, channels: int, end: float) -> Array:
    rows = np.zeros((len(events), channels), np.float32)
    rows[events.owners(), events.channels] = end - events.times
    return _fewer(rows)


def _rates(events: Events, encoder: Encoder) -> Array:
    ends = np.zeros(len(events))
    np.maximum.at(ends, events.owners(), events.times)
    return np.asarray(
        _binned(events, encoder.features, np.inf, 1) / (ends + (encoder.tick or 1))[:, None]
    )


def _event_view(encoder: Encoder, train: Split, patched: bool) -> View:
    def events(samples: Samples) -> Events:
        return encode(encoder, samples) if patched else data_events(encoder, samples)

    ends = (events(x).times.max(initial=0) for _, x in train.spread(_MOST_SAMPLES).batches(250))
    end, channels = float(max(ends)) or 1.0, encoder.channels if patched else encoder.features
    return _view(lambda samples: _binned(events(samples), channels, end, _BINS))


def _binned(events: Events, channels: int, end: float, bins: int) -> Array:
    """Each channel's events, counted in at most so many bins of time."""
    width = min(channels, _MOST_FEATURES)
    bins = min(bins, _MOST_FEATURES // width)
    when = np.minimum(events.times / end * bins, bins - 1).astype(np.int64)
    cells = (events.owners() * bins + when) * width
    cells += events.channels.astype(np.int64) * width // channels
    return np.bincount(cells, events.values, len(events) * bins * width).reshape(len(events), -1)


def _fading(recent: Array, hop: int = 1) -> Array:
    """`recent` starts with the newest."""
    ages = np.arange(len(recent), dtype=np.float32) / hop
    weights = np.exp(-ages / np.array(_SPANS, np.float32)[:, None])
    return np.asarray(weights @ recent / weights.sum(axis=1, keepdims=True))


def _recent_spikes(front_end: Causal, recording: Recording, steps: Array) -> list[Array]:
    """The input and its size, each smoothed over several spans."""
    raster = recording.raster(front_end)
    recents = (raster[step::-1][:_REACH].astype(np.float32) for step in steps)
    return [_fading(np.hstack([x, np.abs(x)]) if front_end.graded else x).ravel() for x in recents]


def _recent_points(front_end: Causal, recording: Recording, steps: Array) -> list[Array]:
    """The readings, their deviation and their change, each smoothed; or a sound's spectra."""
    hop = max(1, round(front_end.step * recording.rate))
    reach = hop * (_BINS * 2 if isinstance(front_end, Mel) else _REACH)
    ends = np.minimum((steps + 1) * front_end.step * recording.rate + 0.5, recording.length)
    rows, held, read, blocks = [], np.zeros((0, recording.sensors)), 0, recording.blocks()
    for end in ends.astype(int):
        while read < end:
            held, read = np.concatenate([held[-reach:], block := next(blocks)]), read + len(block)
        recent = held[: len(held) - read + end][: -reach - 1 : -1].astype(np.float32)
        if isinstance(front_end, Mel):
            rows.append(_spectra(recent))
        else:
            sizes = (
                np.abs(recent - recent.mean(axis=0)),
                np.abs(np.diff(recent, axis=0, append=recent[-1:])),
            )
            rows.append(_fading(np.hstack([recent, *sizes]), hop).ravel())
    return rows


def _recent_steps(
    front_end: Causal, rows_of: Callable[[Causal, Recording, Array], list[Array]], split: Split
) -> Split:
    """Labelled steps as samples."""
    rows, labels, recordings = [], [], split.spread(_MOST_RECORDINGS).recordings or ()
    for recording in recordings:
        given = step_labels(recording, front_end, 0, len(recording.raster(front_end)))
        steps = np.flatnonzero(is_labelled(given))
        steps = steps[:: 1 + len(steps) * len(recordings) // _MOST_SAMPLES]
        rows += rows_of(front_end, recording, steps)
        labels.append(given[steps])
    found = steps_as_samples(_fewer(np.array(rows, np.float32)), np.concatenate(labels))
    return replace(found, groups=numbered_groups(stretches(np.asarray(found.targets))))
