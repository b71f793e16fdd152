"""Tables with a row for each sample."""

from dataclasses import replace

import numpy as np

from snnhw.data.contents import Contents, Request
from snnhw.data.groups import group_keys
from snnhw.data.labels import is_missing
from snnhw.data.tables import categories as one_hot
from snnhw.data.tables.cells import tidy
from snnhw.data.tables.columns import (
    find_label,
    free_columns,
    group_column,
    is_index,
    label_among_features,
    missing_value,
    report_dropped,
)
from snnhw.data.tables.sheet import Sheet
from snnhw.data.tables.survey import Survey, survey, warn_of_totals
from snnhw.errors import InputError
from snnhw.messages import quote, warn
from snnhw.signals.reading import Reading
from snnhw.signals.samples import Split


def read_features(sheet: Sheet, request: Request) -> Contents:
    options, path = request.options, sheet.path
    categories = request.reading.categories if request.reading else ()
    if request.features is not None:  # from here on, these count columns
        request = replace(
            request,
            features=one_hot.column_count(request.features, categories),
            feature_names=one_hot.column_names(request.feature_names, categories),
        )
    features, label, index = _choose_columns(sheet, request)
    if request.trained:
        found = Survey(features, [features[at] for at in one_hot.positions(categories)], [])
    else:
        found = survey(sheet, features, label if request.labelled else None, request)
        _check_features(sheet, features := found.features, request)
    label, group = label if request.labelled else None, group_column(sheet, request)
    names = [sheet.names[column] for column in features]
    categorical = set(found.categorical)
    numeric = [column for column in features if column not in categorical]
    worded = [c for c in (label, index, group, *found.categorical) if c is not None]
    table = sheet.read(numeric, worded)
    cells = dict(zip(worded, table.texts, strict=True))

    labels = None if label is None else np.array(cells[label], object)
    with np.errstate(over="ignore"):
        numbers = table.numbers.astype(np.float32)
    gaps = np.isnan(numbers)
    keep = np.asarray(~gaps.any(axis=1))
    if not keep.all() and options.missing == "refuse":
        raise missing_value(sheet, table.lines, numeric, gaps)
    if labels is not None and options.missing == "drop":
        keep &= [not is_missing(text, options.exact_labels) for text in labels]
    report_dropped(sheet, table.lines, keep)
    rows, lines = np.flatnonzero(keep), table.lines[keep]

    def place(row: int) -> str:  # without the sheet, so that the split does not hold its text
        return f"{path}: line {lines[row]}"

    def kept(column: int) -> list[str]:
        return [cells[column][row] for row in rows]

    if categorical and not request.trained:
        texts = {at: kept(column) for at, column in enumerate(features) if column in categorical}
        categories = one_hot.fit_categories(names, texts, path)
    numbers = numbers if keep.all() else numbers[rows]
    warn_of_totals(numbers, place)
    values = one_hot.with_categories(numbers, categories, [*map(kept, found.categorical)], place)
    if not (request.trained or categorical <= {*map(sheet.find, options.categories)}):
        one_hot.note_categories(path, categories, found.telling, values)
    split = Split(
        len(values),
        values.__getitem__,
        place=place,
        ids=rows if index is None else np.array([tidy(cell) for cell in kept(index)], object),
        groups=None if group is None else group_keys(kept(group), place),
    )
    used = {*features, label, group, *filter(sheet.is_margin, range(len(sheet.names)))}
    category_columns = tuple(category.column for category in categories)
    return Contents(
        split,
        None if labels is None else labels[rows],
        None if label is None else sheet.names[label],
        one_hot.feature_names(names, categories) if sheet.has_header else (),
        unused=tuple(name for column, name in enumerate(sheet.names) if column not in used),
        dropped=not keep.all(),
        reading=Reading(categories=categories) if categories else None,
        found={"categories": category_columns} if categories else {},
    )


def _choose_columns(sheet: Sheet, request: Request) -> tuple[list[int], int | None, int | None]:
    """The features, the label, and the column that names the rows."""
    by_name = bool(request.feature_names) and sheet.has_header
    free = free_columns(sheet, request)
    if by_name:
        features = [sheet.require(name, "which training had") for name in request.feature_names]
        taken = set(features)
        free = [column for column in free if column not in taken]
    index = None
    if by_name or len(free) != request.features:
        index = next((column for column in free if is_index(sheet, column)), None)
    free = [column for column in free if column != index]
    if by_name:
        label = find_label(sheet, free, request) if request.labelled else None
    else:
        label = label_among_features(sheet, free, request)
        features = [column for column in free if column != label]
        if request.trained:
            _check_features(sheet, features, request)
        elif index is not None:
            name = quote(sheet.names[index])
            warn(f"{sheet.path}: column {name} names the rows, so it is not used as a feature")
    if index is None:  # one that `ignore` lists still names the rows
        ignored = (sheet.find(name) for name in request.options.ignore)
        index = next((c for c in ignored if c is not None and is_index(sheet, c)), None)
    return features, label, index


def _check_features(sheet: Sheet, features: list[int], request: Request) -> None:
    if not features:
        raise InputError(
            f"{sheet.path}: has no column of features; check data.delimiter and data.ignore"
        )
    if request.features not in (None, len(features)):
        raise InputError(
            f"{sheet.path}: has {len(features)} columns of features, but training had "
            f"{request.features}; give the same columns in the same order"
        )
    if request.feature_names:
        warn(f"{sheet.path}: has no header; its columns are taken in the order of training")
    for column in features:
        if not sheet.names[column]:
            raise InputError(f"{sheet.path}: column {column + 1} has no name; name or remove it")
        sheet.find(sheet.names[column])  # refuses a name that two columns share
