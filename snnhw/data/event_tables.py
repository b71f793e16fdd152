"""Tables with a row for each spike: its sample, its time and its channel."""

import re
from typing import cast

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.cells import fold, tidy
from snnhw.data.config import TimeUnit
from snnhw.data.contents import Contents, Request
from snnhw.data.dataset import Split
from snnhw.data.events import Events, check_events
from snnhw.data.labels import label_key, natural_order
from snnhw.data.messages import listing, quote, warn
from snnhw.data.sheet import Sheet
from snnhw.data.tables import find_label, free_columns, missing_value, report_dropped
from snnhw.errors import InputError

_ROLES = {
    "sample": re.compile(r"(sample|trial|recording)s?([ _]?(id|index))?"),
    "time": re.compile(r"(?:t|times?|timestamp)(?:[ _/]*[(\[]?(s|ms|us|μs|ns)[)\]]?)?"),
    "channel": re.compile(r"(channel|unit|neuron|address)s?([ _]?(id|index))?"),
}


def find_role(sheet: Sheet, role: str) -> int | None:
    names = [fold(name) for name in sheet.names]
    found = [at for at, name in enumerate(names) if _ROLES[role].fullmatch(name)]
    found = [at for at in found if names[at] == role] or found
    if len(found) > 1:
        choices = listing(sheet.names[at] for at in found)
        raise InputError(f"{sheet.path}: any of {choices} may be the {role}; rename all but one")
    return found[0] if found else None


def holds_events(sheet: Sheet) -> bool:
    names = [fold(name) for name in sheet.names]
    return all(any(map(pattern.fullmatch, names)) for pattern in _ROLES.values())


def read_events(sheet: Sheet, request: Request) -> Contents:
    """Samples come in the order of their names. A row without time and channel is an empty one."""
    sample, time, channel = roles = [_require_role(sheet, role) for role in _ROLES]
    free = [column for column in free_columns(sheet, request) if column not in roles]
    free = [column for column in free if not re.fullmatch("|index", fold(sheet.names[column]))]
    label = find_label(sheet, free, request) if request.labelled else None
    unused = [sheet.names[column] for column in free if column != label]
    if unused and request.labelled and request.features is None:
        warn(f"{sheet.path}: read as spike events (see data.layout), without {listing(unused)}")

    table = sheet.read([time, channel], [sample] if label is None else [sample, label])
    lines, gaps = table.lines, np.isnan(table.numbers)
    ids, owners = _number_samples(table.texts[0])
    if "" in ids:
        where = sheet.place(lines[(ids[owners] == "").argmax()], sample)
        raise InputError(f"{where}: the value is missing; fill it in")
    whole = gaps[:, 0] == gaps[:, 1]
    if not whole.all() and request.options.missing == "refuse":
        row = whole.argmin()
        raise missing_value(sheet.place(lines[row], time if gaps[row, 0] else channel))
    report_dropped(sheet, lines, whole)
    rows = np.flatnonzero(~gaps.any(axis=1))
    times, channels = table.numbers[rows].T
    count = request.features or request.options.channels
    check_events(times, channels, lambda at: sheet.place(lines[rows[at]]), count)
    order = np.lexsort((channels, times))
    events = Events.from_rows(owners[rows][order], times[order], channels[order], len(ids))

    firsts = np.unique(owners, return_index=True)[1]
    labels = None
    if label is not None:
        labels = np.array(table.texts[1], object)
        for row in np.flatnonzero(labels != labels[firsts][owners]):
            first = firsts[owners[row]]
            if label_key(labels[row]) != label_key(labels[first]):
                raise InputError(
                    f"{sheet.place(lines[row], label)}: is {quote(labels[row])}, but line "
                    f"{lines[first]} gives this sample {quote(labels[first])}; keep one"
                )
    path, starts = sheet.path, lines[firsts]
    return Contents(
        Split(
            len(ids),
            events.take,
            place=lambda at: f"{path}: sample {quote(ids[at])} (from line {starts[at]})",
            ids=ids,
        ),
        None if labels is None else labels[firsts],
        None if label is None else sheet.names[label],
        time_unit=_time_unit(sheet.names[time]),
    )


def _require_role(sheet: Sheet, role: str) -> int:
    column = find_role(sheet, role)
    return sheet.require(role, "which a table of spikes needs") if column is None else column


def _time_unit(name: str) -> TimeUnit | None:
    found = _ROLES["time"].fullmatch(fold(name))
    if not found or not found[1] or fold(name) in ("ts", "times"):
        return None
    return cast(TimeUnit, found[1].replace("μ", "u"))


def sample_name(cell: str) -> str:
    """The same for 7, 7.0 and 7e0."""
    name = tidy(cell)
    return label_key(name) if re.fullmatch(r"\d+[.,]0*|\d(\.\d+)?[eE]\+?\d\d?", name) else name


def _number_samples(cells: list[str]) -> tuple[Array, Ints]:
    names = {cell: sample_name(cell) for cell in set(cells)}
    ids = sorted(set(names.values()), key=natural_order)
    positions = {name: at for at, name in enumerate(ids)}
    return np.array(ids, object), np.array([positions[names[cell]] for cell in cells])
