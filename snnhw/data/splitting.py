"""Seeded splits that keep the classes' proportions, and each group whole."""

import numpy as np

from snnhw.arrays import Ints, ranks
from snnhw.errors import InputError
from snnhw.messages import warn
from snnhw.signals.samples import Split

_TRIES = 100  # orders of the groups, of which the first good one is taken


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
    if whole.groups is None or not sum(sizes):
        parts = np.split(_interleave(labels, rng), [count - sum(sizes), count - sizes[1]])
    else:
        groups = np.unique(whole.groups.astype(str), return_inverse=True)[1]
        chosen = _parts_of_groups(groups, labels, np.array([count - sum(sizes), *sizes]), rng)
        parts = [np.flatnonzero(chosen[groups] == part) for part in range(3)]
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


def _parts_of_groups(groups: Ints, labels: Ints, wanted: Ints, rng: np.random.Generator) -> Ints:
    """Each group's split, as 0, 1 or 2. `wanted` are the splits' sizes."""
    sizes, classes = np.bincount(groups), np.bincount(labels)
    if len(sizes) < np.count_nonzero(wanted):
        raise InputError(
            f"data.group: gives only {len(sizes)} of the {np.count_nonzero(wanted)} groups that "
            "these splits need; choose finer groups, or set data.validation to 0"
        )
    # A group goes by its rarest class, so that each class's first group comes early.
    rarest = np.zeros(len(sizes), np.int64)
    by_rarity = np.argsort(-classes[labels], kind="stable")
    rarest[groups[by_rarity]] = labels[by_rarity]
    tried = []
    for _ in range(int(np.clip(10**7 // len(groups), 3, _TRIES))):
        chosen = _cut(_interleave(rarest, rng), sizes, wanted)
        held = np.bincount(chosen[groups] * len(classes) + labels, minlength=3 * len(classes))
        held = held.reshape(3, -1)[wanted > 0][:, classes > 0]
        lacking = (held == 0).sum(axis=1)
        # Small departures from the shares are not told apart, so that seeds give other splits.
        off = int(4 * np.max(abs(held.sum(axis=1) / wanted[wanted > 0] - 1)))
        tried.append(((int(lacking[0]), int(lacking[1:].sum()) + off), chosen))
        if tried[-1][0] == (0, 0):
            break
    (untrained, _), chosen = min(tried, key=lambda attempt: attempt[0])
    if untrained:
        warn(
            f"data.group: with each group in one split, training lacks {untrained:,} of the "
            "classes, which are then never learned; choose groups that cut across the classes"
        )
    elif 0 < len(np.unique(labels[chosen[groups] == 2])) < np.count_nonzero(classes):
        warn("data.group: with each group in one split, the test split lacks some of the classes")
    return chosen


def _cut(order: Ints, sizes: Ints, wanted: Ints) -> Ints:
    """Each group's split: test from the end of `order`, validation before it. Neither is empty."""
    chosen = np.zeros(len(order), np.int64)
    for part in (2, 1):
        if wanted[part]:
            spare = len(order) - np.count_nonzero(wanted[:part])
            count = 1 + abs(np.cumsum(sizes[order[::-1]])[:spare] - wanted[part]).argmin()
            chosen[order[-count:]], order = part, order[:-count]
    return chosen
