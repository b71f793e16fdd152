"""Tables of spikes, a camera's events or time series: in one file, or a file for each recording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from snnhw.data.contents import Contents, Request
from snnhw.data.groups import numbered, warn_of_groups
from snnhw.data.tables.cells import fold
from snnhw.data.tables.column_names import LABEL_NAMES, likeness
from snnhw.data.tables.dates import are_dates
from snnhw.data.tables.events import event_contents
from snnhw.data.tables.long_checks import refuse_readings, warn_of_strays
from snnhw.data.tables.long_columns import Plan, find_plan
from snnhw.data.tables.long_rows import Rows, joined, read_rows
from snnhw.data.tables.series import series_contents
from snnhw.data.tables.sheet import Sheet
from snnhw.data.tables.stacked_series import side_by_side
from snnhw.errors import InputError, held_warnings
from snnhw.messages import listing, quote, warn
from snnhw.signals.reading import Reading, TableForm
from snnhw.signals.sampled import Signals

_READ_AS = {"events": "spike events", "camera": "a camera's events", "series": "time series"}
_KEYS = {"events": ("channel",), "camera": ("x", "y", "polarity"), "series": ()}
_MOST_NOTES = 3


def read_long(sheet: Sheet, plan: Plan, request: Request) -> Contents:
    rows, names = _rows(sheet, plan, request), sheet.names
    contents, form = _contents(rows, _form(sheet, plan, rows), request, sheet.path)
    label = None if plan.label is None else names[plan.label]
    unused = [names[column] for column in plan.unused]
    contents = replace(contents, labels=rows.labels, label_name=label)
    warn_of_strays(rows, plan)
    if not request.trained:
        _note(contents, form, unused, plan.plain, request, sheet.path)
        if request.options.group is None:
            warn_of_groups(sheet.path, _people(sheet, plan))
    options = request.options
    keyed = options.sample_column or options.time_column or options.channel_column
    if plan.plain and not (keyed or form.from_first):  # its names say all, in any release
        return replace(contents, reading=None, found={})
    return replace(contents, unused=(*unused, *_constant_sensors(rows, form)))


def read_table_files(paths: Sequence[Path], request: Request) -> Contents:
    """Read tables that are one recording each. The model, or else the first, sets the columns."""
    if request.options.layout == "features":
        raise InputError(
            f"{paths[0]}: in a folder, a table is one recording, of spikes or a time series; give "
            "rows of features as a single table"
        )
    files, unused, form = list[Rows](), dict[str, None](), None
    file_request, spellings = replace(request, labelled=False), set[tuple[str, ...]]()
    with _first_notes():
        for path in paths:
            plan = find_plan(sheet := Sheet(path, request.options), file_request, whole_file=True)
            assert plan is not None
            files.append(rows := _rows(sheet, plan, file_request))
            if form is None:
                form = _form(sheet, plan, rows)
                options = file_request.options.model_copy(update={"layout": form.layout})
                file_request = replace(file_request, options=options, reading=Reading(table=form))
            if len(rows.names) != len(form.columns) or plan.layout != form.layout:
                raise InputError(f"{path}: has other columns than {paths[0]}; give all the same")
            unused |= dict.fromkeys(sheet.names[column] for column in plan.unused)
            keyed = [plan.time, plan.stacked, *(plan.columns if plan.layout != "series" else ())]
            spellings.add(tuple(fold(sheet.names[c]) for c in keyed if c is not None))
    assert form is not None
    source = f"{paths[0]}{f' and {len(paths) - 1:,} more' * (len(paths) > 1)}"
    contents, form = _contents(joined(files), form, request, source)
    if not request.trained:
        _note(contents, form, list(unused), False, request, source)
    found = contents.found if len(spellings) == 1 else {}  # a key names one column for all files
    return replace(contents, unused=(*unused, *_constant_sensors(files[0], form)), found=found)


def _constant_sensors(rows: Rows, form: TableForm) -> list[str]:
    return [name for name in rows.names if name not in form.columns and not form.stacked]


def _rows(sheet: Sheet, plan: Plan, request: Request) -> Rows:
    rows = read_rows(sheet, plan)
    if plan.layout == "events":
        refuse_readings(rows, sheet, plan)
    if plan.stacked is None:
        return rows
    return side_by_side(rows, request.table.columns if request.table else ())


def _form(sheet: Sheet, plan: Plan, rows: Rows) -> TableForm:
    dated = plan.time is not None and are_dates(sheet.glance(plan.time))
    return TableForm(
        layout=plan.layout,
        sample=tuple(sheet.names[column] for column in plan.sample),
        time=None if plan.time is None else sheet.names[plan.time],
        columns=rows.names,
        stacked=None if plan.stacked is None else sheet.names[plan.stacked],
        from_first=dated and plan.layout != "series",
    )


def _contents(
    rows: Rows, form: TableForm, request: Request, source: object
) -> tuple[Contents, TableForm]:
    """The recordings that the rows hold, and the table's form as the rows have completed it."""
    make = series_contents if form.layout == "series" else event_contents
    contents = make(rows, form, request, source)
    form = (contents.reading or Reading()).table or form
    found: dict[str, Any] = {"layout": form.layout}
    found |= {"sample_column": form.sample} if form.sample else {}
    found |= {"channel_column": form.stacked} if form.stacked else {}
    found |= {"time_column": form.time} if form.time else {}
    found |= {f"{key}_column": x for key, x in zip(_KEYS[form.layout], form.columns, strict=False)}
    samples = replace(contents.samples, place=rows.place, ids=rows.ids, groups=rows.groups)
    return replace(contents, samples=samples, found=found | dict(contents.found)), form


def _note(
    contents: Contents,
    form: TableForm,
    unused: list[str],
    plain: bool,
    request: Request,
    source: object,
) -> None:
    """Warn of what was guessed about the table, and of the columns that are left out."""
    options = request.options
    timed = options.time_column is not None or form.time is None
    stated = options.layout is not None and options.sample_column == form.sample and timed
    if plain or (stated and (options.image_shape or form.layout != "camera")):
        if unused and (request.labelled or not plain):
            warn(
                f"{source}: read as {_READ_AS[form.layout]} (see data.layout), without "
                f"{listing(unused)}"
            )
        return
    parts = [f"{len(contents.samples):,} recordings"]
    parts[0] += f" named by {listing(form.sample)}" if form.sample else ", one in each file"
    parts.append(f"the time in {quote(form.time)}" if form.time else "no time column")
    keys = "data.layout, data.sample_column and data.time_column"
    if contents.label_name and not (options.label or fold(contents.label_name) in LABEL_NAMES):
        keys = f"data.label, {keys}"
    if isinstance(signals := contents.samples.first(), Signals):
        parts.append(f"the sensors {listing(form.columns)}, at {signals.rates[0]:g} a second")
        if form.time and not form.time_unit:
            parts[-1] += " if that time is in seconds (data.time_unit)"
        elif not (form.time or options.rate):
            parts[-1] += " for want of data.rate"
    elif form.shape:
        parts.append(
            f"the pixel in {listing(form.columns)}, on a camera {form.shape[0]} high and "
            f"{form.shape[1]} wide (data.image_shape)"
        )
    else:
        parts.append(f"the channel in {quote(form.columns[0])} (data.channel_column)")
    parts += [f"the label in {quote(contents.label_name)}"] * bool(contents.label_name)
    parts += [f"without {listing(unused)}"] * bool(unused)
    warn(f"{source}: read as {_READ_AS[form.layout]}: {'; '.join(parts)}. If not, set {keys}")


def _people(sheet: Sheet, plan: Plan) -> dict[str, Any]:
    """The columns that are named like groups, with a number for each recording."""
    columns = [
        c for c, name in enumerate(sheet.names) if likeness(name, "group") and c != plan.label
    ]
    if not columns:
        return {}
    keys = zip(*sheet.cells(plan.sample), strict=True)
    rows = list({key: row for row, key in enumerate(keys)}.values())
    return {sheet.names[c]: numbered([sheet.column(c)[row] for row in rows]) for c in columns}


@contextmanager
def _first_notes() -> Iterator[None]:
    """Pass on only the first few warnings, as files that were saved alike all give the same."""
    with held_warnings() as caught:
        yield
    for note in caught[:_MOST_NOTES]:
        warn(note)
    if len(caught) > _MOST_NOTES:
        warn(f"further files give {len(caught) - _MOST_NOTES:,} more notes like those")
