"""Predictions beside their labels, and how much luck there may be in their score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.neighbours import stretches
from snnhw.scoring.answers import Answers, steps_as_samples
from snnhw.scoring.scores import Predictions, chance_of, score_of
from snnhw.signals.samples import Split

Interval = tuple[float, float]
_SHUFFLES, _RESAMPLES = 1999, 399
_MOST_SHUFFLED = 20_000  # samples


def units_of(split: Split) -> Ints:
    """Numbers that are the same for samples which do not count as separate evidence.

    Those are the samples of a group, if the group all but decides their label.
    """
    if split.groups is None:
        return np.arange(len(split))
    groups = np.unique(split.groups.astype(str), return_inverse=True)[1]
    sizes = np.bincount(groups)
    if split.labels is not None:
        _, pairs = np.unique(np.c_[groups, split.labels], axis=0, return_counts=True)
        alike = (pairs * (pairs - 1)).sum() / max((sizes * (sizes - 1)).sum(), 1)
        by_chance = np.square(np.bincount(split.labels) / len(split)).sum()
        decided = alike - by_chance > (1 - by_chance) / 3
    else:
        values = np.asarray(split.values)[:, 0]
        within = values - (np.bincount(groups, values) / sizes)[groups]
        decided = np.square(within).sum() < 2 / 3 * values.var() * (len(split) - len(sizes))
    return np.asarray(groups) if decided else np.arange(len(split))


def share_interval(share: float, count: float) -> Interval:
    """Jeffreys' 95% interval, which also takes a count that is not whole."""
    from scipy.special import betaincinv

    low, high = betaincinv(share * count + 0.5, (1 - share) * count + 0.5, [0.025, 0.975])
    return min(float(low), share), max(float(high), share)


@dataclass(frozen=True, eq=False)
class Scored:
    split: Split  # of samples or of a stream's labelled steps
    predictions: Array
    units: Ints

    @classmethod
    def of(cls, split: Split, predictions: Predictions) -> "Scored":
        if not isinstance(predictions, Answers):
            return cls(split, predictions, units_of(split))
        steps, said = predictions.labelled()
        steps = replace(steps, balanced=split.balanced)
        return cls(steps, said, stretches(np.asarray(steps.targets)))

    @classmethod
    def pooled(cls, parts: Sequence["Scored"]) -> "Scored":
        said = np.concatenate([part.predictions for part in parts])
        targets = np.concatenate([np.asarray(part.split.targets) for part in parts])
        firsts = np.cumsum([0, *(part.units.max() + 1 for part in parts)])
        units = np.concatenate([x.units + first for x, first in zip(parts, firsts, strict=False)])
        return cls(steps_as_samples(said, targets), said, units)

    def weighed(self, balanced: bool) -> "Scored":
        return replace(self, split=replace(self.split, balanced=balanced))

    @cached_property
    def score(self) -> float:
        return score_of(self.split, self.predictions)

    @property
    def chance(self) -> float:
        return chance_of(self.split)

    @cached_property
    def count(self) -> int:
        """Of its units."""
        return len(np.unique(self.units))

    def _units_of(self, label: int) -> int:
        return len(np.unique(self.units[self.split.labels == label]))

    @cached_property
    def recalls(self) -> dict[int, float]:
        """For each class that it has, the share of its samples that is right."""
        labels = np.asarray(self.split.labels)
        counts, right = np.bincount(labels), np.bincount(labels, self.predictions == labels)
        return {int(n): float(right[n] / counts[n]) for n in np.flatnonzero(counts)}

    def recall_interval(self, label: int) -> Interval:
        return share_interval(self.recalls[label], self._units_of(label))

    @cached_property
    def interval(self) -> Interval:
        """The score's 95% interval."""
        if self.split.values is not None:
            return self._r2_interval(self.split.values)
        if not self.split.balanced:
            return share_interval(self.score, self.count)
        # As for so many samples of one class as would have the same variance.
        counts = np.array([self._units_of(label) for label in self.recalls])
        shares = (np.array([*self.recalls.values()]) * counts + 0.5) / (counts + 1)
        variance = np.mean(shares * (1 - shares) / counts) / len(counts)
        return share_interval(self.score, float(shares.mean() * (1 - shares.mean()) / variance))

    def _r2_interval(self, values: Array) -> Interval:
        from scipy.stats import bootstrap

        units, centred = np.unique(self.units, return_inverse=True)[1], values - values.mean(axis=0)
        if self.count < 2:
            return min(self.score, 0.0), 1.0
        terms = np.stack(
            [np.ones_like(values), centred, centred**2, (self.predictions - values) ** 2]
        )
        sums = np.zeros((self.count, *terms.shape[::2]))
        np.add.at(sums, units, terms.swapaxes(0, 1))

        def r2(chosen: Array) -> float:
            count, total, squares, errors = sums[chosen.astype(int)].sum(axis=0)
            spread = np.maximum(squares - total**2 / count, 0.01 * sums[:, 2].sum(axis=0) + 1e-300)
            return float(np.mean(1 - errors / spread))

        keys: Any = {"n_resamples": _RESAMPLES, "method": "percentile", "batch": 16}
        found = bootstrap((np.arange(self.count),), r2, vectorized=False, random_state=0, **keys)
        low, high = found.confidence_interval
        return min(float(low), self.score), max(float(high), self.score)

    @cached_property
    def luck(self) -> float:
        """How often labels that are shuffled by units score as well: a p-value."""
        from scipy.stats import permutation_test

        if self.count >= 50 and self.score - self.chance > 3 * (self.score - self.interval[0]):
            return 0.0  # six standard errors
        rows = np.argsort(self.units, kind="stable")[:: 1 + len(self.units) // _MOST_SHUFFLED]
        units = np.unique(self.units[rows], return_inverse=True)[1]
        sizes, said = np.bincount(units), self.predictions[rows]
        starts, targets = np.cumsum(sizes) - sizes, np.asarray(self.split.targets)[rows]
        if len(sizes) < 2:
            return 1.0

        def score(order: Array) -> float:
            lengths = sizes[order := order.astype(int)]
            moved = np.repeat(starts[order] - np.cumsum(lengths) + lengths, lengths)
            shuffled = steps_as_samples(said, targets[moved + np.arange(len(rows))])
            return score_of(replace(shuffled, balanced=True), said)

        keys: Any = {"permutation_type": "pairings", "alternative": "greater", "batch": 16}
        found = permutation_test(
            (np.arange(len(sizes)),), score, vectorized=False, n_resamples=_SHUFFLES,
            random_state=0, **keys,
        )  # fmt: skip
        return float(found.pvalue)
