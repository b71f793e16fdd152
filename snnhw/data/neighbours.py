"""How much samples that follow each other have in common."""

import numpy as np

from snnhw.arrays import Array, Floats, Ints

_BINS = 20
_FORGOTTEN = 0.2  # the correlation with its past, from which a quantity has moved on


def numbered_groups(numbers: Ints) -> Array:
    """As the names of groups, which sort as the numbers do."""
    return np.char.zfill(numbers.astype(str), 12).astype(object)


def lag_correlation(columns: Floats) -> Floats:
    """Of each column with itself a row later."""
    centred = columns - columns.mean(axis=0)
    squares = np.square(centred).sum(axis=0)
    return np.asarray((centred[1:] * centred[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1))


def stretches(targets: Array) -> Ints:
    """Number the runs of one class; or the blocks after which a quantity has forgotten its past."""
    if targets.ndim == 1:
        return np.concatenate([[0], np.cumsum(np.diff(targets) != 0)])
    count, centred = len(targets), targets[:, 0] - targets[:, 0].mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count]
    memory = int(np.argmax(products <= _FORGOTTEN * products[0]))
    return np.arange(count) // max(2 * memory - 1, 1)


def depends_on_order(targets: Array) -> bool:
    """Whether labels or values show it beyond doubt: from row to row, or over long stretches."""
    count = len(targets)
    if targets.ndim == 1:
        common = np.argsort(-np.bincount(targets), kind="stable")[:_BINS]
        targets = (targets[:, None] == common).astype(np.float64)
    centred = targets - targets.mean(axis=0)
    if not (total := np.square(centred).sum()):
        return False
    neighbours = (centred[1:] * centred[:-1]).sum() / total
    between = sum(len(x) * np.square(x.mean(axis=0)).sum() for x in np.array_split(centred, _BINS))
    return bool(neighbours > max(4 / np.sqrt(count), 0.1) or between / total * count > 3 * _BINS)
