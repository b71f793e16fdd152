"""The rows of a table in which a recording has many, sorted out by recording."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.data.groups import group_keys, numbered
from snnhw.data.labels import Place, label_key, natural_order
from snnhw.data.tables.cells import MISSING, fold, tidy
from snnhw.data.tables.column_names import time_unit_of
from snnhw.data.tables.columns import missing_value, report_dropped
from snnhw.data.tables.dates import are_dates, elapsed_seconds
from snnhw.data.tables.long_columns import Plan
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError
from snnhw.messages import quote
from snnhw.signals.config import TimeUnit
from snnhw.signals.time_units import PER_SECOND


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table of recordings that lack no value."""

    owners: Ints  # each row's recording
    times: Floats | None
    values: Floats  # rows × the plan's columns
    names: tuple[str, ...]  # of those columns
    sensors: list[str] | None  # each row's sensor, if sensors lie one below the other
    line: Place  # names a row's file and line
    time_unit: TimeUnit | None
    ids: Array  # the recordings' names; the fields below go by recording too
    place: Place
    labels: Array | None
    groups: Array | None


def sample_name(cell: str) -> str:
    """A recording's name in one spelling, which is the same for 7, 7.0 and 7e0."""
    name = tidy(cell)
    name = fold(name) if name.isdecimal() else name
    return label_key(name) if re.fullmatch(r"\d+[.,]0*|\d(\.\d+)?[eE]\+?\d\d?", name) else name


def read_rows(sheet: Sheet, plan: Plan) -> Rows:
    """Read the rows, with recordings in order of name. A blank row stands for no events."""
    path, time = sheet.path, plan.time
    dated = time is not None and are_dates(sheet.glance(time))
    dated = dated and time is not None and are_dates(sheet.column(time)[-1:])
    numeric = plan.columns if time is None or dated else [time, *plan.columns]
    worded = [*plan.sample, *(c for c in (plan.label, plan.group, plan.stacked) if c is not None)]
    table = sheet.read(numeric, worded)
    lines, numbers, cells = table.lines, table.numbers, dict(zip(worded, table.texts, strict=True))
    ids = np.array([path.name], object)
    owners: Ints = np.zeros(len(lines), np.int64)
    if plan.sample:
        ids, owners = _number_samples(sheet, plan.sample, cells, lines)
    if dated and time is not None:
        seconds = elapsed_seconds(sheet.column(time), owners, lambda n: sheet.place(lines[n], time))
        numbers, numeric = np.column_stack([seconds, numbers]), [time, *numeric]

    gaps = np.isnan(numbers)
    full = np.asarray(~gaps.any(axis=1))
    whole = np.asarray(full | (gaps.all(axis=1) & (plan.layout != "series")))
    if not whole.all() and sheet.options.missing == "refuse":
        raise missing_value(sheet, lines, numeric, gaps & ~whole[:, None])
    report_dropped(sheet, lines, whole)
    firsts = np.unique(owners, return_index=True)[1]
    starts, kept = lines[firsts], lines[full]

    def place(at: int) -> str:
        return f"{path}: sample {quote(ids[at])} (from line {starts[at]})"

    def one_each(column: int) -> Array:
        texts, keys = np.array(cells[column], object), numbered(cells[column])
        if (other := np.flatnonzero(keys != keys[firsts][owners])).size:
            row, first = other[0], firsts[owners[other[0]]]
            raise InputError(
                f"{sheet.place(lines[row], column)}: is {quote(texts[row])}, but line "
                f"{lines[first]} gives this sample {quote(texts[first])}; keep one or, if these "
                "are two recordings, set data.sample_column to a list of the columns that tell "
                "them apart. For a label at each point, set data.layout: stream"
            )
        return np.asarray(texts[firsts])

    labels = None if plan.label is None else one_each(plan.label)
    if labels is not None and (blank := [at for at, x in enumerate(labels) if not tidy(x)]):
        where = sheet.place(starts[blank[0]], plan.label)
        raise InputError(f"{where}: the label is missing; fill it in, or remove that recording")
    return Rows(
        owners[full],
        None if time is None else numbers[full, 0],
        numbers[full, -len(plan.columns) :],
        tuple(sheet.names[column] for column in plan.columns),
        None if plan.stacked is None else list(compress(cells[plan.stacked], full)),
        lambda row: f"{path}: line {kept[row]}",
        None if time is None else "s" if dated else time_unit_of(sheet.names[time]),
        ids,
        place if plan.sample else lambda _: str(path),
        labels,
        None if plan.group is None else group_keys(one_each(plan.group), place),
    )


def joined(files: Sequence[Rows]) -> Rows:
    """Join the rows of files that are one recording each, in the first one's unit of time."""
    first, ends = files[0], np.cumsum([len(rows.owners) for rows in files])

    def line(row: int) -> str:
        at = int(np.searchsorted(ends, row, "right"))
        return files[at].line(row - int(ends[at]) + len(files[at].owners))

    def times(rows: Rows) -> Floats:
        if rows.times is None or (rows.time_unit is None) != (first.time_unit is None):
            raise InputError(
                f"{rows.place(0)}: has no time column like that of {first.place(0)}; name it alike "
                "in all files"
            )
        return rows.times * (PER_SECOND[first.time_unit or "s"] / PER_SECOND[rows.time_unit or "s"])

    groups = [rows.groups for rows in files if rows.groups is not None]
    return replace(
        first,
        owners=np.repeat(np.arange(len(files)), np.diff(ends, prepend=0)),
        times=None if first.times is None else np.concatenate([times(rows) for rows in files]),
        values=np.concatenate([rows.values for rows in files]),
        line=line,
        ids=np.concatenate([rows.ids for rows in files]),
        place=lambda at: files[at].place(0),
        groups=np.concatenate(groups) if len(groups) == len(files) else None,
    )


def _number_samples(
    sheet: Sheet, columns: list[int], cells: dict[int, list[str]], lines: Ints
) -> tuple[Array, Ints]:
    parts = []
    for column in columns:
        names = {cell: sample_name(cell) for cell in set(cells[column])}
        parts.append([names[cell] for cell in cells[column]])
        filled = [name for name in names.values() if fold(name) not in MISSING]
        # Among names, NA may be one too.
        gaps = {*names.values()} - {*filled} if all(map(str.isdigit, filled)) else {""}
        if gaps := gaps & {*names.values()}:
            where = sheet.place(lines[min(map(parts[-1].index, gaps))], column)
            raise InputError(f"{where}: the value is missing; fill it in")
    keys = list(zip(*parts, strict=True))
    ids = sorted(set(keys), key=lambda key: [*map(natural_order, key)])
    positions = {key: at for at, key in enumerate(ids)}
    return np.array(["/".join(key) for key in ids], object), np.array([positions[x] for x in keys])
