"""What a linear model reaches on the same splits: a yardstick that takes about a second."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from snnhw.arrays import Array, Ints
from snnhw.scoring.answers import is_labelled, step_labels, steps_as_samples
from snnhw.scoring.scores import score_of
from snnhw.signals.causal import Causal
from snnhw.signals.encoders import Encoder, data_events
from snnhw.signals.events import Events
from snnhw.signals.samples import Samples, Split

_MOST_FEATURES = 2500  # beyond, neighbours are summed
_MOST_SAMPLES = 3000  # to fit, and to score
_MOST_PRODUCTS = 10**8  # samples × features × classes
_BINS = 10  # of time, for events
_SPANS, _REACH = (0.5, 3, 12, 48), 192  # steps, over which a stream is smoothed
_MOST_RECORDINGS = 100
_ITERATIONS = 60
_FARTHEST = 5  # standard deviations; a pixel that is nearly always dark would go far beyond


def linear_baseline(encoder: Encoder, train: Split, held_out: Split) -> float:
    """The accuracy of logistic regression, or the R² of ridge regression, on `held_out`."""
    if encoder.causal:
        train, held_out = (_recent_steps(encoder.causal, x) for x in (train, held_out))
    train, held_out = _some(train, _MOST_SAMPLES), _some(held_out, _MOST_SAMPLES)
    return score_of(held_out, _linear(train, *_standardised(encoder, train, held_out)))


def simple_baseline(encoder: Encoder, train: Split, held_out: Split) -> float:
    """The better of a linear model and the nearest neighbour."""
    train, held_out = _some(train, _MOST_SAMPLES), _some(held_out, _MOST_SAMPLES)
    known, asked = _standardised(encoder, train, held_out)
    nearest = np.argmin(np.square(known).sum(axis=1) - 2 * asked @ known.T, axis=1)
    answers = _linear(train, known, asked), np.asarray(train.targets)[nearest]
    return max(score_of(held_out, x) for x in answers)


def _recent_steps(front_end: Causal, split: Split) -> Split:
    """Labelled steps as samples: the input and its size, each smoothed over several spans."""
    rows, labels, recordings = [], [], _some(split, _MOST_RECORDINGS).recordings or ()
    most = _MOST_SAMPLES // len(recordings) + 1
    for recording in recordings:
        raster = recording.raster(front_end)
        given = step_labels(recording, front_end, 0, len(raster))
        steps = np.flatnonzero(is_labelled(given))
        steps = steps[_evenly(len(steps), most)]
        ages = np.arange(_REACH)
        fading = np.exp(-ages / np.array(_SPANS)[:, None]).astype(np.float32)
        for step in steps:
            recent = raster[step::-1][:_REACH].astype(np.float32)
            both = np.hstack([recent, np.abs(recent)]) if front_end.graded else recent
            rows.append((fading[:, : len(recent)] @ both).ravel())
        labels.append(given[steps])
    return steps_as_samples(np.array(rows), np.concatenate(labels))


def _standardised(encoder: Encoder, train: Split, held_out: Split) -> list[Array]:
    end = _latest(encoder, train) if encoder.timed and not encoder.causal else 0.0
    known, asked = (_features(encoder, split, end) for split in (train, held_out))
    mean, spread = known.mean(axis=0), known.std(axis=0)
    spread[spread == 0] = 1
    return [np.clip((x - mean) / spread, -_FARTHEST, _FARTHEST) for x in (known, asked)]


def _linear(train: Split, known: Array, asked: Array) -> Array:
    if train.values is not None:
        return _ridge(known, train.values, asked)
    assert train.labels is not None
    count = max(1, _MOST_PRODUCTS // (known.shape[1] * (int(train.labels.max()) + 1)))
    chosen = _evenly(len(train), count)
    return _logistic(known[chosen], train.labels[chosen], asked)


def _evenly(size: int, most: int) -> Ints:
    return np.linspace(0, size - 1, min(size, most)).astype(np.int64)


def _some(split: Split, most: int) -> Split:
    return split.subset(_evenly(len(split), most))


def _latest(encoder: Encoder, split: Split) -> float:
    ends = (data_events(encoder, x).times.max(initial=0) for _, x in split.batches(250))
    return float(max(ends)) or 1.0


def _features(encoder: Encoder, split: Split, end: float) -> Array:
    def of(samples: Samples) -> Array:
        if end:
            return _binned(data_events(encoder, samples), encoder.features, end)
        rows = np.asarray(samples, np.float32).reshape(len(samples), -1)
        rows = np.where(np.isfinite(rows), rows, -1)  # a spike time of inf is no spike
        return np.add.reduceat(rows, _evenly(rows.shape[1], _MOST_FEATURES), axis=1)

    return np.concatenate([of(samples) for _, samples in split.batches(250)]).astype(np.float32)


def _binned(events: Events, channels: int, end: float) -> Array:
    """Each channel's events, counted in bins of time."""
    width = min(channels, _MOST_FEATURES)
    bins = min(_BINS, _MOST_FEATURES // width)
    when = np.minimum(events.times / end * bins, bins - 1).astype(np.int64)
    cells = (events.owners() * bins + when) * width
    cells += events.channels.astype(np.int64) * width // channels
    return np.bincount(cells, events.values, len(events) * bins * width).reshape(len(events), -1)


def _ridge(known: Array, values: Array, asked: Array) -> Array:
    """Predict by ridge regression, with the penalty that generalised cross-validation favours."""
    centre, mean = known.mean(axis=0), values.mean(axis=0)
    x, y = (known - centre).astype(np.float64), values - mean
    powers, axes = np.linalg.eigh(x.T @ x)
    along = axes.T @ (x.T @ y)

    def weights(penalty: float) -> Array:
        return np.asarray(axes @ (along / (powers + penalty)[:, None]))

    def error(penalty: float) -> float:
        freedom = len(x) - 1 - np.sum(powers / (powers + penalty))
        return float(np.sum((x @ weights(penalty) - y) ** 2) / max(freedom, 1e-9) ** 2)

    return np.asarray((asked - centre) @ weights(min(np.logspace(-2, 5, 15), key=error)) + mean)


def _logistic(known: Array, labels: Ints, asked: Array) -> Ints:
    """Predict by logistic regression, with a penalty of half the squared weights."""
    x, wanted = np.pad(known, ((0, 0), (0, 1)), constant_values=1), labels[:, None]
    shape = x.shape[1], int(labels.max()) + 1

    def loss(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(shape).astype(np.float32)
        logs = log_softmax(x @ weights, axis=1)
        slope = x.T @ (np.exp(logs) - (np.arange(shape[1]) == wanted))
        slope[:-1] += weights[:-1]
        value = np.sum(weights[:-1] ** 2) / 2 - np.take_along_axis(logs, wanted, 1).sum()
        return float(value), slope.ravel().astype(np.float64)

    start, options = np.zeros(shape).ravel(), {"maxiter": _ITERATIONS}
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x.reshape(shape)
    return np.asarray((asked @ weights[:-1] + weights[-1]).argmax(axis=1))
