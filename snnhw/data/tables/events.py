"""Rows that are spikes, each with its time and its channel or its camera's pixel."""

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.data.contents import Contents, Request
from snnhw.data.tables.column_names import pixels_of
from snnhw.data.tables.dates import from_first
from snnhw.data.tables.long_rows import Rows
from snnhw.errors import InputError
from snnhw.messages import warn
from snnhw.signals.events import Events, check_events
from snnhw.signals.limits import MAX_FEATURES
from snnhw.signals.reading import Reading, TableForm
from snnhw.signals.samples import Split

_CLOCK, _LATE = 1000, 5  # a recording's start over the longest one's length
_ENOUGH = 5  # events a recording, for its length to mean anything


def event_contents(rows: Rows, form: TableForm, request: Request, source: object) -> Contents:
    options, trained = request.options, request.table
    assert rows.times is not None
    count, shape = request.features or options.channels, None
    channels: Array = rows.values[:, 0]
    if form.layout == "camera":
        shape, count = _geometry(rows, request, source)
        channels = _pixel_channels(rows, shape)
    if options.time_zero is not None:
        rebased = options.time_zero == "first"
    elif trained is not None and trained.from_first:
        rebased = True
    else:
        rebased = form.from_first or (not request.trained and _on_a_clock(rows, source))
    times = from_first(rows.times, rows.owners) if rebased else rows.times
    check_events(times, channels, rows.line, count)
    order = np.lexsort((channels, times))
    events = Events.from_rows(rows.owners[order], times[order], channels[order], len(rows.ids))
    return Contents(
        Split(len(events), events.take),
        image_shape=shape,
        channels=count if shape else None,
        time_unit=rows.time_unit,
        reading=Reading(table=form.model_copy(update={"shape": shape, "from_first": rebased})),
        found=({"image_shape": shape} if shape else {})
        | ({"time_zero": "first"} if rebased else {}),
    )


def _on_a_clock(rows: Rows, source: object) -> bool:
    """Whether the times are plainly those of a clock. Mere doubt is a warning."""
    assert rows.times is not None
    if len(rows.times) < _ENOUGH * len(rows.ids) or not np.isfinite(rows.times).all():
        return False
    since = from_first(rows.times, rows.owners)
    starts, length = rows.times - since, since.max()
    if starts.min() > _CLOCK * length > 0:
        warn(
            f"{source}: its times are a clock's, so each recording's are counted from its first "
            "event; data.time_zero: file keeps them"
        )
        return True
    if starts.max() > _LATE * length > 0:
        warn(
            f"{source}: recordings start as late as {starts.max():g} and last at most {length:g}; "
            "if one clock runs through them all, set data.time_zero: first, and otherwise file"
        )
    return False


def _geometry(rows: Rows, request: Request, source: object) -> tuple[tuple[int, int], int]:
    """The camera's height and width, and its channels."""
    options, trained = request.options, request.table
    width, height = map(pixels_of, rows.names[:2])
    named = (height, width) if height and width else None
    known = trained.shape if trained else None
    shape = known or options.image_shape or named
    if known and named not in (None, known) and options.image_shape != known:
        warn(
            f"{source}: is of a camera {height} high and {width} wide, and training's was "
            f"{known[0]} high and {known[1]} wide; x and y are taken as they stand"
        )
    if shape is None and request.trained:
        raise InputError(
            f"{source}: holds a camera's events, and the network does not know that camera's "
            "size; set data.image_shape to its [height, width]"
        )
    if shape is None:
        ends = rows.values[:, :2].max(axis=0, initial=0).clip(max=2**31)
        shape = int(ends[1]) + 1, int(ends[0]) + 1
    polarities = rows.values.shape[1] - 1
    count = polarities * shape[0] * shape[1]
    size = f"{shape[0]:,} × {shape[1]:,} pixels{' of two polarities' * (polarities == 2)}"
    if count > MAX_FEATURES:
        raise InputError(
            f"{source}: {size} are over the limit of {MAX_FEATURES:,} channels; crop the events, "
            "or divide x and y by a whole number"
        )
    if (wanted := request.features or options.channels) not in (None, count):
        raise InputError(
            f"{source}: {size} make {count:,} channels, but "
            f"{'the network takes' if request.trained else 'data.channels is'} {wanted:,}; set "
            "data.image_shape to the camera's [height, width]"
        )
    return shape, count


def _pixel_channels(rows: Rows, shape: tuple[int, int]) -> Floats:
    """Each event's channel, (p * height + y) * width + x, where a polarity of -1 counts as 0."""
    x, y, *rest = rows.values.T
    for name, values, size in (("x", x, shape[1]), ("y", y, shape[0])):
        if (bad := (values < 0) | (values >= size) | (values != np.floor(values))).any():
            raise InputError(
                f"{rows.line(int(bad.argmax()))}: {name} is {values[bad][0]:g}, and the camera has "
                f"the pixels 0 to {size - 1}; correct it, or train with data.image_shape set to "
                "the camera's [height, width] or, if these are sensors, data.layout: series"
            )
    polarity = rest[0] if rest else np.zeros(len(x))
    if (bad := ~np.isin(polarity, (-1, 0, 1))).any():
        raise InputError(
            f"{rows.line(int(bad.argmax()))}: the polarity is {polarity[bad][0]:g}; write 1 for "
            "brighter and 0 or -1 for darker or, if these are sensors, set data.layout: series"
        )
    return np.asarray(((polarity > 0) * shape[0] + y) * shape[1] + x)
