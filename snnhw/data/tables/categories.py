"""Columns of text as features: one for each category, which is 1 in the rows that have it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.labels import label_key, natural_order
from snnhw.data.tables.cells import MISSING, fold, have_units, tidy
from snnhw.data.tables.column_names import likeness
from snnhw.data.tables.dates import are_dates
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn
from snnhw.signals import limits
from snnhw.signals.reading import Category

_USUAL_ROWS = 10  # rows a category usually has, from which one with a single row stands out


def find_values(cells: Sequence[str]) -> tuple[str, ...]:
    """The categories in their natural order, each under its commonest spelling."""
    spellings: dict[str, str] = {}
    for cell, _ in Counter(cells).most_common():
        if fold(cell) not in MISSING:
            spellings.setdefault(label_key(cell), tidy(cell))
    return tuple(sorted(spellings.values(), key=natural_order))


def why_no_category(name: str, cells: Sequence[str]) -> str | None:
    """What a column of text holds, if that is not categories."""
    if are_dates(cells):
        return "dates"
    if any(likeness(name, role) for role in ("id", "group")):
        return "ids"
    values = find_values(cells)
    filled = sum(count for cell, count in Counter(cells).items() if fold(cell) not in MISSING)
    if len(values) == 1 and filled == len(cells):
        return "the same text in every row"
    if len(values) <= min(limits.MAX_FOUND_CATEGORIES, filled / 2):
        return None
    if have_units(values):
        return "numbers with units, which must be written without them"
    return "free text or ids"


def fit_categories(
    names: Sequence[str], texts: Mapping[int, Sequence[str]], source: object
) -> tuple[Category, ...]:
    """Find the categories of the columns in `texts`, which go by their position in `names`."""
    categories, added = [], 0
    for at in sorted(texts):
        values = find_values(texts[at])
        if not 1 <= len(values) <= limits.MAX_CATEGORIES:
            raise InputError(
                f"{source}: column {quote(names[at])} has {len(values):,} categories; expected 1 "
                f"to the limit of {limits.MAX_CATEGORIES:,}, so join some or leave it out"
            )
        categories.append(Category(column=names[at], first=at + added, values=values))
        added += len(values) - 1
    return tuple(categories)


def positions(categories: Sequence[Category]) -> list[int]:
    """The positions of the categorical columns among all the columns that give features."""
    added = np.cumsum([0, *(len(category.values) - 1 for category in categories)])
    return [
        category.first - int(before) for category, before in zip(categories, added, strict=False)
    ]


def column_count(features: int, categories: Sequence[Category]) -> int:
    return features - sum(len(category.values) - 1 for category in categories)


def feature_names(columns: Sequence[str], categories: Sequence[Category]) -> tuple[str, ...]:
    """The features' names, with one such as `colour=red` for each category."""
    names = list(columns)
    for category in categories if names else ():
        one_hot = [f"{category.column}={value}" for value in category.values]
        names[category.first : category.first + 1] = one_hot
    return tuple(names)


def column_names(features: Sequence[str], categories: Sequence[Category]) -> tuple[str, ...]:
    """The reverse of `feature_names`."""
    names = list(features)
    for category in reversed(categories) if names else ():
        names[category.first : category.features.stop] = [category.column]
    return tuple(names)


def with_categories(
    numbers: Array,
    categories: Sequence[Category],
    texts: Sequence[Sequence[str]],
    place: Callable[[int], str],
) -> Array:
    """Rows × features, from the columns of numbers and the cells of the categorical ones."""
    if not categories:
        return numbers
    one_hot = [feature for category in categories for feature in category.features]
    width = numbers.shape[1] + len(one_hot)
    if 4 * len(numbers) * width > limits.MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{place(0)}: with a feature for each category, the table is over the limit of "
            f"{limits.MAX_BYTES_IN_MEMORY:,} bytes; leave out the columns that have the most"
        )
    values = np.zeros((len(numbers), width), np.float32)
    values[:, np.setdiff1d(np.arange(width), one_hot)] = numbers
    for category, cells in zip(categories, texts, strict=True):
        chosen = _choices(category, cells, place)
        rows = np.flatnonzero(chosen >= 0)
        values[rows, category.first + chosen[rows]] = 1
    return values


def note_categories(
    source: object, categories: Sequence[Category], telling: list[str], values: Array
) -> None:
    """Warn which columns are categories. `telling` give the label away; `values` are features."""
    text = (
        f"{source}: columns of categories, with a feature for each category: "
        f"{listing(category.column for category in categories)}"
    )
    if telling:
        text += (
            f"; {listing(telling)} alone gives the label, so leave it out (data.ignore) unless it "
            "is known when you predict"
        )
    rows = np.count_nonzero(values, axis=0)
    lone = [
        f"{category.column}={value}"
        for category in categories
        for value, feature in zip(category.values, category.features, strict=True)
        if rows[feature] == 1 and np.median(rows[category.features]) >= _USUAL_ROWS
    ]
    warn(text + f"; only one row has {listing(lone, 4)}, which may be a typo" * bool(lone))


def _choices(category: Category, cells: Sequence[str], place: Callable[[int], str]) -> Ints:
    """Each row's category: -1 if it is missing, and -2 if training did not have it."""
    known = {label_key(value): at for at, value in enumerate(category.values)}
    found = {x: -1 if fold(x) in MISSING else known.get(label_key(x), -2) for x in set(cells)}
    chosen = np.array([found[cell] for cell in cells], np.int64)
    name = quote(category.column)
    if (rows := np.flatnonzero(chosen == -1)).size:
        warn(
            f"{place(int(rows[0]))}: column {name} has no value, so the row is in none of its "
            f"categories ({len(rows):,} of {len(cells):,} rows)"
        )
    if (rows := np.flatnonzero(chosen == -2)).size:
        warn(
            f"{place(int(rows[0]))}: column {name} has categories that training did not have: "
            f"{listing(dict.fromkeys(tidy(cells[row]) for row in rows.tolist()), 4)}. Those rows "
            f"({len(rows):,} of {len(cells):,}) are in none of {listing(category.values)}, so "
            "their predictions may be wrong; correct them, or train with such rows"
        )
    return chosen
