"""Tables with a row for each sample: which columns are features, and which is the label."""

import re

import numpy as np

from snnhw.arrays import Array
from snnhw.data.cells import fold, tidy
from snnhw.data.contents import Contents, Request
from snnhw.data.dataset import Split
from snnhw.data.labels import is_missing, label_key
from snnhw.data.messages import listing, quote, warn
from snnhw.data.sheet import LABEL_NAMES, Sheet
from snnhw.errors import InputError

_INDEX_NAME = re.compile(r"|#|unnamed: ?0|index|idx|row|no\.?|nr\.?|sample|(.*[ _.])?id")


def read_features(sheet: Sheet, request: Request) -> Contents:
    options = request.options
    by_name = bool(request.feature_names) and sheet.has_header
    free = free_columns(sheet, request)
    if by_name:
        features = [sheet.require(name, "which training had") for name in request.feature_names]
        taken = set(features)
        free = [column for column in free if column not in taken]
    index = None
    if by_name or len(free) != request.features:
        index = next((column for column in free if _is_index(sheet, column)), None)
    free = [column for column in free if column != index]
    if by_name:
        label = find_label(sheet, free, request) if request.labelled else None
    else:
        label = _label_among_features(sheet, free, request)
        features = [column for column in free if column != label]
        if request.skip_text and (texts := set(filter(sheet.is_text, features))):
            names = listing(sheet.names[column] for column in sorted(texts))
            warn(f"{sheet.path}: columns of text are not used as features: {names}")
            features = [column for column in features if column not in texts]
        _check_features(sheet, features, request)
        if index is not None and request.features is None:
            name = quote(sheet.names[index])
            warn(f"{sheet.path}: column {name} names the rows, so it is not used as a feature")
    label = label if request.labelled else None

    if index is None:  # one that `ignore` lists still names the rows
        ignored = (sheet.find(name) for name in options.ignore)
        index = next((c for c in ignored if c is not None and _is_index(sheet, c)), None)
    table = sheet.read(features, [column for column in (label, index) if column is not None])
    labels = None if label is None else np.array(table.texts[0], object)
    with np.errstate(over="ignore"):
        values = table.numbers.astype(np.float32)
    gaps = np.isnan(values)
    keep = np.asarray(~gaps.any(axis=1))
    if not keep.all() and options.missing == "refuse":
        row, column = np.argwhere(gaps)[0]
        if row == 0 and gaps[0].all():
            raise InputError(
                f"{sheet.place(table.lines[0])}: holds no number; remove it if it is a row of units"
            )
        raise missing_value(sheet.place(table.lines[row], features[column]))
    if labels is not None and options.missing == "drop":
        keep &= [not is_missing(text, options.exact_labels) for text in labels]
    report_dropped(sheet, table.lines, keep)
    path, lines = sheet.path, table.lines  # so that the split does not hold the file's text
    split = Split(
        len(values),
        lambda indices: values[indices],
        place=lambda row: f"{path}: line {lines[row]}",
        ids=None if index is None else np.array([tidy(cell) for cell in table.texts[-1]], object),
    )
    rows, used = np.flatnonzero(keep), {*features, label}
    return Contents(
        split.subset(rows),
        None if labels is None else labels[rows],
        None if label is None else sheet.names[label],
        tuple(sheet.names[column] for column in features) if sheet.has_header else (),
        unused=tuple(name for column, name in enumerate(sheet.names) if column not in used),
        dropped=not keep.all(),
    )


def free_columns(sheet: Sheet, request: Request) -> list[int]:
    """Those not in `ignore`, which only the training file must have."""
    if request.features is None:
        for name in request.options.ignore:
            sheet.require(name, "which data.ignore lists")
    ignored = {sheet.find(name) for name in request.options.ignore}
    return [column for column in range(len(sheet.names)) if column not in ignored]


def find_label(sheet: Sheet, free: list[int], request: Request) -> int | None:
    """The label among columns that are known not to be features."""
    if (named := _named_label(sheet, free, request)) is not None:
        return named
    keys = {label_key(name) for name in request.classes}
    if len(free) > 1 and keys:
        free = [c for c in free if np.mean([label_key(v) in keys for v in sheet.glance(c)]) > 0.5]
    if len(free) > 1:
        raise _unclear_label(sheet, free)
    return free[0] if free else None


def missing_value(place: str) -> InputError:
    return InputError(f"{place}: the value is missing; fill it in, or set data.missing: drop")


def report_dropped(sheet: Sheet, lines: Array, keep: Array) -> None:
    if not keep.any():
        raise InputError(f"{sheet.path}: every row lacks a value; list such columns in data.ignore")
    if not keep.all():
        dropped = lines[~keep]
        some = ", ".join(map(str, dropped[:5])) + ", ..." * (len(dropped) > 5)
        warn(f"{sheet.path}: rows dropped for a missing value: {len(dropped):,} (line {some})")


def _unclear_label(sheet: Sheet, columns: list[int]) -> InputError:
    return InputError(
        f"{sheet.path}: any of {listing(sheet.names[column] for column in columns)} may be the "
        "label; set data.label (--label for init), or name only that column `label`"
    )


def _named_label(sheet: Sheet, free: list[int], request: Request) -> int | None:
    if name := request.options.label:
        return (
            sheet.require(name, "which data.label names") if request.labelled else sheet.find(name)
        )
    if request.quantities and (column := sheet.find(request.quantities[0])) in free:
        return column
    named = [column for column in free if fold(sheet.names[column]) in LABEL_NAMES]
    if len(named) > 1 and request.labelled and not request.classes:
        raise _unclear_label(sheet, named)
    return named[0] if named else None


def _label_among_features(sheet: Sheet, free: list[int], request: Request) -> int | None:
    """By its name; else the only column of names, if it is first or last; else the last."""
    if (named := _named_label(sheet, free, request)) is not None:
        return named
    if request.features is None and not request.labelled:
        return None
    if not free or len(free) == request.features:
        return None
    ends = free[:50] + free[50:][-50:]
    texts = [c for c in ends if sheet.is_text(c) and len(set(sheet.glance(c))) < len(sheet.head)]
    if len(texts) > 1 or (texts and texts[0] not in (free[0], free[-1])):
        raise _unclear_label(sheet, sorted({*texts, free[-1]}))
    label = texts[0] if texts else free[-1]
    if request.features is None and texts != [free[-1]]:
        name = quote(sheet.names[label])
        warn(f"{sheet.path}: column {name} is taken as the label; data.label chooses another")
    return label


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


def _is_index(sheet: Sheet, column: int) -> bool:
    """Named like an index and without repeats, or a first column that counts the rows."""
    name = fold(sheet.names[column])
    named = sheet.has_header and _INDEX_NAME.fullmatch(name) and (name or column == 0)
    if not (named or column == 0) or name == fold(sheet.options.label or "label"):
        return False
    cells = sheet.glance(column)
    if named:
        names = not any("." in cell or "," in cell for cell in cells) or sheet.is_text(column)
        return names and (not name or len(set(cells)) > 0.9 * len(cells))
    counts = ([str(row + first) for row in range(len(cells))] for first in (0, 1))
    return len(cells) >= 12 and cells in counts
