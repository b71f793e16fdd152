"""Seeded splits that keep the classes' proportions."""

import numpy as np

from snnhw.arrays import Ints, ranks
from snnhw.data.dataset import Split
from snnhw.errors import InputError


def divide(whole: Split, validation: float, test: float, seed: int) -> tuple[Split, Split, Split]:
    """Training, validation and test splits, shuffled. Every class is in the training split."""
    count, rng = len(whole), np.random.default_rng(seed)
    labels = np.zeros(count, np.int64) if whole.labels is None else whole.labels
    sizes = [max(round(share * count), int(share > 0)) for share in (validation, test)]
    if count - sum(sizes) < len(np.unique(labels)):
        raise InputError(
            f"data: {count} samples are too few to split; add samples, or set data.validation "
            "and data.test to 0"
        )
    parts = np.split(_interleave(labels, rng), [count - sum(sizes), count - sizes[1]])
    first, second, third = (whole.subset(rng.permutation(part)) for part in parts)
    return first, second, third


def _interleave(labels: Ints, rng: np.random.Generator) -> Ints:
    """A random order that spreads each class evenly, so that every stretch of it is stratified."""
    shuffled = rng.permutation(len(labels))
    by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
    classes = labels[by_class]
    rank = ranks(classes)
    sizes = np.bincount(labels)
    position = (rank + rng.random(len(sizes))[classes]) / sizes[classes]
    return by_class[np.argsort(np.where(rank == 0, -1, position), kind="stable")]
