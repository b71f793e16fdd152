"""Finding samples that are copies of each other: exactly, nearly, or in part."""

import hashlib
from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from snnhw.arrays import Array, Ints
from snnhw.signals.events import Events
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split, joined

_FINGERPRINTS: WeakKeyDictionary[Split, Array] = WeakKeyDictionary()
_MOST_ROWS, _MOST_VALUES, _DIRECTIONS = 20_000, 2**22, 12  # in which near copies are looked for
_RADII = np.geomspace(0.01, 0.32, 16)  # in standard deviations of a feature, as a root mean square
_GRAM = 12  # changes in a row, by which a stretch of a series is known
_BY_CHANCE = 10  # times as many pairs are alike as independent columns would make
_FEWEST_CLUSTERS = 5  # for each class; fewer tight clusters are the classes themselves


def _hashed(arrays: Iterable[Array]) -> int:
    found = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        found.update(np.ascontiguousarray(array).data)
    return int.from_bytes(found.digest()[:8], "little")


def _contents(samples: Samples) -> Iterator[list[Array]]:
    if isinstance(samples, Events):
        for part in map(slice, samples.offsets[:-1], samples.offsets[1:]):
            yield [samples.times[part], samples.channels[part]]
    elif isinstance(samples, Signals):
        yield from ([signal.read()] for signal in samples)
    else:
        yield from ([row] for row in samples)


def fingerprints(split: Split) -> Array:
    """A number for each sample or recording, which is the same for copies."""
    if split not in _FINGERPRINTS:
        contents: Iterable[Iterable[Array]] = (x.blocks() for x in split.recordings or ())
        if split.recordings is None:
            contents = (x for _, samples in split.batches(250) for x in _contents(samples))
        _FINGERPRINTS[split] = np.fromiter(map(_hashed, contents), np.uint64, len(split))
    return _FINGERPRINTS[split]


def _alike_pairs(ids: Array) -> float:
    """The share of all pairs that have the same value."""
    counts = np.unique(ids, return_counts=True)[1]
    return float((counts * (counts - 1.0)).sum() / max(len(ids) * (len(ids) - 1), 1))


def _near_copies(rows: Array, classes: int) -> Ints | None:
    """Clusters that are far tighter than the space between them, if the rows fall into such."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    spread = rows.std(axis=0)
    rows = (rows - rows.mean(axis=0))[:, spread > 0] / spread[spread > 0]
    if not rows.size or not np.isfinite(rows).all():
        return None
    rows /= np.sqrt(rows.shape[1])
    if rows.shape[1] > _DIRECTIONS:
        rows = rows @ np.random.default_rng(0).normal(
            0, _DIRECTIONS**-0.5, (rows.shape[1], _DIRECTIONS)
        )
    tree, count, some = KDTree(rows), len(rows), rows[:: 1 + len(rows) // 500]
    for radius in _RADII:
        near, farther = (
            np.mean(tree.query_ball_point(some, x, return_length=True)) - 1
            for x in (radius, 2 * radius)
        )
        if 0.05 < near < 500 and near > 0.8 * farther:
            ids = connected_components(tree.sparse_distance_matrix(tree, 2 * radius), False)[1]
            return np.asarray(ids) if count > ids.max() >= _FEWEST_CLUSTERS * classes else None
    return None


def _changes(split: Split) -> list[Array]:
    """Of each series, from point to point; none of other samples, or if they are too many."""
    first = split.first()
    if isinstance(first, Signals) and first.values.size * len(split) <= _MOST_VALUES:
        return [np.diff(x.read(), axis=0).ravel() for x in split.first(len(split))]  # type: ignore[union-attr]
    if isinstance(first, np.ndarray) and split.width and first.size * len(split) <= _MOST_VALUES:
        rows = np.asarray(split.first(len(split)), np.float32).reshape(len(split), -1)
        return list(rows[:, split.width :] - rows[:, : -split.width])
    return []


def overlaps(split: Split) -> Ints:
    """The pairs of series that share a stretch, as windows of one log do; as pairs × 2."""
    changes = [x.astype(np.float64) for x in _changes(split)]
    sizes = np.abs(np.concatenate([np.zeros(0), *changes]))
    if not (sizes.any() and np.isfinite(sizes).all()):
        return np.zeros((0, 2), np.int64)
    unit, marks = 1e-4 * np.median(sizes[sizes > 0]), []
    factors = np.random.default_rng(0).integers(2**62, size=_GRAM) | 1
    for values in changes:
        whole = np.rint(np.clip(values / unit, -1e18, 1e18)).astype(np.int64)
        grams = sliding_window_view(np.pad(whole, (0, max(0, _GRAM - len(whole)))), _GRAM)
        distinct = np.count_nonzero(np.diff(np.sort(grams)), axis=1)
        marks.append(np.unique(grams[distinct >= 2 * _GRAM // 3] @ factors))  # dull ones recur
    counts, found = np.array(list(map(len, marks))), np.concatenate(marks)
    order = np.argsort(found, kind="stable")
    owners, same = np.repeat(np.arange(len(split)), counts)[order], np.diff(found[order]) == 0
    pairs, shared = np.unique(
        np.c_[owners[:-1][same], owners[1:][same]], axis=0, return_counts=True
    )
    return np.asarray(pairs[shared >= np.maximum(counts[pairs].min(axis=1) / 10, 8)])


def are_pixels(rows: Array) -> bool:
    """Such rows are too many to compare but exactly, and their columns are no sensors."""
    return bool(rows.dtype == np.uint8 and rows.shape[1] > 256)


def copy_ids(split: Split, exact: Array | None = None) -> Ints:
    """Numbers that copies share, and series that overlap."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ids = _whole_copies(split, exact)
    if split.recordings is not None or not len(pairs := ids[overlaps(split)]):
        return ids
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (ids.max() + 1,) * 2)
    return np.asarray(connected_components(links.tocsr(), False)[1][ids])


def _whole_copies(split: Split, exact: Array | None) -> Ints:
    """Rows of a few discrete values repeat by nature, and are none."""
    ids = np.unique(fingerprints(split) if exact is None else exact, return_inverse=True)[1]
    if split.recordings is not None or not isinstance(first := split.first(), np.ndarray):
        return np.asarray(ids)
    if are_pixels(first):
        return np.asarray(ids)
    some = split.spread(min(_MOST_ROWS, _MOST_VALUES // first.size))
    rows = np.asarray(some.first(len(some)), np.float64).reshape(len(some), -1)
    if ids.max() + 1 < len(split):
        by_chance = np.prod([_alike_pairs(column) for column in rows.T[:64]])
        if _alike_pairs(ids) < _BY_CHANCE * by_chance:
            return np.arange(len(split))
    if len(some) == len(split) and np.isfinite(rows).all():
        distinct = np.unique(ids, return_index=True)[1]
        classes = 2 if split.labels is None else split.labels.max() + 1
        discrete = all(len(np.unique(column)) <= 20 for column in rows.T[:64])
        if not discrete and (near := _near_copies(rows[distinct], classes)) is not None:
            return np.asarray(near[ids])
    return np.asarray(ids)


def share_trained_on(train: Split, test: Split) -> float:
    """The share of the test's samples of which training has a copy."""
    exact = np.concatenate([fingerprints(train), fingerprints(test)])
    if train.recordings is not None:
        return float(np.isin(exact[len(train) :], exact[: len(train)]).mean())
    ids = copy_ids(joined([train, test]), exact)
    return float(np.isin(ids[len(train) :], ids[: len(train)]).mean())
