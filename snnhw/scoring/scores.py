"""How good predictions are: accuracy for classes, R² for quantities, a loss for spike trains."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from snnhw.arrays import Array
from snnhw.scoring.answers import Answers
from snnhw.signals.samples import Split
from snnhw.signals.tracks import Intervals

Measure = Literal["accuracy", "r2", "loss", "detected"]
MEASURES: tuple[Measure, ...] = ("accuracy", "r2", "loss", "detected")
GUESSES = {
    "accuracy": "the commonest class",
    "r2": "the mean",
    "detected": "no alarm",
}  # that `chance_of` scores
Predictions = Array | Answers
_LEAST_R2, _LEAST_DETECTED = 0.05, 0.2
_CLEAR = 0.15  # of the way from chance to 0 or to 1, whichever is nearer
_FAR = 0.1  # in accuracy or R²
_UNEVEN = 2.5  # the commonest class over the rarest


def measure_of(split: Split) -> Measure:
    if split.target_times is not None:
        return "loss"
    if split.task == "detection":
        return "detected"
    return "accuracy" if split.values is None and split.task != "regression" else "r2"


def score_of(split: Split, predictions: Predictions) -> float:
    """The accuracy, R² as the mean over the quantities, or the share of events that is detected."""
    if isinstance(predictions, Answers):
        if split.task == "detection":
            return predictions.hearing().detected()
        steps, predictions = predictions.labelled()
        split = replace(steps, balanced=split.balanced)
    if split.labels is not None:
        weights = class_weights(split.labels) if split.balanced else None
        return float(np.average(predictions == split.labels, weights=weights))
    assert split.values is not None
    errors, spread = np.mean((predictions - split.values) ** 2, axis=0), split.values.var(axis=0)
    # Of values that are all the same, nothing can be explained.
    return float(np.mean(1 - np.divide(errors, spread, out=np.ones_like(spread), where=spread > 0)))


def balanced_accuracy(split: Split, predictions: Predictions) -> float:
    """The mean over the classes of the share of each that is right."""
    return score_of(replace(split, balanced=True), predictions)


def stream_figures(split: Split, answers: Answers) -> dict[str, Any]:
    """What is reported beside a stream's score."""
    if split.task == "classification":
        return {"balanced_accuracy": balanced_accuracy(split, answers)}
    return {"detection": answers.hearing().figures()} if split.task == "detection" else {}


def score_text(measure: str, value: float, named: bool = True) -> str:
    if measure == "accuracy":
        return f"{value:.2%}"
    if measure == "detected":
        return f"{value:.1%}" + " detected" * named
    name, figure = ("R² ", f"{value:.3f}") if measure == "r2" else ("loss ", f"{value:.4g}")
    return name * named + figure


def chance_of(split: Split) -> float:
    """The score of always naming the commonest class, or the mean."""
    if measure_of(split) != "accuracy":
        return 0.0
    shares = class_shares(split)
    return float(1 / np.count_nonzero(shares) if split.balanced else shares.max())


def class_shares(split: Split, classes: int = 0) -> Array:
    labels, weights = _classes(split)
    return np.asarray(np.bincount(labels, weights, classes) / weights.sum())


def class_weights(labels: Array) -> Array:
    """For each sample, the weight that makes all classes count the same. Their mean is 1."""
    counts = np.bincount(labels)
    return np.asarray(len(labels) / np.count_nonzero(counts) / counts[labels])


def is_uneven(split: Split) -> bool:
    """Whether a class is so rare that plain accuracy could hide its loss."""
    if not len(split) or not (split.labels is not None or split.task == "classification"):
        return False
    shares = class_shares(split)
    return bool(shares.max() > _UNEVEN * shares[shares > 0].min())


def as_judged(split: Split) -> Split:
    return replace(split, balanced=is_uneven(split))


def _classes(split: Split) -> tuple[Array, Array]:
    """Each sample's, and its weight. An interval's steps go together, so they are one sample."""
    if split.labels is not None:
        return split.labels, np.ones(len(split))
    tracks = [x.track for x in split.recordings or () if isinstance(x.track, Intervals)]
    return np.hstack([x.labels for x in tracks]), np.hstack([x.ends - x.starts for x in tracks])


def near_chance(split: Split, score: float) -> bool:
    """Whether a score fails to beat a guess by a clear margin, and by more than luck."""
    if (measure := measure_of(split)) != "accuracy":
        return score <= (_LEAST_DETECTED if measure == "detected" else _LEAST_R2)
    chance = chance_of(split)
    margin = max(_CLEAR * min(chance, 1 - chance), _luck(split, chance))
    return chance < 1 and score <= chance + min(margin, (1 - chance) / 2)


def far_below(split: Split, score: float, other: float) -> bool:
    luck = _luck(split, score) if measure_of(split) == "accuracy" else 0.0
    return other - score > max(_FAR, luck)


def _luck(split: Split, accuracy: float) -> float:
    """Two standard errors of an accuracy on this split."""
    return 2 * math.sqrt(accuracy * (1 - accuracy) / len(_classes(split)[0]))
