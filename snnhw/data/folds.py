"""The splits of a cross-validation, in which every sample is tested once."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.data.splitting import divide
from snnhw.errors import InputError, quietly
from snnhw.messages import ignoring
from snnhw.signals.samples import Split

Splits = tuple[Split, Split, Split]


def fold_splits(
    whole: Split, count: int, validation: float, seed: int, in_order: bool
) -> list[Splits]:
    """`validation` is a share of what a fold does not test. A log is `in_order`, and cut so."""
    if isinstance(count, bool) or not isinstance(count, int) or count < 2:
        raise InputError(f"folds: expected a whole number from 2, got {count!r:.60}")
    if whole.recordings is not None and whole.groups is None and len(whole) < 2 * count:
        whole, folds = _slices(whole, count)
    else:
        folds = _folds(whole, count, seed, in_order)
    found = []
    for fold in range(count):
        rest, test = (whole.subset(np.flatnonzero(x)) for x in (folds != fold, folds == fold))
        few = len(rest if rest.groups is None else set(rest.groups)) < 2
        few |= rest.labels is not None and len(rest) <= len(set(rest.labels)) + 1
        with quietly():
            train, held_out, _ = divide(rest, 0 if few else validation, 0, seed)
        found.append((train, held_out, test))
    return found


def _slices(whole: Split, count: int) -> tuple[Split, Ints]:
    """Each of a few recordings is cut into a part for each fold."""
    parts = [
        x.part(x.length * n // count, x.length * (n + 1) // count)
        for x in whole.recordings or ()
        for n in range(count)
    ]
    return Split.of_recordings(parts, whole.task), np.arange(len(parts)) % count


def _folds(whole: Split, count: int, seed: int, in_order: bool) -> Ints:
    from sklearn.model_selection import StratifiedGroupKFold

    names = np.arange(len(whole)) if whole.groups is None else whole.groups.astype(str)
    groups = np.unique(names, return_inverse=True)[1]
    labels = np.zeros(len(whole), np.int64) if whole.labels is None else whole.labels
    most = groups.max() + 1
    if count > most:
        what = "groups" if whole.groups is not None else "samples"
        raise InputError(f"data.folds: is {count}, and the data has only {most} {what}; lower it")
    if in_order:
        return np.asarray(groups * count // (groups.max() + 1))
    if whole.groups is None:  # the classes are dealt out in turn
        shuffled = np.random.default_rng(seed).permutation(len(whole))
        return np.asarray(np.argsort(np.lexsort((shuffled, labels))) % count)
    if count > np.bincount(labels).max():
        return np.asarray(groups % count)
    folds = np.empty(len(whole), np.int64)
    with ignoring("The least populated class"):  # a rare class cannot be in every fold
        splitter = StratifiedGroupKFold(count, shuffle=True, random_state=seed % 2**32)
        for fold, (_, test) in enumerate(splitter.split(labels, labels, groups)):
            folds[test] = fold
    # That search can leave a fold empty where the groups are few.
    return folds if len(np.unique(folds)) == count else np.asarray(groups % count)
