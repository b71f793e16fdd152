"""Data frames, whose columns have names and may hold text. pandas itself is not needed."""

from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.groups import FLATTERS, numbered, warn_of_groups
from snnhw.data.tables import categories as one_hot
from snnhw.data.tables.cells import MISSING, fold, parse_number
from snnhw.data.tables.column_uses import find_uses, is_named_like_ids
from snnhw.data.tables.dates import are_dates
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn
from snnhw.signals.reading import Category

_PLACE = "samples: row {}".format
_GLANCED = 60


def is_frame(samples: Any) -> bool:
    return hasattr(samples, "columns") and hasattr(samples, "__getitem__")


def fit_frame(
    frame: Any, names: tuple[str, ...], labels: Array | None, groups: Any
) -> tuple[Array, tuple[str, ...], tuple[Category, ...]]:
    """The features with their names, and the categories. `names` replace the frame's."""
    columns = _columns(frame)
    if len(names) not in (0, len(columns)):
        raise InputError(f"feature_names: expected {len(columns)} names, got {len(names)}")
    columns = dict(zip(names or columns, columns.values(), strict=True))
    if groups is not None:
        columns = {
            x: column for x, column in columns.items() if not _are_equal(column, np.ravel(groups))
        }
    texts = {name: _cells(column) for name, column in columns.items() if _is_text(column)}
    ids = {x: numbered(columns[x]) for x in columns if is_named_like_ids(x)}
    ids |= {name: numbered(cells) for name, cells in texts.items()}
    usable = labels is not None and labels.shape == (len(frame),)
    classes = numbered(labels) if usable and labels is not None and ids else None
    dated = [
        name
        for name, column in columns.items()
        if column.dtype.kind in "iu" and are_dates(_cells(column[:1]))
    ]
    uses = find_uses(str, lambda name: _cells(columns[name]), texts, dated, ids, classes)
    owners = uses.owners
    left_out = uses.left_out | {x: "dates" for x in columns if columns[x].dtype.kind == "M"}
    if groups is None and not warn_of_groups("samples", ids, "groups=") and owners:
        warn(
            f"samples: each row is taken for a sample, but column {quote(owners[0])} seems to name "
            f"recordings, whose rows are spread over training and test, {FLATTERS}; set groups= "
            "to that column, or give a list of the recordings with rate="
        )
    for name, column in list(columns.items()):
        if why := left_out.get(name):
            warn(f"samples: column {quote(name)} is not used as a feature, since it holds {why}")
            del columns[name]
        elif usable and name not in texts and np.array_equal(column, np.asarray(labels)):
            warn(f"samples: column {quote(name)} equals the labels, {FLATTERS}; leave it out")
    if not columns:
        raise InputError("samples: has no column of numbers or categories; add one")
    chosen = {at: texts[name] for at, name in enumerate(columns) if name in texts}
    categories = one_hot.fit_categories(list(columns), chosen, "samples")
    values = _features(columns, categories)
    if categories:
        telling = [x.column for x in categories if x.column in uses.telling]
        one_hot.note_categories("samples", categories, telling, values)
    names = one_hot.feature_names(list(columns), categories)
    return values, names, categories


def frame_like(
    frame: Any, names: tuple[str, ...], categories: tuple[Category, ...], source: str
) -> Array:
    """The features of those names, whatever the frame's order and its further columns."""
    columns, wanted = _columns(frame), one_hot.column_names(names, categories)
    if lacking := [name for name in wanted if name not in columns]:
        raise InputError(
            f"{source}: has no column {listing(lacking)}; give the columns {listing(wanted, 40)}"
        )
    return _features({name: columns[name] for name in wanted}, categories)


def _columns(frame: Any) -> dict[str, Array]:
    names = list(map(str, frame.columns))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"samples: two columns are named {quote(twice)}; rename one")
    return {str(name): np.asarray(frame[name]) for name in frame.columns}


def _cells(column: Array) -> list[str]:
    return ["" if value is None or str(value) == "NaT" else str(value) for value in column]


def _are_equal(column: Array, other: Array) -> bool:
    return _cells(column[:_GLANCED]) == _cells(other[:_GLANCED]) and _cells(column) == _cells(other)


def _is_text(column: Array) -> bool:
    if column.dtype.kind in "biuf":
        return False
    cells = [cell for cell in _cells(column) if fold(cell) not in MISSING][:_GLANCED]
    words = sum(parse_number(cell) is None or cell.lower() == "none" for cell in cells)
    return 2 * words > len(cells)


def _features(columns: dict[str, Array], categories: tuple[Category, ...]) -> Array:
    texts = [_cells(columns[category.column]) for category in categories]
    categorical = {category.column for category in categories}
    numbers = [_numbers(name, columns[name]) for name in columns if name not in categorical]
    values = np.column_stack(numbers) if numbers else np.zeros((len(texts[0]), 0))
    return one_hot.with_categories(values, categories, texts, _PLACE)


def _numbers(name: str, column: Array) -> Array:
    if column.dtype.kind in "biuf":
        return column
    values = [parse_number(cell) for cell in _cells(column)]
    if None in values:
        row = values.index(None)
        raise InputError(
            f"{_PLACE(row)}, column {quote(name)}: {quote(column[row])} is not a number; correct it"
        )
    return np.array(values)
