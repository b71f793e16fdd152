"""Splitting so that the test cannot be answered by memory. docs/verdict.md gives the rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.data.copies import are_pixels, copy_ids, overlaps
from snnhw.data.groups import NO_GROUP
from snnhw.data.neighbours import depends_on_order, lag_correlation, numbered_groups, stretches
from snnhw.data.tables.cells import fold
from snnhw.data.tables.column_names import likeness
from snnhw.messages import listing, quote, warn
from snnhw.signals.events import Events
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split
from snnhw.signals.usual import of_a_series

_FEWEST = 40  # samples, from which their order shows anything
_MOST_SAMPLES, _MOST_VALUES = 200_000, 2**22
_COPIED = 0.05  # of the samples; fewer copies hardly move a score
_FEWEST_GROUPS = 3  # of a class, so that each split can have one
_TRUST = f"set data.group to {NO_GROUP}"
_AT_RANDOM = f"to split at random, {_TRUST}"
_OF_STRETCHES = f"Record each class several times. If the samples are independent, {_TRUST}."
_OF_A_COUNTER = f"Leave that feature out. If it is a measurement, {_TRUST}."


@dataclass(frozen=True, eq=False)
class Guard:
    """How a data set must be split, and what is left in doubt."""

    groups: Array | None = None
    order: Ints | None = None  # of a log, which is cut along it
    counters: tuple[int, ...] = ()
    doubt: tuple[str, str] | None = None


def guard(
    whole: Split,
    names: Sequence[str],
    kept: Sequence[str],
    sensors: int | None,
    shares: tuple[float, float],
    series: bool,
) -> Guard:
    """`names` are the features', and those `kept` are measurements. It warns of what it does."""
    if whole.target_times is not None or len(whole) > _MOST_SAMPLES:
        return Guard()
    first, found = whole.first(), Guard()
    table = isinstance(first, np.ndarray) and not whole.width and not are_pixels(first)
    splits = whole.groups is None and shares[1] > 0 and len(whole) >= _FEWEST
    if (table and names) or (splits and (table or series)):
        most = int(np.clip(_MOST_VALUES // len(whole), 16, 256))
        columns = np.concatenate([_columns(x, sensors, most) for _, x in whole.batches(250)])
        if np.isfinite(columns).all():
            found = _of_order(whole, columns, names if table else None, kept, shares, splits)
    if whole.groups is not None or not any(shares) or found.groups is not None:
        return found
    ids = copy_ids(whole)
    copies, enough = len(whole) - int(ids.max()) - 1, _has_enough_groups(whole, ids)
    if copies <= _COPIED * len(whole):
        return found
    if not enough:  # windows of one log all hang together
        in_turn = series and np.sum(np.diff(overlaps(whole)) == 1) > len(whole) / 2
        return (in_turn and _along(whole, np.arange(len(whole)), shares)) or found
    warn(
        f"data: {copies:,} of the {len(whole):,} samples copy others or overlap them, so each "
        f"stays in one split with its copies; {_AT_RANDOM}"
    )
    return replace(found, groups=numbered_groups(ids))


def _columns(samples: Samples, sensors: int | None, most: int) -> Floats:
    """The first features of rows, or what sums up a series."""
    assert not isinstance(samples, Events)
    if isinstance(samples, Signals):
        return np.array([np.resize(of_a_series(x.read()), 48) for x in samples])
    if sensors:
        return np.array([of_a_series(x.reshape(-1, sensors))[:most] for x in samples])
    return samples[:, :most].astype(np.float64)


def _has_enough_groups(whole: Split, ids: Ints) -> bool:
    if whole.labels is None:
        return bool(ids.max() >= 3 * _FEWEST_GROUPS)
    classes = np.unique(np.c_[whole.labels, ids], axis=0)[:, 0]
    return bool(np.median(np.bincount(classes)) >= _FEWEST_GROUPS)


def _is_even(column: Floats) -> bool:
    """Whether nearly all values differ, and by about the same step."""
    if len(steps := np.diff(np.sort(column))) < 5:
        return False
    return bool(np.mean(np.abs(steps - np.median(steps)) < np.median(steps) / 2) > 0.8)


def _is_sorted(column: Floats) -> bool:
    steps = np.diff(column)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and len(np.unique(column)) > 10)


def _counts(name: str, column: Floats) -> bool:
    """Whether a column is the time or a number of the rows, by its name and its values."""
    if any(likeness(name, role) for role in ("id", "counter", "sample")):
        whole = (column == np.floor(column)).all()
        return bool(
            whole and (len(np.unique(column)) > max(0.9 * len(column), 5) or _is_sorted(column))
        )
    return likeness(name, "time") > 0 and (_is_sorted(column) or _is_even(column))


def _drifts(columns: Floats, targets: Array) -> bool:
    """Whether neighbours resemble each other more than their labels explain."""
    if targets.ndim == 2:
        targets = np.argsort(np.argsort(targets[:, 0])) * 10 // len(targets)
    rests, varied = columns.copy(), [len(np.unique(x)) > 10 for x in columns.T]
    for label in np.unique(targets):
        rests[targets == label] -= columns[targets == label].mean(axis=0)
    if not any(varied):
        return False
    found = lag_correlation(rests[:, varied])
    return bool(found.max() > 0.7 or found.mean() > max(0.3, 4 / np.sqrt(len(rests))))


def _of_order(
    whole: Split,
    columns: Floats,
    names: Sequence[str] | None,
    kept: Sequence[str],
    shares: tuple[float, float],
    splits: bool,
) -> Guard:
    """`names` are None unless the columns are a table's. `splits`: whether the test is cut here."""
    targets, width = np.asarray(whole.targets), columns.shape[1]
    free = [c for c in range(width) if not names or fold(names[c]) not in map(fold, kept)]
    counters = [c for c in free if names and _counts(names[c], columns[:, c])]
    counters *= len(counters) < width
    order, timed = np.arange(len(whole)), False
    if names and counters:
        warn(
            f"data: not used as features, since they hold the time or name the rows: "
            f"{listing(names[c] for c in counters)}; data.ignore silences this, and data.keep "
            "uses them"
        )
        clocks = [c for c in counters if likeness(names[c], "time")]
        order, timed = np.argsort(columns[:, (clocks or counters)[0]], kind="stable"), bool(clocks)
    found, others = Guard(counters=tuple(counters)), [c for c in range(width) if c not in counters]
    if not splits:
        return found
    even = [c for c in others if names is not None and _is_even(columns[:, c])]
    # A table that is sorted by a measurement is no log.
    by_a_feature = any(_is_sorted(columns[order, c]) for c in others if c not in even)
    if depends_on_order(targets[order]) and (timed or not by_a_feature):
        drifts = _drifts(columns[order][:, [c for c in others if c not in even]], targets[order])
        if (timed or drifts) and (cut := _along(whole, order, shares)):
            return replace(cut, counters=found.counters)
        if drifts:
            why = "a class is only a stretch or two of a log, so a drift alone tells it apart"
            return replace(found, doubt=(why, _OF_STRETCHES))
    for c in (c for c in even if c in free and width > 1):
        if depends_on_order(targets[np.argsort(columns[:, c])]):
            why = f"feature {quote(names[c]) if names else c} counts the rows, and tells the label"
            return replace(found, doubt=(why, _OF_A_COUNTER))
    return found


def _along(whole: Split, order: Ints, shares: tuple[float, float]) -> Guard | None:
    """By time if each split then has every class; else by runs of one class, given enough."""
    targets, ids = np.asarray(whole.targets)[order], np.empty(len(order), np.int64)
    ids[order] = stretches(targets)
    parts = [x for x in in_time(targets, *shares) if len(x)]
    by_time = targets.ndim == 2 or len({len(np.unique(part)) for part in (targets, *parts)}) == 1
    if not (by_time or _has_enough_groups(whole, ids)):
        return None
    how = "by time, with the test last" if by_time else "between its runs of one class"
    warn(f"data: the samples follow each other as in one log, so it is split {how}; {_AT_RANDOM}")
    return Guard(numbered_groups(ids), order if by_time else None)


def in_time(rows: Array, validation: float, test: float) -> list[Array]:
    return np.split(
        rows, np.rint(np.array([1 - validation - test, 1 - test]) * len(rows)).astype(int)
    )
