"""Which columns of a training table are no plain numbers, and whether its rows belong together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.contents import Request
from snnhw.data.groups import FLATTERS, numbered, repeats, warn_of_groups
from snnhw.data.tables.column_names import likeness
from snnhw.data.tables.column_uses import find_uses, is_named_like_ids
from snnhw.data.tables.dates import are_dates
from snnhw.data.tables.sheet import Sheet
from snnhw.messages import listing, quote, warn

_ENDS = 8  # columns at each end of a table, where ids of any name are looked for
_RUN = 20  # rows with one label, from which a timed table looks like a continuous recording
_FEWEST_SUMMED = 4
_BY_ROW = "each row is taken for a sample, but"
_AS_MEANT = "If the rows are independent, set data.layout: features"


@dataclass(frozen=True)
class Survey:
    features: list[int]
    categorical: list[int]  # the features' columns that hold categories
    telling: list[str]  # the categorical columns from which the label follows


def survey(sheet: Sheet, features: list[int], label: int | None, request: Request) -> Survey:
    """Warns of the columns that are left out, and of rows that should not be split at random."""
    options, names = request.options, sheet.names
    stated = {sheet.find(name) for name in options.categories}
    kept = stated | {sheet.find(name) for name in options.keep}
    doubted = [column for column in features if column not in kept]
    texts = {column for column in doubted if sheet.is_text(column)}
    dated = {column for column in doubted if are_dates(sheet.glance(column))}
    ids = _ids(sheet, [column for column in doubted if column not in dated], label, texts)
    sheet.cells([*texts, *dated])
    labels = None if label is None or not ids else numbered(sheet.column(label))
    uses = find_uses(names.__getitem__, sheet.column, texts, dated, ids, labels)
    owners, reasons = uses.owners, dict(uses.left_out)
    for column in set(owners) & set(doubted):
        if any(likeness(names[column], role) for role in ("sample", "id")):
            reasons[column] = "ids"
    for why in dict.fromkeys(reasons[column] for column in sorted(reasons)):
        columns = [column for column in sorted(reasons) if reasons[column] == why]
        key = "categories" if texts & set(columns) else "keep"
        warn(
            f"{sheet.path}: not used as features, since they hold {why}: "
            f"{listing(names[column] for column in columns)}; data.ignore silences this, and "
            f"data.{key} uses them"
        )
    people = {names[column]: column_ids for column, column_ids in ids.items()}
    by_row = options.group is None and not warn_of_groups(sheet.path, people)
    if options.layout is None and not (by_row and _warn_of_recordings(sheet, ids, owners)):
        _warn_of_moments(sheet, label)

    features = [column for column in features if column not in reasons]
    categorical = [column for column in features if column in texts or column in stated]
    return Survey(features, categorical, [names[c] for c in categorical if c in uses.telling])


def _ids(sheet: Sheet, doubted: list[int], label: int | None, texts: set[int]) -> dict[int, Ints]:
    """The columns that may hold ids, numbered. An ignored one still shows what belongs together."""
    named = [c for c, name in enumerate(sheet.names) if is_named_like_ids(name)]
    others = [c for c in map(sheet.find, sheet.options.ignore) if c is not None]
    whole = [c for c in (*doubted[:_ENDS], *doubted[-_ENDS:], *others) if sheet.is_whole(c)]
    columns = sorted({*named, *whole, *texts, *filter(sheet.is_text, others)} - {label})
    if columns and label is not None:
        sheet.cells([*columns, label])
    return {column: numbered(sheet.column(column)) for column in columns}


def _warn_of_recordings(sheet: Sheet, ids: dict[int, Ints], owners: list[int]) -> bool:
    named = [c for c in ids if likeness(sheet.names[c], "sample") and repeats(ids[c])]
    if suspects := [c for c in owners if c in named] or owners or named:
        name, column_ids = quote(sheet.names[suspects[0]]), ids[suspects[0]]
        warn(
            f"{sheet.path}: {_BY_ROW} column {name} seems to name {column_ids.max() + 1:,} "
            f"recordings, whose rows are spread over training and test, {FLATTERS}. To make each "
            "recording one sample, set data.sample_column (a list, if it takes several columns to "
            "tell them apart), with data.time_column and, for spikes, data.channel_column. To only "
            f"keep its rows in one split, set data.group. {_AS_MEANT}"
        )
    return bool(suspects)


def _warn_of_moments(sheet: Sheet, label: int | None) -> None:
    """Warn if the rows seem to be single moments of recordings."""
    timed = [c for c, name in enumerate(sheet.names) if likeness(name, "time") > 1 and c != label]
    if not timed or label is None:
        return
    labels = numbered(sheet.column(label))
    if _RUN * (1 + np.count_nonzero(np.diff(labels))) <= len(labels):
        warn(
            f"{sheet.path}: {_BY_ROW} with the column {quote(sheet.names[timed[0]])} and long runs "
            f"of one label, the rows seem to be moments of a few recordings. Set "
            "data.sample_column to a column that names the recording or window, which you may "
            f"have to add, or data.layout: stream for an answer at each moment. {_AS_MEANT}"
        )


def warn_of_totals(numbers: Array, place: Callable[[int], str]) -> None:
    """Warn of a last row of totals, which in a regression would set the scale of all others."""
    if len(numbers) <= _FEWEST_SUMMED or not np.isfinite(last := numbers[-1]).all():
        return
    beyond = np.abs(last) > 2 * np.abs(numbers[:-1]).max(axis=0)
    if beyond.any() and np.allclose(numbers[:-1].sum(axis=0, dtype=np.float64), last, rtol=1e-3):
        warn(f"{place(len(numbers) - 1)}: is the sum of the rows above; remove a row of totals")
