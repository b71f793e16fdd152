"""The columns of a table that are no features: its label, index and groups, and the ignored."""

import re

import numpy as np

from snnhw.arrays import Array
from snnhw.data.contents import Request
from snnhw.data.groups import group_name
from snnhw.data.labels import label_key
from snnhw.data.tables.cells import fold, parse_number
from snnhw.data.tables.column_names import LABEL_NAMES
from snnhw.data.tables.dates import are_dates
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn

_INDEX_NAME = re.compile(r"|#|unnamed: ?0|index|idx|row|no\.?|nr\.?|sample|(.*[ _.])?id")


def free_columns(sheet: Sheet, request: Request, lenient: bool = False) -> list[int]:
    """The columns that `ignore` and `group` do not name. Only training files must have those."""
    options = request.options
    if not (request.trained or lenient):
        for key in ("ignore", "categories", "keep"):
            for name in getattr(options, key):
                sheet.require(name, f"which data.{key} lists")
    ignored = {*map(sheet.find, options.ignore), group_column(sheet, request, lenient)}
    return [
        column
        for column in range(len(sheet.names))
        if not (column in ignored or sheet.is_margin(column))
    ]


def group_column(sheet: Sheet, request: Request, lenient: bool = False) -> int | None:
    if (name := group_name(request.options.group)) is None:
        return None
    if request.trained or lenient:
        return sheet.find(name)
    return sheet.require(name, "which data.group names")


def find_label(sheet: Sheet, free: list[int], request: Request) -> int | None:
    """The label among columns that are known not to be features."""
    if (named := named_label(sheet, free, request)) is not None:
        return named
    keys = {label_key(name) for name in request.classes}
    if len(free) > 1 and keys:
        free = [c for c in free if np.mean([label_key(v) in keys for v in sheet.glance(c)]) > 0.5]
    if len(free) > 1:
        raise unclear_label(sheet, free)
    return free[0] if free else None


def unclear_label(sheet: Sheet, columns: list[int]) -> InputError:
    return InputError(
        f"{sheet.path}: any of {listing(sheet.names[column] for column in columns)} may be the "
        "label; set data.label (--label for init), or name only that column `label`"
    )


def named_label(sheet: Sheet, free: list[int], request: Request) -> int | None:
    if name := request.options.label:
        return (
            sheet.require(name, "which data.label names") if request.labelled else sheet.find(name)
        )
    if request.quantities and (column := sheet.find(request.quantities[0])) in free:
        return column
    named = [column for column in free if fold(sheet.names[column]) in LABEL_NAMES]
    if len(named) > 1 and request.labelled and not request.classes:
        raise unclear_label(sheet, named)
    return named[0] if named else None


def label_among_features(sheet: Sheet, free: list[int], request: Request) -> int | None:
    """The label's column: by name, else the only one of text if first or last, else the last."""
    if (named := named_label(sheet, free, request)) is not None:
        return named
    if request.features is None and not request.labelled:
        return None
    if not free or len(free) == request.features:
        return None
    stated = {sheet.find(name) for name in (*request.options.categories, *request.options.keep)}
    free = [c for c in free if c not in stated and not are_dates(sheet.glance(c))] or free
    if request.features is not None and request.reading and request.reading.categories:
        return _label_beside_categories(sheet, free, request)
    if request.features is None:  # one text throughout, such as a remark, makes no classes
        free = [c for c in free if not _is_one_text(sheet, c)] or free
    ends = free[:50] + free[50:][-50:]
    texts = [c for c in ends if sheet.is_text(c) and len(set(sheet.glance(c))) < len(sheet.head)]
    if len(texts) > 1 or (texts and texts[0] not in (free[0], free[-1])):
        raise unclear_label(sheet, sorted({*texts, free[-1]}))
    first = not texts and free[0] == 0 and not sheet.has_header and starts_with_classes(sheet)
    label = texts[0] if texts else free[0 if first else -1]
    if request.features is None and texts != [free[-1]]:
        name = quote(sheet.names[label])
        warn(f"{sheet.path}: column {name} is taken as the label; data.label chooses another")
    return label


def starts_with_classes(sheet: Sheet) -> bool:
    """Whether the first column has a few recurring whole numbers, and the last has measurements."""
    values = [parse_number(cell, sheet.shown_decimal() or ".") for cell in sheet.glance(0)]
    if not all(x is not None and x.is_integer() for x in values) or len(sheet.names) < 3:
        return False
    firsts, lasts = (len(set(cells)) for cells in sheet.cells([0, len(sheet.names) - 1]))
    rows, padded = len(sheet.column(0)), "nan" in map(fold, sheet.column(len(sheet.names) - 1))
    return 1 < firsts <= rows / 3 and (padded or lasts > max(rows / 2, 2 * firsts))


def _is_one_text(sheet: Sheet, column: int) -> bool:
    alike = len(set(sheet.glance(column))) == 1 and sheet.is_text(column)
    return alike and len(set(sheet.column(column))) == 1


def _label_beside_categories(sheet: Sheet, free: list[int], request: Request) -> int:
    """The label of a later file without a header: the end column that holds the classes."""
    keys = {label_key(name) for name in request.classes}
    ends = [c for c in (free[0], free[-1]) if {*map(label_key, sheet.glance(c))} <= keys]
    if len(ends) != 1:
        raise unclear_label(sheet, [free[0], free[-1]])
    return ends[0]


def is_index(sheet: Sheet, column: int) -> bool:
    """Whether a column is named like an index and has no repeats, or is first and counts rows."""
    name = fold(sheet.names[column])
    named = sheet.has_header and _INDEX_NAME.fullmatch(name) and (name or column == 0)
    if not (named or column == 0) or name == fold(sheet.options.label or "label"):
        return False
    if name in map(fold, (*sheet.options.keep, *sheet.options.categories)):
        return False
    cells = sheet.glance(column)
    if named:
        names = not any("." in cell or "," in cell for cell in cells) or sheet.is_text(column)
        return names and (not name or len(set(cells)) > 0.9 * len(cells))
    counts = ([str(row + first) for row in range(len(cells))] for first in (0, 1))
    return len(cells) >= 12 and cells in counts


def missing_value(sheet: Sheet, lines: Array, columns: list[int], gaps: Array) -> InputError:
    """The error for the first missing value in `gaps`, which is rows × `columns`."""
    row, at = np.argwhere(gaps)[0]
    if len(lines) > 1 and (empty := np.flatnonzero(gaps.all(axis=0))).size:
        name = quote(sheet.names[columns[empty[0]]])
        return InputError(f"{sheet.path}: column {name} is empty; list it in data.ignore")
    if row == 0 and gaps[0].all() and (len(columns) > 1 or len(sheet.names) <= 2):
        return InputError(
            f"{sheet.place(lines[0])}: holds no number; remove it if it is a row of units"
        )
    where = sheet.place(lines[row], columns[at])
    return InputError(f"{where}: the value is missing; fill it in, or set data.missing: drop")


def report_dropped(sheet: Sheet, lines: Array, keep: Array) -> None:
    if not keep.any():
        raise InputError(f"{sheet.path}: every row lacks a value; list such columns in data.ignore")
    if not keep.all():
        dropped = lines[~keep]
        some = ", ".join(map(str, dropped[:5])) + ", ..." * (len(dropped) > 5)
        warn(f"{sheet.path}: rows dropped for a missing value: {len(dropped):,} (line {some})")
