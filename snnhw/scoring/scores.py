"""How good predictions are: accuracy for classes, R² for quantities, a loss for spike trains."""

import math
from typing import Literal

import numpy as np

from snnhw.arrays import Array
from snnhw.signals.samples import Split

Measure = Literal["accuracy", "r2", "loss"]
MEASURES: tuple[Measure, ...] = ("accuracy", "r2", "loss")
GUESSES = {"accuracy": "the commonest class", "r2": "the mean"}  # that `chance_of` scores
_LEAST_R2 = 0.05
_CLEAR = 0.15  # of the way from chance to 0 or to 1, whichever is nearer
_FAR = 0.1  # in accuracy or R²


def measure_of(split: Split) -> Measure:
    if split.target_times is not None:
        return "loss"
    return "accuracy" if split.values is None else "r2"


def score_of(split: Split, predictions: Array) -> float:
    """The accuracy, or R² as the mean over the quantities. Higher is better."""
    if split.values is None:
        return float(np.mean(predictions == split.labels))
    errors, spread = np.mean((predictions - split.values) ** 2, axis=0), split.values.var(axis=0)
    # Of values that are all the same, nothing can be explained.
    return float(np.mean(1 - np.divide(errors, spread, out=np.ones_like(spread), where=spread > 0)))


def score_text(measure: str, value: float, named: bool = True) -> str:
    if measure == "accuracy":
        return f"{value:.2%}"
    name, figure = ("R² ", f"{value:.3f}") if measure == "r2" else ("loss ", f"{value:.4g}")
    return name * named + figure


def chance_of(split: Split) -> float:
    """The score of always naming the commonest class, or the mean."""
    return 0.0 if split.labels is None else float(np.bincount(split.labels).max() / len(split))


def near_chance(split: Split, score: float) -> bool:
    """Whether a score fails to beat a guess by a clear margin, and by more than luck."""
    if split.labels is None:
        return score <= _LEAST_R2
    chance = chance_of(split)
    margin = max(_CLEAR * min(chance, 1 - chance), _luck(split, chance))
    return chance < 1 and score <= chance + min(margin, (1 - chance) / 2)


def far_below(split: Split, score: float, other: float) -> bool:
    luck = 0.0 if split.labels is None else _luck(split, score)
    return other - score > max(_FAR, luck)


def _luck(split: Split, accuracy: float) -> float:
    """Two standard errors of an accuracy on this split."""
    return 2 * math.sqrt(accuracy * (1 - accuracy) / len(split))
